"""Segments share a mode when their windows find neighbours in each other as in themselves."""

from collections.abc import Sequence

import numpy as np

from segflow import FloatArray, IntArray
from segflow_recurrence.graph.edges import NEIGHBOURS, QUERIES
from segflow_recurrence.graph.embeddings import Embeddings, spread_starts, stride_of, widths_for
from segflow_recurrence.graph.knn import nearest
from segflow_recurrence.pilot.weights import WeightedPilot

# A mode may return at any distance, so neighbours are sought in an even sample of the whole series:
# this many windows per view, or this many per segment if that is more.
SAMPLED = 4096
SAMPLED_PER_SEGMENT = 32
QUERIES_PER_SEGMENT = 8
# Mixing is 1 between segments that are alike, but real repeats are never exact. They may fall
# short of 1 by this share of what the series' neighbouring segments, which do differ, fall short.
SHORTFALL = 0.55
# The weight of the prior on a group's own rate, which the links of one regime soon outweigh.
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
    """Merge the pair that mixes best, while it mixes well enough.

    The tables are (segments, segments): the links found, and those expected if links fell at
    random. `is_change` marks the boundaries whose two sides are known to differ.
    """
    edges, chances, labels = edges.copy(), chances.copy(), np.arange(len(edges))
    mixing = np.array([_mixing(edges, chances, number) for number in range(len(edges))])
    least = 1 - SHORTFALL * max(1 - mixing.diagonal(1).mean(), 0.0)
    differs = np.diag(is_change, 1) | np.diag(is_change, -1)
    mixing[differs] = 0.0
    while mixing.max() >= least:
        kept, merged = sorted(divmod(int(mixing.argmax()), len(mixing)))
        labels[labels == merged] = kept
        for table in (edges, chances, differs):
            table[kept] += table[merged]
            table[:, kept] += table[:, merged]
            table[merged] = table[:, merged] = 0
        mixing[merged] = mixing[:, merged] = 0.0
        mixing[kept] = mixing[:, kept] = _mixing(edges, chances, kept) * ~differs[kept]
    return labels.tolist()


def _mixing(edges: FloatArray, chances: FloatArray, number: int) -> FloatArray:
    """The rate of links between this group and each other, over the rate within the two."""
    found, expected = edges.diagonal(), chances.diagonal()
    with np.errstate(divide="ignore", invalid="ignore"):
        # Among hundreds of segments, few links stay in any one, so it borrows the pair's rate.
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
        # A window across a change is of neither kind.
        is_whole = starts + width <= boundaries[owners + 1]
        starts, owners, gap = starts[is_whole], owners[is_whole], -(-width // spacing)
        if len(starts) <= (NEIGHBOURS + 2) * (gap + 1):
            continue
        count = min(max(QUERIES, QUERIES_PER_SEGMENT * segments), len(starts))
        queries = np.arange(count) * len(starts) // count
        edge_weight = weighted.share * min(points / width / count, 1.0)
        chances += edge_weight * weights.sum() * _chances(owners, queries, gap, segments)
        for features, weight in zip(windows.embed(width, starts, rng), weights, strict=True):
            targets = nearest(features, queries, NEIGHBOURS, gap, len(starts))
            np.add.at(
                edges, (owners[queries, None], owners[targets]), edge_weight * weight / NEIGHBOURS
            )


def _chances(owners: IntArray, queries: IntArray, gap: int, segments: int) -> FloatArray:
    """Each segment's links to each, if every query picked any window that it does not overlap."""
    asked, sizes = (np.bincount(x, minlength=segments) for x in (owners[queries], owners))
    pairs = np.outer(asked, sizes).astype(float)
    for offset in range(1 - gap, gap):
        near = queries[(queries + offset >= 0) & (queries + offset < len(owners))]
        np.subtract.at(pairs, (owners[near], owners[near + offset]), 1.0)
    return pairs / (len(owners) - 2 * gap + 1)
