"""Links from a track's windows to their nearest neighbours, and what they say beyond regimes."""

from dataclasses import dataclass

import numpy as np

from segflow import FloatArray, IntArray
from segflow_recurrence.neighbours import nearest
from segflow_recurrence.tracks import Track
from segflow_recurrence.views import WITH_LEVEL, Windows, spread_starts, stride_of, widths_for

# More neighbours than this would outnumber the cycles of a short regime.
NEIGHBOURS = 3
# Neighbours are sought this many widths either way, which keeps the work linear in the rows.
SPAN = 128
# A view has about this many queries, but from one to MAX_QUERIES_PER_WIDTH in each width.
QUERIES = 600
MAX_QUERIES_PER_WIDTH = 4
# Matches are followed over these many points. Noise loses them before the near distances, and even
# chaos loses most by the far ones, where lags agree by chance.
NEAR, FAR = (32, 48), (96, 128)
# Where a view sees the level, its windows repeat each other for this share of the level's memory.
MEMORY_SHARE = 0.5
# Two lags are the same to within this share of a width.
SAME_LAG = 0.25


@dataclass(frozen=True)
class View:
    """One view's links. Windows are known by their first points.

    Attributes:
        width: The points in a window.
        count: How many windows fit in the track.
        span: The furthest that a target lies from its query.
        queries: Shape (queries,), in order.
        targets: Shape (queries, NEIGHBOURS).
        memory: The correlation time of the level, if the view sees it.
    """

    width: int
    count: int
    span: int
    queries: IntArray
    targets: IntArray
    memory: float = 0.0

    @property
    def worth(self) -> float:
        """Of one link. Windows that overlap repeat each other, so a width counts as one link."""
        return self.count / self.width / self.targets.size

    @property
    def independence(self) -> float:
        """The share of that worth which is left where the level wanders.

        Windows along one excursion link to those along another, and so repeat each other too.
        """
        return self.width / (self.width + MEMORY_SHARE * self.memory)

    def locality(self, boundaries: IntArray) -> FloatArray:
        """Per segment, how near in time its own links land: 0 if anywhere in it, 1 if next door.

        A regime mixes, and scores about 0. A stretch that changes gradually does not.
        """
        # Only windows wholly inside a segment count: those across a change are of neither kind.
        segments = np.searchsorted(boundaries, self.queries, side="right") - 1
        first, end = boundaries[segments, None], boundaries[segments + 1, None] - self.width + 1
        queries = self.queries[:, None]
        behind, ahead = (
            np.clip(room, self.width, self.span) - self.width
            for room in (queries - first, end - queries)
        )
        distances = np.abs(self.targets - queries) - self.width
        # The share of the segment's windows that are nearer in time than the target.
        nearer = np.minimum(distances, behind) + np.minimum(distances, ahead)
        nearer = nearer / np.maximum(behind + ahead, 1)
        stays = (
            (first <= self.targets)
            & (np.maximum(self.targets, queries) < end)
            & (behind + ahead > 0)
        )
        total, count = (
            self.worth * np.bincount(segments, terms.sum(axis=1), len(boundaries) - 1)
            for terms in (stays * (1 - 2 * nearer), stays)
        )
        # One link's worth of prior keeps a segment with few links near 0.
        return total / (count + 1)

    def persistence(self, boundaries: IntArray) -> float:
        """How much more often than by chance a match still holds some way on.

        In deterministic chaos it often does, and one accident then yields many links.
        """
        near, far = (
            np.concatenate([self._same_lags(distance, boundaries) for distance in distances])
            for distances in (NEAR, FAR)
        )
        return float(near.mean() - far.mean()) if len(near) and len(far) else 0.0

    def _same_lags(self, distance: float, boundaries: IntArray) -> FloatArray:
        """For pairs of queries this far apart in one segment, the share of lags that recur."""
        apart = round(distance * len(self.queries) / self.count)
        lags = np.ascontiguousarray(self.targets.T) - self.queries
        differences = np.abs(lags[:, None, apart:] - lags[:, :-apart])
        segments = np.searchsorted(boundaries, self.queries + self.width // 2, side="right")
        shares = (differences.min(axis=1) <= SAME_LAG * self.width).mean(axis=0)
        return shares[segments[apart:] == segments[:-apart]]


def link_views(track: Track, rng: np.random.Generator) -> list[View]:
    """Every view at every width, narrowest first."""
    points, windows, views = len(track.values), Windows(track), []
    for width in widths_for(track):
        stride, count, span = stride_of(width), points - width + 1, SPAN * width
        starts = spread_starts(points, width, stride, rng)
        spacing = np.clip(points / QUERIES, width / MAX_QUERIES_PER_WIDTH, width) / stride
        for kind, features in enumerate(windows.views(width, starts, rng)):
            # Each view has other queries, so that together they mark a boundary to the row.
            queries = np.arange(rng.uniform(0, spacing), len(starts), spacing).astype(np.int64)
            targets = nearest(features, queries, NEIGHBOURS, width // stride, span // stride)
            memory = track.memory if kind == WITH_LEVEL else 0.0
            views.append(View(width, count, span, starts[queries], starts[targets], memory))
    return views
