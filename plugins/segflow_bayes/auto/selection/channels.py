"""Each channel's best reading."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

import segflow
from segflow import FloatArray, Trajectory
from segflow_bayes.auto.candidates.continuous import Amounts
from segflow_bayes.auto.candidates.continuous_fitter import AmountsFitter
from segflow_bayes.auto.candidates.coordinate_ascent import Rival
from segflow_bayes.auto.candidates.discrete import Tallies, read_counts, read_tallies
from segflow_bayes.auto.candidates.piecewise_ar import (
    MAX_ROWS,
    MIN_ROWS,
    Rhythm,
    read_rhythm,
    read_switches,
)
from segflow_bayes.auto.components.transforms import scales_for
from segflow_bayes.auto.likelihoods.random_walk import walk_evidence
from segflow_bayes.auto.options import Settings
from segflow_bayes.auto.overrides import WHITE, are_many_and_white
from segflow_bayes.auto.selection.starts import challenge, seek
from segflow_bayes.common.residual_tests import Structure, find_structure, predictable_share
from segflow_bayes.common.signals import Column

Reading = Amounts | Tallies | Rhythm
# Fewer values than this hold no change.
MIN_VALUES = 4
MAX_STATES = 16
# Whole numbers that jump this many times further than a Poisson's, in variance, are not counts.
MAX_VARIANCE_RATIO = 10.0
# Lines that need a cut in every so many rows may be tracing an oscillation.
CROWDED_ROWS = 50
# The log prior odds against a random walk, which keep one faint step from passing for one.
WALK_PRICE = 4.0
# Tallies whose residuals have under this share of a Poisson's variance are as good as exact.
EXACT_VARIANCE = 0.05

_merit = attrgetter("merit")


@dataclass(frozen=True)
class Part:
    """A column's best reading, and the others that were tried.

    Attributes:
        walk: The merit of chance alone, a random walk under noise; -inf if it was not tried.
    """

    reading: Reading
    rivals: list[Rival]
    walk: float = -np.inf

    @property
    def base(self) -> Amounts | Tallies:
        return self.reading.base if isinstance(self.reading, Rhythm) else self.reading

    @cached_property
    def leftover(self) -> Structure:
        base = self.base
        if isinstance(base, Amounts):
            return Structure() if base.is_exact else find_structure(self.reading.innovations)
        if np.square(self.reading.innovations).mean() < EXACT_VARIANCE:
            return Structure()
        # The sizes of rare events follow their rate, and that is no fault.
        return find_structure(self.reading.innovations)._replace(bursts=0.0)


@dataclass(frozen=True)
class Variable:
    """One channel, or several that indicate the states of one thing.

    Attributes:
        column: All its values; for states, their numbers.
        main: Of its values, without those on the `heap` or held from the row before.
        off_heap: Of whether each value is off the heap.
    """

    channels: tuple[int, ...]
    column: Column
    main: Part
    heap: float | None = None
    off_heap: Part | None = None
    is_held: bool = False

    @property
    def parts(self) -> list[Part]:
        return [self.main] if self.off_heap is None else [self.main, self.off_heap]


def read_variables(trajectory: Trajectory, settings: Settings) -> list[Variable]:
    """Channels that are constant, or have next to no values, say nothing and are left out."""
    variables = []
    with segflow.progress_bar("Reading", trajectory.channels, unit="channel") as bar:
        for channels in _groups(trajectory.values):
            if len(channels) > 1:
                variables += _read_group(trajectory, channels, settings)
            else:
                variables += _read_channel(trajectory, channels[0], settings)
            bar.update(len(channels))
    return variables


def _groups(values: FloatArray) -> Iterator[tuple[int, ...]]:
    """Channels in order: alone, or together where exactly one of them is 1 in each row."""
    is_missing, first = np.isnan(values), 0
    is_indicator = ((values == 0) | (values == 1) | is_missing).all(axis=0) & (values == 1).any(
        axis=0
    )
    while first < len(is_indicator):
        size, seen = 1, ~is_missing[:, first]
        for end in range(first + 2, min(first + MAX_STATES, len(is_indicator)) + 1):
            if not is_indicator[first:end].all():
                break
            if (values[seen, first:end].sum(axis=1) == 1).all():
                size = end - first
                break
        yield tuple(range(first, first + size))
        first += size


def _read_group(
    trajectory: Trajectory, channels: tuple[int, ...], settings: Settings
) -> list[Variable]:
    indicators = trajectory.values[:, channels]
    column = Column.of(trajectory, indicators @ np.arange(len(channels)))
    if column.is_noiseless or len(column) < MIN_VALUES or settings.kind == "amounts":
        return [x for channel in channels for x in _read_channel(trajectory, channel, settings)]
    return [Variable(channels, column, _read_states(column, settings))]


def _read_channel(trajectory: Trajectory, channel: int, settings: Settings) -> list[Variable]:
    whole = column = Column.of(trajectory, trajectory.values[:, channel])
    if len(column) < MIN_VALUES or not column.varies:
        return []
    settings.check(column, trajectory.names[channel], MAX_STATES)
    heap, off_heap = column.heap if settings.kind is None else None, None
    if heap is not None:
        is_off = column.values != heap
        off_heap = _read_column(
            replace(column, values=is_off.astype(float)), replace(settings, scale=None)
        )
        column = column.select(is_off)
    is_held = column.is_held if settings.held is None else settings.held
    is_held &= len(column.runs) > MIN_VALUES
    if is_held:
        column = column.select(column.runs[:-1]).respaced()
    return [Variable((channel,), whole, _read_column(column, settings), heap, off_heap, is_held)]


def _read_column(column: Column, settings: Settings) -> Part:
    if column.is_noiseless and settings.kind in ("counts", "states"):
        settings = replace(settings, correlation=0.0, pieces=settings.pieces or "lines")
    is_binary = len(column.tally[0]) == 2 and not column.is_noiseless
    if settings.kind == "states" or (settings.kind is None and is_binary):
        return _read_states(column, settings)
    rivals: list[Rival] = []
    if settings.kind == "counts":
        return Part(read_counts(column, settings, rivals), rivals)
    amounts = _read_amounts(column, settings)
    if settings.kind is None and settings.is_open and _may_be_counts(column):
        counts, lines = read_counts(column, settings, rivals), amounts.reading
        # A rate has no slope of its own, so it would trace one in several steps.
        is_sloped = isinstance(lines, Amounts) and lines.lines.slopes.any()
        if not (is_sloped and len(counts.edges) > max(len(lines.edges), 3)):
            return Part(max(lines, counts, key=_merit), amounts.rivals + rivals, amounts.walk)
    return amounts


def _read_states(column: Column, settings: Settings) -> Part:
    rivals: list[Rival] = []
    events = (column.values[:, None] == column.tally[0]).astype(float)
    shares = read_tallies(column, events, settings, rivals)
    is_plain = len(shares.edges) == 2 and shares.memory.gain <= shares.memory.price
    is_asked = settings.pieces == "rhythms"
    if not is_asked and (is_plain or settings.pieces):
        return Part(shares, rivals)
    switches = read_switches(shares, settings)
    rivals.append(Rival(switches.edges, switches.merit))
    return Part(switches if is_asked or switches.merit > shares.merit else shares, rivals)


def _read_amounts(column: Column, settings: Settings) -> Part:
    rivals: list[Rival] = []
    given = settings.scale or ("plain" if column.is_noiseless else None)
    likeliest, *others = scales_for(column.values, column.are_counts, given)
    best = seek(AmountsFitter(column, likeliest, settings), rivals)
    for scale in others:
        best = challenge(AmountsFitter(column, scale, settings), best, rivals)
    reading: Reading = best
    if settings.pieces == "rhythms" and len(column) < MIN_ROWS:
        raise segflow.SegflowError(
            f"pieces=rhythms needs {MIN_ROWS} values in each channel, and one has {len(column)}. "
            "Leave out the option."
        )
    if settings.pieces == "rhythms" or (settings.pieces is None and _may_have_rhythms(best)):
        rhythm = read_rhythm(AmountsFitter(column, best.scale, settings).bare())
        rivals.append(Rival(rhythm.edges, rhythm.merit))
        # With no change of its own it only says that the noise remembers, as lines can too.
        are_plain = are_many_and_white(best.lines.residuals, best.edges, WHITE)
        is_better = len(rhythm.edges) > 2 or (len(best.edges) > 2 and not are_plain)
        if settings.pieces or (is_better and rhythm.merit > best.merit):
            reading = rhythm
    if settings.correlation is not None or settings.pieces in ("lines", "rhythms"):
        return Part(reading, rivals)
    # Steps keep half of their allowance here, so that only a clear loss to the walk is warned of.
    walk = walk_evidence(best.cleaned) + best.terms - WALK_PRICE + best.allowance / 2
    rivals.append(Rival(best.edges[[0, -1]], walk))
    return Part(reading, rivals, walk)


def _may_have_rhythms(lines: Amounts) -> bool:
    rows = len(lines.column)
    is_intricate = len(lines.cycles) > 1 or CROWDED_ROWS * (len(lines.edges) - 2) > rows
    is_unusual = (
        is_intricate
        or lines.lines.memory.gain > lines.lines.memory.price
        or lines.evened is not lines.cleaned
    )
    return MIN_ROWS <= rows <= MAX_ROWS and (is_unusual or predictable_share(lines.innovations) > 0)


def _may_be_counts(column: Column) -> bool:
    if not column.are_counts or column.quantum > 1 or column.is_noiseless:
        return False
    values = column.values
    ratios = np.diff(values) ** 2 / (1 + values[1:] + values[:-1])
    return bool(np.median(ratios) < MAX_VARIANCE_RATIO)
