"""Model selection: for each channel, the candidate model with the highest log posterior."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import segflow
from segflow import FloatArray, Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.continuous_fitter import ContinuousFitter
from segflow_bayes.auto.candidates.coordinate_ascent import Visited
from segflow_bayes.auto.candidates.discrete import DiscreteModel, fit_counts, fit_discrete
from segflow_bayes.auto.candidates.piecewise_ar import (
    MAX_ROWS,
    MIN_ROWS,
    PiecewiseARModel,
    fit_piecewise_ar,
    fit_switching_rate,
)
from segflow_bayes.auto.components.calendar import calendar_regressors
from segflow_bayes.auto.components.transforms import candidate_transforms
from segflow_bayes.auto.likelihoods.random_walk import is_smooth, walk_evidence
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.overrides import vetoes_counts, vetoes_piecewise_ar
from segflow_bayes.auto.priors import WALK_PENALTY
from segflow_bayes.auto.selection.nuisance import without_nuisance
from segflow_bayes.auto.selection.starts import (
    fit_from_all_starts,
    try_transform,
    with_shape_changes,
)
from segflow_bayes.common.regressors import input_regressors
from segflow_bayes.common.residual_tests import Structure, find_structure, predictable_share
from segflow_bayes.common.signals import Signal

CandidateModel = ContinuousModel | DiscreteModel | PiecewiseARModel
# Fewer values than this hold no change.
MIN_VALUES = 4
MAX_STATES = 16
# Whole numbers are not tried as counts if their differences have this many times a Poisson's
# variance.
MAX_VARIANCE_RATIO = 10.0
# A piecewise-linear fit with a cut in every so many rows may be following an oscillation.
CROWDED_ROWS = 50
# Counts whose residuals have under this share of a Poisson's variance are taken as noiseless.
EXACT_VARIANCE = 0.05


@dataclass(frozen=True)
class Selection:
    """A signal's best candidate model, and the others that were tried.

    Attributes:
        walk: The log posterior of a random walk with no change; -inf if it was not tried.
    """

    model: CandidateModel
    visited: list[Visited]
    walk: float = -np.inf

    @property
    def base(self) -> ContinuousModel | DiscreteModel:
        return self.model.base if isinstance(self.model, PiecewiseARModel) else self.model

    @cached_property
    def is_smooth(self) -> bool:
        base = self.base
        return isinstance(base, ContinuousModel) and is_smooth(
            base.cleaned + base.bend(base.signal.times)
        )

    @cached_property
    def residual_structure(self) -> Structure:
        base = self.base
        if isinstance(base, ContinuousModel):
            return Structure() if base.is_exact else find_structure(self.model.innovations)
        if np.square(self.model.innovations).mean() < EXACT_VARIANCE:
            return Structure()
        # The variance of rare events follows their rate, so clustered volatility is expected.
        return find_structure(self.model.innovations)._replace(volatility=0.0)


@dataclass(frozen=True)
class Variable:
    """One channel, or several that are a one-hot encoding of one categorical variable.

    Attributes:
        signal: All its values; for a one-hot encoding, the index of each row's state.
        main: The selection for its values, except those on the `point_mass` or held over.
        off_mass: The selection for the indicator that a value is off the `point_mass`.
    """

    channels: tuple[int, ...]
    signal: Signal
    main: Selection
    point_mass: float | None = None
    off_mass: Selection | None = None
    is_held: bool = False

    @property
    def parts(self) -> list[Selection]:
        return [self.main] if self.off_mass is None else [self.main, self.off_mass]


def select_models(
    trajectory: Trajectory, options: Options, groups: Sequence[tuple[int, ...]]
) -> list[Variable]:
    """Channels that are constant, or have next to no values, say nothing and are left out."""
    variables = []
    with segflow.progress_bar("Reading", sum(map(len, groups)), unit="channel") as bar:
        for channels in groups:
            if len(channels) > 1:
                variables += _select_for_group(trajectory, channels, options)
            else:
                variables += _select_for_channel(trajectory, channels[0], options)
            bar.update(len(channels))
    return variables


def channel_groups(trajectory: Trajectory) -> Iterator[tuple[int, ...]]:
    """Channels in order: alone, or together where they are a one-hot encoding."""
    values = trajectory.values
    is_missing, first = np.isnan(values), 0
    is_indicator = (np.isin(values, (0, 1)) | is_missing).all(axis=0) & (values == 1).any(axis=0)
    is_indicator &= trajectory.errors is None and trajectory.trials is None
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


def _select_for_group(
    trajectory: Trajectory, channels: tuple[int, ...], options: Options
) -> list[Variable]:
    indicators = trajectory.values[:, channels]
    signal = Signal.of(trajectory, indicators @ np.arange(len(channels)))
    if signal.is_noiseless or len(signal) < MIN_VALUES or options.kind == "amounts":
        return [x for own in channels for x in _select_for_channel(trajectory, own, options)]
    signal = replace(signal, regressors=input_regressors(trajectory))
    return [Variable(channels, signal, _select_categorical(signal, options))]


def _select_for_channel(trajectory: Trajectory, channel: int, options: Options) -> list[Variable]:
    whole = signal = Signal.of_channel(trajectory, channel)
    if len(signal) < MIN_VALUES or not signal.as_shares().varies:
        return []
    options.check(signal, trajectory.names[channel], MAX_STATES)
    if signal.trials is not None:
        events, visited = np.c_[signal.trials - signal.values, signal.values], list[Visited]()
        main = Selection(fit_discrete(signal, events, options, visited), visited)
        return [Variable((channel,), signal, main)]
    if signal.errors is not None:
        options = replace(options, kind="amounts", scale=options.scale or "plain")
    if len(signal.value_counts[0]) > 2 and options.kind != "states" and options.periods != ():
        calendar = calendar_regressors(trajectory, signal)
        signal = replace(signal, regressors=(*signal.regressors, *calendar))
    point_mass, off_mass = signal.point_mass if options.kind is None else None, None
    if point_mass is not None:
        is_off = signal.values != point_mass
        indicator = replace(signal, values=is_off.astype(float))
        off_mass = _select_model(trajectory.times, indicator, replace(options, scale=None))
        signal = signal.select(is_off)
    is_held = signal.is_held if options.held is None else options.held
    is_held &= len(signal.runs) > MIN_VALUES
    if is_held:
        signal = signal.select(signal.runs[:-1]).respaced()
    main = _select_model(trajectory.times, signal, options)
    return [Variable((channel,), whole, main, point_mass, off_mass, is_held)]


def _select_model(clock: FloatArray, signal: Signal, options: Options) -> Selection:
    if signal.is_noiseless and options.kind in ("counts", "states"):
        options = replace(options, correlation=0.0, pieces=options.pieces or "lines")
    is_binary = len(signal.value_counts[0]) == 2 and not signal.is_noiseless
    if options.kind == "states" or (options.kind is None and is_binary):
        return _select_categorical(signal, options)
    visited: list[Visited] = []
    if options.kind == "counts":
        return Selection(fit_counts(signal, options, visited), visited)
    continuous = _select_continuous(clock, signal, options)
    if options.kind is None and options.allows_counts and _may_be_counts(signal):
        counts, other = fit_counts(signal, options, visited), continuous.model
        if not (isinstance(other, ContinuousModel) and vetoes_counts(counts.edges, other.lines)):
            best: CandidateModel = counts if counts.log_posterior > other.log_posterior else other
            return Selection(best, continuous.visited + visited, continuous.walk)
    return continuous


def _select_categorical(signal: Signal, options: Options) -> Selection:
    visited: list[Visited] = []
    events = (signal.values[:, None] == signal.value_counts[0]).astype(float)
    if signal.has_inputs and events.shape[1] > 2:
        raise segflow.SegflowError(
            f"The model 'auto' takes inputs for two states, not {events.shape[1]}. Leave out the "
            "inputs, or segment one state against the others."
        )
    shares = fit_discrete(signal, events, options, visited)
    is_plain = len(shares.edges) == 2 and shares.ar1.gain <= shares.ar1.penalty
    is_asked = options.pieces == "rhythms"
    if not is_asked and (is_plain or options.pieces or signal.regressors):
        return Selection(shares, visited)
    switches = fit_switching_rate(shares, options)
    visited.append(Visited(switches.edges, switches.log_posterior))
    is_better = switches.log_posterior > shares.log_posterior
    return Selection(switches if is_asked or is_better else shares, visited)


def _select_continuous(clock: FloatArray, signal: Signal, options: Options) -> Selection:
    visited: list[Visited] = []
    given = options.scale or ("plain" if signal.is_noiseless else None)
    likeliest, *others = candidate_transforms(signal.values, signal.are_counts, given)
    best = fit_from_all_starts(ContinuousFitter(signal, likeliest, options), visited)
    for transform in () if options.is_hurried else others:
        best = try_transform(ContinuousFitter(signal, transform, options), best, visited)
    best = with_shape_changes(clock, best, options, visited)
    model: CandidateModel = best
    if options.pieces == "rhythms" and len(signal) < MIN_ROWS:
        raise segflow.SegflowError(
            f"pieces=rhythms needs {MIN_ROWS} values in each channel, and one has {len(signal)}. "
            "Leave out the option."
        )
    if options.pieces == "rhythms" or (options.pieces is None and _may_be_piecewise_ar(best)):
        piecewise_ar = fit_piecewise_ar(ContinuousFitter(signal, best.transform, options).bare())
        visited.append(Visited(piecewise_ar.edges, piecewise_ar.log_posterior))
        is_better = piecewise_ar.log_posterior > best.log_posterior
        if options.pieces or (
            is_better and not vetoes_piecewise_ar(piecewise_ar.edges, best.lines)
        ):
            model = piecewise_ar
    if model is best:
        model = without_nuisance(ContinuousFitter(best.signal, best.transform, options), best)
    if options.correlation is not None or options.pieces in ("lines", "rhythms"):
        return Selection(model, visited)
    walk = walk_evidence(best.cleaned) + best.terms - WALK_PENALTY
    visited.append(Visited(best.edges[[0, -1]], walk))
    return Selection(model, visited, walk)


def _may_be_piecewise_ar(lines: ContinuousModel) -> bool:
    """A shortcut: an autoregression cannot beat a fit with few cuts and white residuals."""
    if lines.signal.has_inputs or lines.signal.errors is not None:
        return False  # it can use neither
    rows = len(lines.signal)
    is_unusual = (
        len(lines.cycles) > 1
        or CROWDED_ROWS * (len(lines.edges) - 2) > rows
        or lines.lines.ar1.gain > lines.lines.ar1.penalty
        or lines.whitened is not lines.cleaned
    )
    return MIN_ROWS <= rows <= MAX_ROWS and (is_unusual or predictable_share(lines.innovations) > 0)


def _may_be_counts(signal: Signal) -> bool:
    if not signal.are_counts or signal.quantum > 1 or signal.is_noiseless:
        return False
    values = signal.values
    ratios = np.diff(values) ** 2 / (1 + values[1:] + values[:-1])
    return bool(np.median(ratios) < MAX_VARIANCE_RATIO)
