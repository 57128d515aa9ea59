"""A spike-and-slab prior over which channels change, so that a change may touch only a few.

If each component changes with chance q, a segment's evidence is Π (q fresh + (1 - q) continued),
given that at least one does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from segflow import FloatArray, IntArray, ScoreFunction
from segflow_bayes.auto.search import MOVES
from segflow_bayes.common.arrays import in_batches

# A component's own cut could as well lie at any row that scores within this many nats of it.
PLAUSIBLE = 15.0
BATCH = 65_536


@dataclass(frozen=True)
class ScoreComponent:
    """A score of some rows of the trajectory, independent of other components' given the changes.

    Attributes:
        rows: The trajectory's rows that it has. `score` and `edges` count among these.
        edges: Its boundaries if it were segmented alone, from 0 to the end.
        channels: The channels that it gives evidence about.
        weight: A factor on its score, under 1 where components are partly redundant.
    """

    rows: IntArray
    score: ScoreFunction
    edges: IntArray
    channels: tuple[int, ...]
    weight: float = 1.0

    def fresh(self, starts: IntArray, ends: IntArray) -> FloatArray:
        """The score with new parameters. Segments count its own rows, and may be empty."""
        some = ends > starts
        if some.all():
            return self.weight * self.score(starts, ends)
        scores = np.zeros(len(starts))
        if some.any():
            scores[some] = self.weight * self.score(starts[some], ends[some])
        return scores

    def fresh_and_continued(
        self, starts: IntArray, ends: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """The second is with no change: conditional on its rows since its own last cut."""
        # Many segments continue from one cut to one end, and are scored once.
        base = len(self._anchors)
        keys, which = np.unique(self._anchors[starts] * base + ends, return_inverse=True)
        scores = self.fresh(np.append(starts, keys // base), np.append(ends, keys % base))
        return scores[: len(starts)], scores[len(starts) :][which] - self._before[starts]

    @cached_property
    def _before(self) -> FloatArray:
        return self.fresh(self._anchors, np.arange(len(self._anchors)))

    @cached_property
    def _anchors(self) -> IntArray:
        """For each row, its own last cut whose plausible positions all come before that row.

        If a cut that may still lie ahead counted, a segment could change without paying for it.
        """
        edges, offsets = self.edges, MOVES[MOVES >= 0]
        tried = edges[1:-1, None] + offsets
        cuts, moves = np.nonzero(tried < edges[2:, None])
        rows = tried[cuts, moves]
        totals = np.full(tried.shape, -np.inf)
        totals[cuts, moves] = self.fresh(edges[cuts], rows) + self.fresh(rows, edges[cuts + 2])
        is_plausible = totals > totals[:, :1] - PLAUSIBLE
        latest = np.where(is_plausible, tried, 0).max(axis=1, initial=0)
        return edges[np.searchsorted(latest, np.arange(edges[-1] + 1))]


class SparseScore:
    """The mixture over which of n components change: q is 1/n, 1/√n or 1, with equal odds."""

    def __init__(self, components: Sequence[ScoreComponent], rows: int) -> None:
        self.components, self._rows = components, rows
        self._chances = 1 / max(len(components), 1) ** np.array([[1.0], [0.5]])

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        if len(self.components) < 2:
            parts = (x.fresh(*self._own(x, starts, ends)) for x in self.components)
            return sum(parts, np.zeros(len(starts)))
        return in_batches(self._mixed, BATCH, starts, ends)

    def odds(self, boundaries: IntArray) -> FloatArray:
        """(components, changes): the log Bayes factor for each component's having changed."""
        odds = np.zeros((len(self.components), len(boundaries) - 2))
        for row, component in zip(odds, self.components, strict=True):
            starts, ends = self._own(component, boundaries[1:-1], boundaries[2:])
            row += np.subtract(*component.fresh_and_continued(starts, ends))
        return odds

    def _own(
        self, component: ScoreComponent, starts: IntArray, ends: IntArray
    ) -> tuple[IntArray, IntArray]:
        if len(component.rows) == self._rows:
            return starts, ends
        return np.searchsorted(component.rows, starts), np.searchsorted(component.rows, ends)

    def _mixed(self, starts: IntArray, ends: IntArray) -> FloatArray:
        chances, count = self._chances, len(self.components)
        all_fresh, none_fresh = np.zeros((2, len(starts)))
        lift = np.zeros((len(chances), len(starts)))
        for component in self.components:
            own = self._own(component, starts, ends)
            fresh, continued = component.fresh_and_continued(*own)
            all_fresh += fresh
            none_fresh += continued
            lift += np.logaddexp(0.0, np.log(chances / (1 - chances)) + fresh - continued)
        # The product over components of their two cases, less its term in which none is fresh.
        some = lift + np.log(-np.expm1(-np.maximum(lift, np.finfo(float).tiny)))
        some += none_fresh - np.log((1 - chances) ** -count - 1)
        mixed = np.logaddexp(np.logaddexp(*some), all_fresh) - np.log(3)
        return np.where(starts == 0, none_fresh, mixed)
