"""The moves of the local search: remove, merge, slide, insert or shift a change, and refit."""

from itertools import pairwise

import numpy as np
from torch import Tensor

from segflow.interfaces.cuts import NEGLIGIBLE
from segflow.variational.continuous_state.split import Change, Window, WindowFit

# Intervals of a segment in which a change is tried: a new one, and one that replaces two.
INSERTION_PARTS, MERGING_PARTS = 5, 3
# Row offsets tried around a change, a group at a time while plausible. Later ones double the last.
RINGS = ((1, 2), (3, 4, 6), (8, 11, 15))


class Moves:
    """Of the change at place `at` among those of `now`, or of the segment that it would end.

    `bounds` are the boundary before it, and as many of the next three as there are.
    """

    def __init__(
        self, window: Window, now: WindowFit, at: int, bounds: list[int], min_size: int
    ) -> None:
        self._window, self.now, self.at = window, now, at
        self._bounds, self._min_size, self._times = bounds, min_size, window.source.times

    def removals(self) -> list[WindowFit]:
        """Two fits of the joined segment, started from either side's parameters."""
        now, at, family = self.now, self.at, self._window.family
        rest, later = now.changes[:at] + now.changes[at + 1 :], now.changes[at].own
        inherited, other = now.inherited.clone(), list(rest)
        if at:
            other[at - 1] = rest[at - 1]._replace(latent=rest[at - 1].latent.clone())
            other[at - 1].latent[:-1] = later
        else:
            inherited[family.common_size : family.common_size + len(later)] = later
        return self._window.fit([now.inherited, inherited], [rest, other])

    def mergers(self) -> list[WindowFit]:
        """One change in place of this one and the next, if the segment between is a short one."""
        lengths = np.diff(self._bounds)
        if len(lengths) < 3 or lengths[1] > min(lengths[0], lengths[2]):
            return []
        own = self.now.changes[self.at + 1].own
        low, high = self._bounds[1:3]
        return self._best_placed(_parts(low, high, MERGING_PARTS, own), replaced=2)

    def slides(self) -> list[WindowFit]:
        """The change's time is free to move far, along with all the parameters."""
        before, row, after = self._bounds[:3]
        low = min(max((before + row) // 2, before + self._min_size), row)
        high = max(min((row + after) // 2, after - self._min_size), row)
        return self._best_placed([self.now.changes[self.at].within(low, high, self._times)], 1)

    def insertions(self) -> list[WindowFit]:
        low, high = self._bounds[0] + self._min_size, self._bounds[1] - self._min_size
        family = self._window.family
        own = self.now.inherited[family.common_size : family.dynamic_size]
        if self.at:
            own = self.now.changes[self.at - 1].own
        return self._best_placed(_parts(low, high, INSERTION_PARTS, own), replaced=0)

    def shifts(self) -> list[WindowFit]:
        before, row, after = self._bounds[:3]
        found, edges, ring = list[WindowFit](), {-1: self.now, 1: self.now}, 0
        while edges:
            steps = np.array(RINGS[min(ring, len(RINGS) - 1)]) << max(ring - len(RINGS) + 1, 0)
            sides = [
                (side, moved)
                for side in edges
                for moved in (row + side * steps).tolist()
                if before + self._min_size <= moved <= after - self._min_size
            ]
            options = [self._with(edges[side], moved, moved) for side, moved in sides]
            fitted = self._window.fit([edges[side].inherited for side, _ in sides], options)
            found += fitted
            best = max(x.evidence for x in [self.now, *found])
            outer = dict(zip([side for side, _ in sides], fitted, strict=True))
            edges = {side: x for side, x in outer.items() if x.evidence > best - NEGLIGIBLE}
            ring += 1
        return found

    def _best_placed(self, changes: list[Change], replaced: int) -> list[WindowFit]:
        """The best of `changes`, free within their spans, for `replaced` ones; refit at its row."""
        now, at = self.now, self.at
        options = [[*now.changes[:at], x, *now.changes[at + replaced :]] for x in changes]
        fitted = self._window.fit([now.inherited] * len(options), options)
        if not fitted:
            return []
        best = max(fitted, key=lambda x: x.evidence)
        row = best.changes[at].at_its_row(self._times).first
        return self._window.fit([best.inherited], [self._with(best, row, row)])

    def _with(self, fitted: WindowFit, first: int, last: int) -> list[Change]:
        changes = list(fitted.changes)
        changes[self.at] = changes[self.at].within(first, last, self._times)
        return changes


def _parts(low: int, high: int, count: int, own: Tensor) -> list[Change]:
    """A change that is free within each of up to `count` runs of the rows `low` to `high`."""
    edges = np.unique(np.linspace(low, high + 1, count + 1).astype(np.int64)).tolist()
    return [Change.guess(first, last - 1, own) for first, last in pairwise(edges) if low <= high]
