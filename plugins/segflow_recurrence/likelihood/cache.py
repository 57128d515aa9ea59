"""A channel's log ratios between its candidate rows, computed once for the searches that follow."""

from dataclasses import dataclass

import numpy as np

from segflow import FloatArray, IntArray
from segflow_recurrence.likelihood.ratio import LikelihoodRatio

# With more rows than this, a pruned search scores far fewer segments than a table would hold.
MAX_ROWS = 160


@dataclass(frozen=True)
class CachedScore:
    """A score function of rows, which looks up the segments between `rows` in `known`."""

    evidence: LikelihoodRatio
    points: IntArray
    weights: FloatArray
    rows: IntArray
    known: FloatArray

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        firsts, lasts = self.rows.searchsorted(starts), self.rows.searchsorted(ends)
        scores = self.known[firsts, lasts]
        new = (self.rows[firsts] != starts) | (self.rows[lasts] != ends)
        points = self.points[starts[new]], self.points[ends[new]]
        scores[new] = self.evidence.total(self.weights, *points)
        return scores


class ScoreCache:
    """`rows` run from 0 to the end, and `points` has every row's place on the channel."""

    def __init__(self, evidence: LikelihoodRatio, points: IntArray, rows: IntArray) -> None:
        self._evidence, self._points = evidence, points
        self._rows = rows if len(rows) <= MAX_ROWS else rows[[0, -1]]
        self._pairs = np.triu_indices(len(self._rows), 1)
        starts, ends = (points[self._rows[side]] for side in self._pairs)
        self._by_graph = evidence.by_graph(starts, ends)

    def weighted(self, weights: FloatArray) -> CachedScore:
        known = np.zeros((len(self._rows),) * 2)
        known[self._pairs] = weights @ self._by_graph
        return CachedScore(self._evidence, self._points, weights, self._rows, known)
