"""A segment's log likelihood ratio, from how many of its windows' kNN edges stay inside it.

In a regime, an edge stays with probability α, and otherwise ends at any window in its span. With no
regimes, α is 0. If m edges stay, r leave, and a share p would stay by chance:

    log ratio = m log(α/p + 1 - α) + r log(1 - α)
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow.numerics import njit
from segflow_recurrence.graph.edges import NEIGHBOURS, KnnGraph

# α is fitted by maximum likelihood within these bounds. The lower one makes a needless cut cost
# something, and the upper one stops a few stray edges from splitting a clear regime.
MIN_ALPHA, MAX_ALPHA = 0.1, 0.3
# A segment shorter than this many widths holds no two disjoint windows, and so no edge.
MIN_WIDTHS = 2
# Segments scored at once, which bounds the table of graphs by segments.
BATCH = 16_384


@njit(error_model="numpy")
def log_ratio(stays: float, edges: float, chance: float) -> float:
    """When `stays` of a segment's `edges` stay in it, and each would with probability `chance`."""
    if edges <= 0 or not 0 < chance < 1:
        return 0.0
    alpha = (stays / edges - chance) / (1 - chance)
    # For most segments α is at a bound, where log(1 - α) is a constant.
    if alpha <= MIN_ALPHA:
        alpha, leaving = MIN_ALPHA, np.log(1 - MIN_ALPHA)
    elif alpha >= MAX_ALPHA:
        alpha, leaving = MAX_ALPHA, np.log(1 - MAX_ALPHA)
    else:
        leaving = np.log(1 - alpha)
    return stays * np.log(alpha / chance + 1 - alpha) + (edges - stays) * leaving


class _Packed(NamedTuple):
    """All graphs' edges end to end, each graph's sorted by their later window.

    A row of `shapes` is a graph's width, count and span, and the range of its `queries`.
    """

    shapes: IntArray
    queries: IntArray
    earlier: IntArray
    later: IntArray

    @classmethod
    def of(cls, graphs: Sequence[KnnGraph]) -> "_Packed":
        shapes, ends, low = [], [], 0
        for graph in graphs:
            shapes.append([graph.width, graph.count, graph.span, low, low + len(graph.queries)])
            low += len(graph.queries)
            queries = graph.queries[:, None]
            pairs = np.sort(np.broadcast_arrays(queries, graph.targets), axis=0)
            pairs = pairs.reshape(2, -1).astype(np.int32)
            ends.append(pairs[:, pairs[1].argsort()])
        earlier, later = np.ascontiguousarray(np.concatenate(ends, axis=1))
        return cls(np.array(shapes), np.concatenate([x.queries for x in graphs]), earlier, later)


class LikelihoodRatio:
    """A channel's log ratios. A window belongs to the segment that holds its middle."""

    def __init__(self, graphs: Sequence[KnnGraph]) -> None:
        self.edge_weights = np.array([graph.edge_weight for graph in graphs])
        self._graphs = _Packed.of(graphs)

    def by_graph(
        self, starts: IntArray, ends: IntArray, more: FloatArray | None = None
    ) -> FloatArray:
        """(graphs, segments), for segments given in points.

        `more` is from `WithinModeEdges.counts`: further edges that stay, and pairs that could.
        """
        points, which = np.unique(np.append(starts, ends), return_inverse=True)
        firsts, lasts = which.reshape(2, -1)
        order = np.argsort(firsts * len(points) + lasts)
        if more is None:
            more = np.zeros((2, len(self.edge_weights), len(starts)))
        ratios = _log_ratios(self._graphs, points, firsts, lasts, order, more)
        return self.edge_weights[:, None] * ratios

    def total(self, weights: FloatArray, starts: IntArray, ends: IntArray) -> FloatArray:
        batches = (slice(first, first + BATCH) for first in range(0, len(starts), BATCH))
        parts = [weights @ self.by_graph(starts[batch], ends[batch]) for batch in batches]
        return np.concatenate(parts) if parts else np.empty(0)


def pairs_among(windows: Any, width: Any, span: Any) -> Any:
    """How many pairs among so many consecutive windows are from `width` to `span` apart."""
    apart, too_far = np.maximum(windows - width + 1, 0), np.maximum(windows - span, 0)
    return (apart * (apart - 1) - too_far * (too_far - 1)) / 2


_pairs_among = njit()(pairs_among)


@njit(nogil=True, error_model="numpy")
def _log_ratios(
    graphs: _Packed,
    points: IntArray,
    firsts: IntArray,
    lasts: IntArray,
    order: IntArray,
    more: FloatArray,
) -> FloatArray:
    """`firsts` and `lasts` index `points`. `order` lets segments with one start share a pass."""
    out = np.zeros((len(graphs.shapes), len(firsts)))
    for number, (width, count, span, low, high) in enumerate(graphs.shapes):
        earlier = graphs.earlier[NEIGHBOURS * low : NEIGHBOURS * high]
        later = graphs.later[NEIGHBOURS * low : NEIGHBOURS * high]
        windows = np.minimum(np.maximum(points - width // 2, 0), count)
        queried = np.searchsorted(graphs.queries[low:high], windows)
        finished = np.searchsorted(later, windows)
        # An edge that ends at or after `clear` cannot start before the point. Windows' starts are
        # jittered, hence the extra width.
        clear = np.searchsorted(later, windows + span + width)
        # The number of possible edges from queries before each point, up to a constant.
        offered = np.array(
            [_pairs_among(x, width, span) - _pairs_among(count - x, width, span) for x in windows]
        )
        first, read, stays = -1, 0, 0
        for segment in order:
            if firsts[segment] != first:
                first = firsts[segment]
                read, stays = finished[first], 0
            last = lasts[segment]
            start, end = windows[first], windows[last]
            if end - start < MIN_WIDTHS * width:
                continue
            until = min(finished[last], clear[first])
            if until > read:
                stays += _count_from(earlier[read:until], start)
                read = until
            staying = stays + finished[last] - until + more[0, number, segment]
            edges = float(NEIGHBOURS * (queried[last] - queried[first]))
            pairs = 2 * _pairs_among(end - start, width, span) + more[1, number, segment]
            chance = pairs / (offered[last] - offered[first])
            out[number, segment] = log_ratio(staying, edges, chance)
    return out


@njit(inline="always")
def _count_from(windows: IntArray, start: int) -> int:
    count = 0
    for number in range(len(windows)):
        count += windows[number] >= start
    return count
