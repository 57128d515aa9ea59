"""The k-nearest-neighbour graph of windows, and two statistics of its edges' lags.

*Locality* detects drift, and *persistence* chaos. Both make edges cluster without any regimes.
"""

from dataclasses import dataclass

import numpy as np

from segflow import FloatArray, IntArray
from segflow.numerics import njit
from segflow_recurrence.graph.embeddings import Embeddings, spread_starts, stride_of, widths_for
from segflow_recurrence.graph.knn import nearest
from segflow_recurrence.preprocessing.channels import ResampledChannel

# More neighbours than this would outnumber the cycles of a short regime.
NEIGHBOURS = 3
# Neighbours are sought this many widths either way, which keeps the work linear in the rows.
SPAN = 128
# A graph has about this many query windows, but 1 to MAX_QUERIES_PER_WIDTH per width of points.
QUERIES = 600
MAX_QUERIES_PER_WIDTH = 4
# Persistence compares how often an edge's lag recurs at queries NEAR and FAR points later. In noise
# it recurs at neither distance, and in chaos at the near one.
NEAR, FAR = (32, 48), (96, 128)
# Windows that keep the level are dependent over this share of its correlation time.
CORRELATED_SHARE = 0.5
# Two lags are the same to within this share of a width.
SAME_LAG = 0.25


@dataclass(frozen=True)
class KnnGraph:
    """The graph of one embedding at one width. Windows are indexed by their first points."""

    width: int
    count: int
    span: int
    queries: IntArray
    targets: IntArray
    correlation_time: float = 0.0

    @property
    def edge_weight(self) -> float:
        """Overlapping windows are dependent, so the edges from one width of points count as one."""
        return self.count / self.width / self.targets.size

    @property
    def independence(self) -> float:
        """The effective share of those edges that is left where the level is autocorrelated."""
        return self.width / (self.width + CORRELATED_SHARE * self.correlation_time)

    def locality(self, boundaries: IntArray) -> FloatArray:
        """Per segment, how short its internal edges are in time: 0 if uniform, 1 if adjacent.

        A stationary regime scores about 0. A stretch that changes gradually scores more.
        """
        sums = _nearness(self.queries, self.targets, boundaries, self.width, self.span)
        total, count = self.edge_weight * sums
        # A pseudo-count of one shrinks a segment with few edges towards 0.
        return total / (count + 1)

    def persistence(self, boundaries: IntArray) -> float:
        """How much more often than by chance two matching windows still match a little later.

        In deterministic chaos they often do, and one close return then yields many edges.
        """
        segments = np.searchsorted(boundaries, self.queries + self.width // 2, side="right")
        lags, density = self.targets - self.queries[:, None], len(self.queries) / self.count
        aparts = np.round(np.multiply([NEAR, FAR], density)).astype(np.int64)
        near, near_count = _same_lags(lags, segments, aparts[0], SAME_LAG * self.width)
        far, far_count = _same_lags(lags, segments, aparts[1], SAME_LAG * self.width)
        return near / near_count - far / far_count if near_count and far_count else 0.0


def build_graphs(channel: ResampledChannel, rng: np.random.Generator) -> list[KnnGraph]:
    """One for each embedding at each width, narrowest first."""
    points, windows, graphs = len(channel.values), Embeddings(channel), []
    for width in widths_for(channel):
        stride, count, span = stride_of(width), points - width + 1, SPAN * width
        starts = spread_starts(points, width, stride, rng)
        spacing = np.clip(points / QUERIES, width / MAX_QUERIES_PER_WIDTH, width) / stride
        for kind, features in enumerate(windows.embed(width, starts, rng)):
            # Graphs use different queries, so that together they locate a boundary more finely.
            queries = np.arange(rng.uniform(0, spacing), len(starts), spacing).astype(np.int64)
            targets = nearest(features, queries, NEIGHBOURS, width // stride, span // stride)
            # Only the first embedding keeps the level.
            time = channel.correlation_time if kind == 0 else 0.0
            graphs.append(KnnGraph(width, count, span, starts[queries], starts[targets], time))
    return graphs


@njit()
def _nearness(
    queries: IntArray, targets: IntArray, boundaries: IntArray, width: int, span: int
) -> FloatArray:
    """(2, segments): the summed nearness in time (-1 to 1) of internal edges, and their count."""
    sums, segment = np.zeros((2, len(boundaries) - 1)), 0
    for number, query in enumerate(queries):
        while query >= boundaries[segment + 1]:
            segment += 1
        # Only windows wholly inside a segment count: one across a change belongs to neither.
        first, end = boundaries[segment], boundaries[segment + 1] - width + 1
        behind = max(min(query - first, span) - width, 0)
        ahead = max(min(end - query, span) - width, 0)
        for target in targets[number]:
            if first <= target < end and query < end and behind + ahead > 0:
                # The share of the segment's windows that are nearer in time than the target.
                distance = abs(target - query) - width
                nearer = (min(distance, behind) + min(distance, ahead)) / (behind + ahead)
                sums[0, segment] += 1 - 2 * nearer
                sums[1, segment] += 1
    return sums


@njit()
def _same_lags(
    lags: IntArray, segments: IntArray, aparts: IntArray, tolerance: float
) -> tuple[int, int]:
    """Edges whose lag also occurs `aparts` queries earlier in their segment, and edges compared."""
    same = count = 0
    for apart in aparts:
        for later in range(apart, len(lags)):
            if segments[later] == segments[later - apart]:
                count += NEIGHBOURS
                for rank in range(NEIGHBOURS):
                    recurs = False
                    for other in range(NEIGHBOURS):
                        recurs |= abs(lags[later, rank] - lags[later - apart, other]) <= tolerance
                    same += recurs
    return same, count
