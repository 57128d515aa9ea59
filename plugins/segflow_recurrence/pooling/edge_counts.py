"""Contingency tables of kNN edges between stretches of a series, and of the possible edges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow.numerics import njit
from segflow_recurrence.graph.edges import KnnGraph
from segflow_recurrence.likelihood.ratio import pairs_among
from segflow_recurrence.pilot.weights import WeightedPilot


class EdgeCounts(NamedTuple):
    """Counts of kNN edges, for every graph of every channel.

    Attributes:
        tables: Shape (2, graphs, stretches, stretches + 1): the edges, and the pairs of windows
            that could be joined. The last column is for targets outside all the stretches.
        weights: The weight of one edge in each graph.
    """

    tables: FloatArray
    weights: FloatArray


def count_edges(channels: Sequence[WeightedPilot], boundaries: IntArray) -> EdgeCounts:
    """The counts for the stretches between `boundaries`, which are in rows, not grid points."""
    tables = [tabulate(pilot.graphs, pilot.channel.points[boundaries]) for pilot, _ in channels]
    weights = [share * pilot.weights * pilot.evidence.edge_weights for pilot, share in channels]
    return EdgeCounts(np.concatenate(tables, axis=1), np.concatenate(weights))


def tabulate(graphs: Sequence[KnnGraph], boundaries: IntArray) -> FloatArray:
    """One channel's `EdgeCounts.tables`, for `boundaries` in points."""
    edges = [_count(x.queries, x.targets, boundaries - x.width // 2) for x in graphs]
    around = np.r_[0, boundaries, np.iinfo(np.int32).max][:, None]
    pairs = pairs_between(graphs, boundaries[:-1], boundaries[1:], around[:-1], around[1:])
    pairs = pairs.swapaxes(1, 2)
    pairs[..., -1] += pairs[..., 0]
    return np.array([edges, pairs[..., 1:]], dtype=float)


def pairs_between(
    graphs: Sequence[KnnGraph], starts: IntArray, ends: IntArray, firsts: IntArray, lasts: IntArray
) -> FloatArray:
    """(graphs, others, stretches): the possible edges from each stretch to each other one.

    `starts` and `ends` bound the stretches. `firsts` and `lasts` bound the others, a row each.
    """
    shapes = np.array([(graph.width, graph.count, graph.span) for graph in graphs])
    width, count, span = shapes.T[..., None, None]
    start, end, first, last = (
        np.clip(x - width // 2, 0, count) for x in (starts, ends, firsts, lasts)
    )

    def among(low: IntArray, high: IntArray) -> FloatArray:
        return pairs_among(np.abs(high - low), width, span)

    return among(start, last) + among(end, first) - among(start, first) - among(end, last)


@njit()
def _count(queries: IntArray, targets: IntArray, boundaries: IntArray) -> FloatArray:
    edges = np.zeros((len(boundaries) - 1, len(boundaries)))
    bounds = np.searchsorted(queries, boundaries)
    for source in range(len(boundaries) - 1):
        for target in targets[bounds[source] : bounds[source + 1]].ravel():
            # A target before the first boundary gets index -1: the last column, for outside.
            edges[source, np.searchsorted(boundaries, target, side="right") - 1] += 1
    return edges
