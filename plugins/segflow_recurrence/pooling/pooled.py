"""A first guess at the segments and their modes, so that a mode's returns pool their evidence.

Scored alone, a segment loses the links that its mode's other segments draw away.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from segflow import FloatArray, IntArray
from segflow_recurrence.pilot.search import search
from segflow_recurrence.pilot.segmentation import PENALTY
from segflow_recurrence.pilot.weights import Weighed, log_ratios
from segflow_recurrence.pooling.edge_counts import count_crossings
from segflow_recurrence.pooling.matching import stands_for
from segflow_recurrence.pooling.merging import merge
from segflow_recurrence.pooling.within_mode import Returns

# Modes are sought among this many segments at a time, which keeps the work linear in the rows.
RUN = 64


class Pooled:
    """Segments' log ratios less their prices, given the other segments of the guess.

    Attributes:
        edges: The guessed boundaries, from 0 to the end.
        new_mode_price: What a change to a new mode pays, beyond the penalty.
    """

    def __init__(self, tracks: Sequence[Weighed], rows: int) -> None:
        self._tracks = tracks
        self._change_price = sum(share * trial.price for trial, share in tracks)
        self._mode_price = sum(share * trial.mode_price for trial, share in tracks)
        self.new_mode_price = self._change_price + self._mode_price
        self.edges, modes = self._guess(rows)
        self._sizes = np.bincount(modes)[modes]
        self._returns = [
            Returns(trial.views, trial.track.points[self.edges], modes)
            for trial, _ in (tracks if self._sizes.max() > 1 else ())
        ]

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        scores = np.empty(len(starts))
        segments = stands_for(self.edges, starts, ends)
        returns = (segments >= 0) & (self._sizes[segments] > 1)
        alone = ~returns
        scores[alone] = log_ratios(self._tracks, starts[alone], ends[alone]) - self._mode_price
        if returns.any():
            scores[returns] = self._pooled(segments[returns], starts[returns], ends[returns])
        # The first segment follows no change, and the first mode is free.
        return scores + np.where(starts > 0, -self._change_price, self._mode_price)

    def _guess(self, rows: int) -> tuple[IntArray, IntArray]:
        """Cut wherever that gains anything, and merge the pieces at the full prices."""
        if not self._tracks:
            return np.array([0, rows]), np.zeros(1, dtype=np.int64)
        leading = max(self._tracks, key=lambda track: track.share).trial
        edges = search(partial(log_ratios, self._tracks), leading.candidates, 0.0)
        firsts = range(0, len(edges) - 1, RUN)
        modes = np.concatenate([x + self._merge(edges[x : x + RUN + 1]) for x in firsts])
        is_change = np.diff(modes, prepend=-1) != 0
        return np.append(edges[:-1][is_change], rows), modes[is_change]

    def _merge(self, edges: IntArray) -> IntArray:
        if len(edges) == 2:
            return np.zeros(1, dtype=np.int64)
        return merge(
            count_crossings(self._tracks, edges), PENALTY + self._change_price, self._mode_price
        )

    def _pooled(self, segments: IntArray, starts: IntArray, ends: IntArray) -> FloatArray:
        """The segments of a mode share its price."""
        scores = -self._mode_price / self._sizes[segments]
        for (trial, share), returns in zip(self._tracks, self._returns, strict=True):
            spans = trial.track.points[starts], trial.track.points[ends]
            ratios = trial.evidence.by_view(*spans, returns.counts(segments, *spans))
            scores += share * trial.weights @ ratios
        return scores
