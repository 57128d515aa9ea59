"""Agglomerative clustering of segments into modes, with each mode scored as one segment."""

import numpy as np

from segflow import FloatArray, IntArray
from segflow.numerics import agglomerate, njit
from segflow_recurrence.likelihood.ratio import log_ratio
from segflow_recurrence.pooling.edge_counts import EdgeCounts


def merge(counts: EdgeCounts, change_penalty: float, mode_penalty: float) -> IntArray:
    """A label per segment. The best pair of groups merges while that gains, penalties included."""
    tables, weights = counts
    size = tables.shape[2]
    offers, within = tables.sum(axis=3), tables[..., :size].copy()
    # Merging two groups saves the penalty of each change between them.
    saved = change_penalty * (np.eye(size, k=1) + np.eye(size, k=-1))
    numbers, is_left = np.arange(size), np.ones(size, dtype=bool)

    def join(kept: int, absorbed: int) -> FloatArray:
        offers[..., kept] += offers[..., absorbed]
        for table in (within, saved):
            table[..., kept, :] += table[..., absorbed, :]
            table[..., kept] += table[..., absorbed]
        is_left[absorbed] = False
        return _gains(within, offers, weights, kept, is_left) + saved[kept]

    gains = np.array([_gains(within, offers, weights, x, numbers > x) for x in numbers])
    return agglomerate(np.maximum(gains, gains.T) + saved, join, -mode_penalty)


@njit(error_model="numpy")
def _gains(
    within: FloatArray, offers: FloatArray, weights: FloatArray, one: int, is_wanted: np.ndarray
) -> FloatArray:
    """What joining this group to each other does to the log ratio; -inf where not wanted."""
    gains = np.full(len(is_wanted), -np.inf)
    for other in np.flatnonzero(is_wanted):
        if other == one:
            continue
        gains[other] = 0.0
        for graph, weight in enumerate(weights):
            edges, pairs = within[0, graph], within[1, graph]
            asked, offered = offers[0, graph], offers[1, graph]
            stays = edges[one, one] + edges[one, other] + edges[other, one] + edges[other, other]
            inside = pairs[one, one] + 2 * pairs[one, other] + pairs[other, other]
            chance = inside / (offered[one] + offered[other])
            gain = log_ratio(stays, asked[one] + asked[other], chance)
            for x in (one, other):
                gain -= log_ratio(edges[x, x], asked[x], pairs[x, x] / offered[x])
            gains[other] += weight * gain
    return gains
