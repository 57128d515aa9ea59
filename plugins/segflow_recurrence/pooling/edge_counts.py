"""How many links go from each of a few consecutive stretches to each, and how many could."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow.numerics import njit
from segflow_recurrence.graph.edges import View
from segflow_recurrence.likelihood.ratio import pairs_among
from segflow_recurrence.pilot.weights import Weighed


class Crossings(NamedTuple):
    """Over the views of all tracks.

    Attributes:
        tables: Shape (2, views, stretches, stretches + 1): the links, and the pairs of windows that
            could be linked. The last column is for targets outside all the stretches.
        weights: Of one link in each view.
    """

    tables: FloatArray
    weights: FloatArray


def count_crossings(tracks: Sequence[Weighed], edges: IntArray) -> Crossings:
    """`edges` are rows."""
    tables = [tabulate(trial.views, trial.track.points[edges]) for trial, _ in tracks]
    weights = [share * trial.weights * trial.evidence.worths for trial, share in tracks]
    return Crossings(np.concatenate(tables, axis=1), np.concatenate(weights))


def tabulate(views: Sequence[View], edges: IntArray) -> FloatArray:
    """One track's `Crossings.tables`, for `edges` in points."""
    links = [_count(view.queries, view.targets, edges - view.width // 2) for view in views]
    around = np.r_[0, edges, np.iinfo(np.int32).max][:, None]
    pairs = pairs_between(views, edges[:-1], edges[1:], around[:-1], around[1:]).swapaxes(1, 2)
    pairs[..., -1] += pairs[..., 0]
    return np.array([links, pairs[..., 1:]], dtype=float)


def pairs_between(
    views: Sequence[View], starts: IntArray, ends: IntArray, firsts: IntArray, lasts: IntArray
) -> FloatArray:
    """(views, others, stretches): a window of a stretch, and one of another that it may link to.

    `starts` and `ends` bound the stretches, and `firsts` and `lasts` have a row for each other.
    """
    shapes = np.array([(view.width, view.count, view.span) for view in views])
    width, count, span = shapes.T[..., None, None]
    start, end, first, last = (
        np.clip(x - width // 2, 0, count) for x in (starts, ends, firsts, lasts)
    )

    def among(low: IntArray, high: IntArray) -> FloatArray:
        return pairs_among(np.abs(high - low), width, span)

    return among(start, last) + among(end, first) - among(start, first) - among(end, last)


@njit()
def _count(queries: IntArray, targets: IntArray, edges: IntArray) -> FloatArray:
    links = np.zeros((len(edges) - 1, len(edges)))
    bounds = np.searchsorted(queries, edges)
    for source in range(len(edges) - 1):
        for target in targets[bounds[source] : bounds[source + 1]].ravel():
            # Those before the first edge wrap round to the last column.
            links[source, np.searchsorted(edges, target, side="right") - 1] += 1
    return links
