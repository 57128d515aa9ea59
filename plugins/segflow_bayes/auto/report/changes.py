"""What changed at each boundary, in the user's terms."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.discrete import DiscreteModel
from segflow_bayes.auto.candidates.piecewise_ar import PiecewiseARModel
from segflow_bayes.auto.components.transforms import PLAIN
from segflow_bayes.auto.multivariate.sparse_changes import ScoreComponent
from segflow_bayes.auto.report.contrasts import (
    CLEAR,
    Contrast,
    dynamics_contrasts,
    line_contrasts,
    mean_contrast,
    tilt_contrasts,
)
from segflow_bayes.auto.report.words import MAX_NAMED, from_to, listed, number
from segflow_bayes.auto.selection.channels import Selection, Variable
from segflow_bayes.common.signals import Signal

FAINT = "too little in any one feature to name"


class ChangeDescriptions:
    """Collects the features that differ across the changes, and words the clearest."""

    def __init__(self, trajectory: Trajectory, boundaries: IntArray) -> None:
        self._trajectory, self._boundaries = trajectory, boundaries
        self._found: list[list[tuple[float, str, str]]] = [[] for _ in boundaries[2:]]

    def edges(self, signal: Signal, is_touched: np.ndarray) -> IntArray:
        """A signal's boundaries: only the changes that affect it, so its segments stay whole."""
        return signal.edges(self._boundaries[np.r_[True, is_touched, True]])

    def add(
        self, name: str, signal: Signal, is_touched: np.ndarray, contrasts: Iterable[Contrast]
    ) -> None:
        """`contrasts` are across those `edges`. If there is no cut, they are never computed."""
        cuts = np.searchsorted(signal.rows, self._boundaries[1:-1])
        changes = np.flatnonzero(is_touched & (cuts > 0) & (cuts < len(signal)))
        places = np.searchsorted(self.edges(signal, is_touched), cuts[changes]) - 1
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


def touched(components: Sequence[ScoreComponent], odds: FloatArray) -> np.ndarray:
    """(components, changes): True where probably changed, and for each change's likeliest."""
    if not len(components):
        return odds > 0
    # When few components change, each must overcome the prior odds against being one of them.
    against = np.log(len(components) / np.maximum((odds > np.log(len(components))).sum(axis=0), 1))
    is_dense = odds.sum(axis=0) > np.maximum(odds - against, 0).sum(axis=0)
    return (odds > np.where(is_dense, 0.0, against)) | (odds == odds.max(axis=0))


def add_variable(
    descriptions: ChangeDescriptions,
    trajectory: Trajectory,
    variable: Variable,
    is_touched: np.ndarray,
    is_fallback: bool,
) -> None:
    names = [trajectory.names[channel] for channel in variable.channels]
    name, main = names[0] if len(names) == 1 else "", variable.main
    edges = descriptions.edges(main.base.signal, is_touched)
    if isinstance(main.base, DiscreteModel):
        contrasts = _discrete_contrasts(main, main.base, names, edges)
    elif is_fallback:
        signal = replace(main.base.signal, values=main.base.adjusted())
        contrasts = line_contrasts(trajectory, signal, edges, PLAIN, correlation=0.0)
    else:
        contrasts = _continuous_contrasts(trajectory, main, main.base, edges)
    descriptions.add(name, main.base.signal, is_touched, contrasts)
    if variable.off_mass is not None and variable.point_mass is not None:
        signal, words = variable.off_mass.base.signal, f"share of {number(variable.point_mass)}"
        edges = descriptions.edges(signal, is_touched)
        share = mean_contrast(words, 1 - signal.values, edges, True)
        descriptions.add(name, signal, is_touched, [share])


def _continuous_contrasts(
    trajectory: Trajectory, part: Selection, base: ContinuousModel, edges: IntArray
) -> Iterator[Contrast]:
    signal = replace(base.signal, values=base.undithered())
    if isinstance(part.model, PiecewiseARModel):
        yield from line_contrasts(trajectory, signal, edges, base.transform, correlation=0.0)
        yield from dynamics_contrasts(trajectory, signal, edges)
    else:
        yield from line_contrasts(trajectory, signal, edges, base.transform, model=base)


def _discrete_contrasts(
    part: Selection, base: DiscreteModel, names: Sequence[str], edges: IntArray
) -> Iterator[Contrast]:
    signal, events = base.signal, base.events
    states = names if len(names) > 1 else [number(value) for value in signal.value_counts[0]]
    is_share, name = events.shape[1] > 1, f"share of {states[-1]}"
    if not is_share or signal.trials is not None:
        name = "share of successes" if is_share else "count per row"
    if signal.regressors:
        yield from tilt_contrasts(name, base, edges)
        return
    if not is_share or signal.trials is not None:
        yield mean_contrast(name, signal.values, edges, is_share, signal.trials)
        return
    # With two states the shares sum to 1, so only one is reported.
    for state in range(len(states) == 2, len(states)):
        yield mean_contrast(f"share of {states[state]}", events[:, state], edges, True)
    if isinstance(part.model, PiecewiseARModel):
        is_switch = np.diff(signal.values, prepend=signal.values[0]) != 0
        yield mean_contrast("rows that switch state", is_switch.astype(float), edges, True)


def add_pair(
    descriptions: ChangeDescriptions,
    trajectory: Trajectory,
    pair: Sequence[Variable],
    is_touched: np.ndarray,
) -> None:
    first, second = (x.main.model for x in pair)
    _, *places = np.intersect1d(first.signal.rows, second.signal.rows, return_indices=True)
    a, b = first.innovations[places[0]], second.innovations[places[1]]
    names = " and ".join(trajectory.names[x.channels[0]] for x in pair)
    signal = first.signal.select(places[0])
    edges = descriptions.edges(signal, is_touched)
    ab, aa, bb = (np.add.reduceat(x, edges[:-1]) for x in (a * b, a * a, b * b))
    found, variances = np.clip(ab / np.sqrt(aa * bb), -0.999, 0.999), 1 / np.diff(edges)
    errors = np.abs(np.diff(np.arctanh(found))) / np.sqrt(variances[:-1] + variances[1:])
    contrast = Contrast(errors, lambda cut: f"correlation {from_to(*found[cut : cut + 2])}")
    descriptions.add(names, signal, is_touched, [contrast])
