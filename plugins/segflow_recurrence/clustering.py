"""Modes by agglomerative clustering, on the rate of kNN edges between segments.

The *mixing* of two groups is their rate of edges to each other, over the geometric mean of the
rates within each. It is 1 if they are alike.
"""

from collections.abc import Sequence

import numpy as np

from segflow import FloatArray, IntArray
from segflow.numerics import agglomerate
from segflow_recurrence.graph.edges import NEIGHBOURS, QUERIES
from segflow_recurrence.graph.embeddings import Embeddings, spread_starts, stride_of, widths_for
from segflow_recurrence.graph.knn import nearest
from segflow_recurrence.pilot.weights import WeightedPilot

# A mode may return at any distance, so neighbours are sought in an even sample of the whole series:
# this many windows per graph, or this many per segment if that is more.
SAMPLED = 4096
SAMPLED_PER_SEGMENT = 32
QUERIES_PER_SEGMENT = 8
# A mode never returns exactly. Groups merge if 1 - mixing is under this share of its mean over
# adjacent segments, which are known to differ.
SHORTFALL = 0.55
# Pseudo-counts that shrink a group's own rate towards the pair's.
PRIOR_EDGES = 1.0


def cluster_segments(
    channels: Sequence[WeightedPilot],
    boundaries: IntArray,
    is_change: np.ndarray,
    rng: np.random.Generator,
) -> list[int]:
    """A label for each segment between `boundaries`. See `group` for `is_change`."""
    if len(boundaries) == 2:
        return [0]
    edges, chances = np.zeros((2, len(boundaries) - 1, len(boundaries) - 1))
    for channel in channels:
        _add_edges(channel, channel.pilot.channel.points[boundaries], rng, edges, chances)
    return group(edges + edges.T, chances + chances.T, is_change)


def group(edges: FloatArray, chances: FloatArray, is_change: np.ndarray) -> list[int]:
    """Repeatedly merge the two groups with the highest mixing, while it passes a threshold.

    The tables are (segments, segments): the edges found, and those expected if edges fell at
    random. `is_change` marks the boundaries whose two sides are known to differ.
    """
    edges, chances = edges.copy(), chances.copy()
    mixing = np.array([_mixing(edges, chances, number) for number in range(len(edges))])
    least = 1 - SHORTFALL * max(1 - mixing.diagonal(1).mean(), 0.0)
    differs = np.diag(is_change, 1) | np.diag(is_change, -1)
    mixing[differs] = 0.0

    def join(kept: int, absorbed: int) -> FloatArray:
        for table in (edges, chances, differs):
            table[kept] += table[absorbed]
            table[:, kept] += table[:, absorbed]
        return _mixing(edges, chances, kept) * ~differs[kept]

    return agglomerate(mixing, join, np.nextafter(least, 0)).tolist()


def _mixing(edges: FloatArray, chances: FloatArray, number: int) -> FloatArray:
    """The rate of edges between this group and each other, over the rate within the two."""
    found, expected = edges.diagonal(), chances.diagonal()
    with np.errstate(divide="ignore", invalid="ignore"):
        # With many segments, each has few internal edges, so its rate is shrunk to the pair's.
        prior = PRIOR_EDGES * (expected[number] + expected) / (found[number] + found)
        own = (found[number] + PRIOR_EDGES) / (expected[number] + prior)
        others = (found + PRIOR_EDGES) / (expected + prior)
        mixing = edges[number] / chances[number] / np.sqrt(own * others)
    mixing[number] = 0.0
    return np.where(np.isfinite(mixing), mixing, 0.0)


def _add_edges(
    weighted: WeightedPilot,
    boundaries: IntArray,
    rng: np.random.Generator,
    edges: FloatArray,
    chances: FloatArray,
) -> None:
    channel = weighted.pilot.channel
    points, segments, windows = len(channel.values), len(boundaries) - 1, Embeddings(channel)
    sampled = max(SAMPLED, SAMPLED_PER_SEGMENT * segments)
    widths = widths_for(channel)
    by_width = weighted.pilot.weights.reshape(len(widths), -1)
    for width, weights in zip(widths, by_width, strict=True):
        spacing = max(stride_of(width), points // sampled)
        starts = spread_starts(points, width, spacing, rng)
        owners = np.searchsorted(boundaries, starts, side="right") - 1
        # A window that straddles a change belongs to neither segment.
        is_whole = starts + width <= boundaries[owners + 1]
        starts, owners, gap = starts[is_whole], owners[is_whole], -(-width // spacing)
        if len(starts) <= (NEIGHBOURS + 2) * (gap + 1):
            continue
        count = min(max(QUERIES, QUERIES_PER_SEGMENT * segments), len(starts))
        queries = np.arange(count) * len(starts) // count
        query_weight = weighted.share * min(points / width / count, 1.0)
        chances += query_weight * weights.sum() * _chances(owners, queries, gap, segments)
        for features, weight in zip(windows.embed(width, starts, rng), weights, strict=True):
            targets = nearest(features, queries, NEIGHBOURS, gap, len(starts))
            places = (owners[queries, None], owners[targets])
            np.add.at(edges, places, query_weight * weight / NEIGHBOURS)


def _chances(owners: IntArray, queries: IntArray, gap: int, segments: int) -> FloatArray:
    """Expected edges between segments, if each query chose a non-overlapping window at random."""
    asked, sizes = (np.bincount(x, minlength=segments) for x in (owners[queries], owners))
    pairs = np.outer(asked, sizes).astype(float)
    for offset in range(1 - gap, gap):
        near = queries[(queries + offset >= 0) & (queries + offset < len(owners))]
        np.subtract.at(pairs, (owners[near], owners[near + offset]), 1.0)
    return pairs / (len(owners) - 2 * gap + 1)
