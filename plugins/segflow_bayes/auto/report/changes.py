"""What changed at each boundary, in the user's terms."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.candidates.continuous import Amounts
from segflow_bayes.auto.candidates.discrete import Tallies
from segflow_bayes.auto.candidates.piecewise_ar import Rhythm
from segflow_bayes.auto.components.seasonality import total
from segflow_bayes.auto.components.transforms import PLAIN
from segflow_bayes.auto.multivariate.sparse_changes import Strand
from segflow_bayes.auto.report.contrasts import (
    CLEAR,
    Contrast,
    line_contrasts,
    mean_contrast,
    rhythm_contrasts,
)
from segflow_bayes.auto.report.words import MAX_NAMED, from_to, listed, number
from segflow_bayes.auto.selection.channels import Part, Variable
from segflow_bayes.common.signals import Column

FAINT = "too little in any one feature to name"


class Findings:
    """Collects the features that differ across the changes, and words the clearest."""

    def __init__(self, trajectory: Trajectory, boundaries: IntArray) -> None:
        self._trajectory, self._boundaries = trajectory, boundaries
        self._found: list[list[tuple[float, str, str]]] = [[] for _ in boundaries[2:]]

    def edges(self, column: Column, is_touched: np.ndarray) -> IntArray:
        """Only the changes that touch a column part it, so that its pieces are whole."""
        return column.edges(self._boundaries[np.r_[True, is_touched, True]])

    def add(
        self, name: str, column: Column, is_touched: np.ndarray, contrasts: Iterable[Contrast]
    ) -> None:
        """`contrasts` are across those `edges`. They are not drawn on if there is no cut."""
        cuts = np.searchsorted(column.rows, self._boundaries[1:-1])
        changes = np.flatnonzero(is_touched & (cuts > 0) & (cuts < len(column)))
        places = np.searchsorted(self.edges(column, is_touched), cuts[changes]) - 1
        for errors, words in contrasts if len(changes) else ():
            for change, place in zip(changes.tolist(), places.tolist(), strict=True):
                if errors[place] > 1:
                    self._found[change].append((errors[place], name, words(place)))

    def sentences(self, otherwise: str = FAINT, least: float = 0.0) -> list[str]:
        return [self._sentence(found, least) or otherwise for found in self._found]

    def _sentence(self, found: list[tuple[float, str, str]], least: float) -> str:
        found = sorted((x for x in found if x[0] > least), key=lambda x: -x[0])
        by_name: dict[str, list[str]] = defaultdict(list)
        for _, name, words in [x for x in found if x[0] > CLEAR] or found[:1]:
            by_name[name].append(words)
        if self._trajectory.channels == 1 or list(by_name) == [""]:
            return ", ".join(words for each in by_name.values() for words in each)
        clauses = [f"{name}: " * bool(name) + ", ".join(each) for name, each in by_name.items()]
        others = [name for name in list(by_name)[MAX_NAMED:] if name]
        return "; ".join(clauses[:MAX_NAMED] + [f"also {listed(others)}" for _ in others[:1]])


def touched(strands: Sequence[Strand], odds: FloatArray) -> np.ndarray:
    """(strands, changes): those more likely changed than not, or else the likeliest."""
    if not len(strands):
        return odds > 0
    # When few strands change, each must overcome the odds against its being one of them.
    against = np.log(len(strands) / np.maximum((odds > np.log(len(strands))).sum(axis=0), 1))
    is_dense = odds.sum(axis=0) > np.maximum(odds - against, 0).sum(axis=0)
    return (odds > np.where(is_dense, 0.0, against)) | (odds == odds.max(axis=0))


def add_variable(
    findings: Findings,
    trajectory: Trajectory,
    variable: Variable,
    is_touched: np.ndarray,
    is_turning: bool,
) -> None:
    names = [trajectory.names[channel] for channel in variable.channels]
    name, main = names[0] if len(names) == 1 else "", variable.main
    edges = findings.edges(main.base.column, is_touched)
    if isinstance(main.base, Tallies):
        contrasts = _tally_contrasts(main, main.base, names, edges)
    elif is_turning:
        column = replace(main.base.column, values=main.base.adjusted())
        contrasts = line_contrasts(trajectory, column, edges, PLAIN, correlation=0.0)
    else:
        contrasts = _amount_contrasts(trajectory, main, main.base, edges)
    findings.add(name, main.base.column, is_touched, contrasts)
    if variable.off_heap is not None and variable.heap is not None:
        column, words = variable.off_heap.base.column, f"share of {number(variable.heap)}"
        share = mean_contrast(words, 1 - column.values, findings.edges(column, is_touched), True)
        findings.add(name, column, is_touched, [share])


def _amount_contrasts(
    trajectory: Trajectory, part: Part, base: Amounts, edges: IntArray
) -> Iterator[Contrast]:
    times = base.column.times
    column = replace(base.column, values=base.undithered())
    if isinstance(part.reading, Rhythm):
        yield from line_contrasts(trajectory, column, edges, base.scale, correlation=0.0)
        yield from rhythm_contrasts(trajectory, column, edges)
    else:
        cycle = total(base.cycles, times)
        yield from line_contrasts(trajectory, column, edges, base.scale, cycle, bend=base.bend)


def _tally_contrasts(
    part: Part, base: Tallies, names: Sequence[str], edges: IntArray
) -> Iterator[Contrast]:
    column, events = base.column, base.events
    if events.shape[1] == 1:
        yield mean_contrast("count per row", column.values, edges, False)
        return
    states = names if len(names) > 1 else [number(value) for value in column.tally[0]]
    # Of two states, one says it all.
    for state in range(len(states) == 2, len(states)):
        yield mean_contrast(f"share of {states[state]}", events[:, state], edges, True)
    if isinstance(part.reading, Rhythm):
        is_switch = np.diff(column.values, prepend=column.values[0]) != 0
        yield mean_contrast("rows that switch state", is_switch.astype(float), edges, True)


def add_pair(
    findings: Findings, trajectory: Trajectory, pair: Sequence[Variable], is_touched: np.ndarray
) -> None:
    first, second = (x.main.reading for x in pair)
    _, *places = np.intersect1d(first.column.rows, second.column.rows, return_indices=True)
    a, b = first.innovations[places[0]], second.innovations[places[1]]
    names = " and ".join(trajectory.names[x.channels[0]] for x in pair)
    column = first.column.select(places[0])
    edges = findings.edges(column, is_touched)
    ab, aa, bb = (np.add.reduceat(x, edges[:-1]) for x in (a * b, a * a, b * b))
    found, variances = np.clip(ab / np.sqrt(aa * bb), -0.999, 0.999), 1 / np.diff(edges)
    errors = np.abs(np.diff(np.arctanh(found))) / np.sqrt(variances[:-1] + variances[1:])
    contrast = Contrast(errors, lambda cut: f"correlation {from_to(*found[cut : cut + 2])}")
    findings.add(names, column, is_touched, [contrast])
