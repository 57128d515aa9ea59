"""Pooled evidence: a provisional split into modes lets a mode's segments support each other.

Scored alone, a segment loses the edges that go to the other segments of its mode.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from segflow import FloatArray, IntArray
from segflow_recurrence.pilot.search import search
from segflow_recurrence.pilot.segmentation import PENALTY
from segflow_recurrence.pilot.weights import WeightedPilot, log_ratios
from segflow_recurrence.pooling.edge_counts import count_edges
from segflow_recurrence.pooling.matching import matching_segment
from segflow_recurrence.pooling.merging import merge
from segflow_recurrence.pooling.within_mode import WithinModeEdges

# Modes are sought among this many segments at a time, which keeps the work linear in the rows.
RUN = 64


class Pooled:
    """Segments' log ratios less their penalties, given the rest of the provisional split."""

    def __init__(self, channels: Sequence[WeightedPilot], rows: int) -> None:
        self._channels = channels
        self._change_penalty = sum(share * pilot.extra_penalty for pilot, share in channels)
        self._mode_penalty = sum(share * pilot.mode_penalty for pilot, share in channels)
        self.new_mode_penalty = self._change_penalty + self._mode_penalty
        self.boundaries, modes = self._provisional_split(rows)
        self._sizes = np.bincount(modes)[modes]
        self._within_mode = [
            WithinModeEdges(pilot.graphs, pilot.channel.points[self.boundaries], modes)
            for pilot, _ in (channels if self._sizes.max() > 1 else ())
        ]

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        scores = np.empty(len(starts))
        segments = matching_segment(self.boundaries, starts, ends)
        returns = (segments >= 0) & (self._sizes[segments] > 1)
        alone = ~returns
        scores[alone] = log_ratios(self._channels, starts[alone], ends[alone]) - self._mode_penalty
        if returns.any():
            scores[returns] = self._pooled(segments[returns], starts[returns], ends[returns])
        # The first segment follows no change, and the first mode is free.
        return scores + np.where(starts > 0, -self._change_penalty, self._mode_penalty)

    def _provisional_split(self, rows: int) -> tuple[IntArray, IntArray]:
        """Cut wherever that gains anything, and merge the pieces at the full penalties."""
        if not self._channels:
            return np.array([0, rows]), np.zeros(1, dtype=np.int64)
        leading = max(self._channels, key=lambda channel: channel.share).pilot
        boundaries = search(partial(log_ratios, self._channels), leading.candidates, 0.0)
        firsts = range(0, len(boundaries) - 1, RUN)
        modes = np.concatenate([x + self._merge(boundaries[x : x + RUN + 1]) for x in firsts])
        is_change = np.diff(modes, prepend=-1) != 0
        return np.append(boundaries[:-1][is_change], rows), modes[is_change]

    def _merge(self, boundaries: IntArray) -> IntArray:
        if len(boundaries) == 2:
            return np.zeros(1, dtype=np.int64)
        counts = count_edges(self._channels, boundaries)
        return merge(counts, PENALTY + self._change_penalty, self._mode_penalty)

    def _pooled(self, segments: IntArray, starts: IntArray, ends: IntArray) -> FloatArray:
        """Scores with edges to the rest of the mode counted. Its segments share its penalty."""
        scores = -self._mode_penalty / self._sizes[segments]
        for (pilot, share), returns in zip(self._channels, self._within_mode, strict=True):
            spans = pilot.channel.points[starts], pilot.channel.points[ends]
            ratios = pilot.evidence.by_graph(*spans, returns.counts(segments, *spans))
            scores += share * pilot.weights @ ratios
        return scores
