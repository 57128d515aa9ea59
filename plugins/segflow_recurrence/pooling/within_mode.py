"""Edges between the segments of one mode, which count as staying inside."""

from collections.abc import Sequence

import numpy as np

from segflow import FloatArray, IntArray
from segflow_recurrence.graph.edges import NEIGHBOURS, KnnGraph
from segflow_recurrence.pooling.edge_counts import pairs_between


class WithinModeEdges:
    """One channel's edges from in and around each segment to the other segments of its mode.

    `boundaries` are in grid points. Adjacent segments must have different `modes`.
    """

    def __init__(self, graphs: Sequence[KnnGraph], boundaries: IntArray, modes: IntArray) -> None:
        self._graphs, self._boundaries, self._stride = graphs, boundaries, int(boundaries[-1]) + 1
        others = [np.flatnonzero(modes == mode) for mode in modes]
        # A row for each segment, padded with -1.
        self._others = np.full((len(modes), max(map(len, others)) - 1), -1)
        for number, members in enumerate(others):
            self._others[number, : len(members) - 1] = members[members != number]
        self._keys = [self._sorted_keys(graph, modes) for graph in graphs]

    def counts(self, segments: IntArray, starts: IntArray, ends: IntArray) -> FloatArray:
        """(2, graphs, stretches): edges and possible pairs from each stretch to the rest of a mode.

        A stretch matches one of `segments`, and ends within that one's neighbours.
        """
        lows, highs = segments * self._stride + starts, segments * self._stride + ends
        edges = [x.searchsorted(highs) - x.searchsorted(lows) for x in self._keys]
        others = self._others[segments].T
        firsts, lasts = np.where(others < 0, 0, self._boundaries[np.array([others, others + 1])])
        return np.array([edges, pairs_between(self._graphs, starts, ends, firsts, lasts).sum(1)])

    def _sorted_keys(self, graph: KnnGraph, modes: IntArray) -> IntArray:
        """A sort key for each within-mode edge, which orders by segment and then by query."""
        queries = (graph.queries + graph.width // 2).repeat(NEIGHBOURS)
        sources, targets = (
            self._boundaries.searchsorted(middles, side="right") - 1
            for middles in (queries, graph.targets.ravel() + graph.width // 2)
        )
        keys = []
        for offset in (-1, 0, 1):
            near = (sources + offset).clip(0, len(modes) - 1)
            is_return = (modes[near] == modes[targets]) & (near != targets)
            returns = is_return & (near == sources + offset)
            keys.append(near[returns] * self._stride + queries[returns])
        return np.sort(np.concatenate(keys))
