"""Moving, removing and adding a chain's changes, one at a time, by their joint evidence."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from torch import Tensor

from segflow.common.arrays import FloatArray, IntArray
from segflow.interfaces.linked import Referee
from segflow.variational.chains.split import Change, Fitted, Split

# Every edit raises the evidence, and after the first sweep there are few.
MAX_SWEEPS = 6
# In nats. A gain below this is within the error of a climb.
LEAST_GAIN = 0.1
# A new change is sought in this many parts of its segment, and a merged one in those of a sliver.
INSERTION_PARTS, MERGING_PARTS = 5, 3
# Rows tried around a change, in rings, until the evidence has fallen by so many nats. Further
# rings double the last one.
RINGS = ((1, 2), (3, 4, 6), (8, 11, 15))
NEGLIGIBLE = 12.0


class Standing(NamedTuple):
    """Of one change: the evidence lost without it, and that of putting it at each of `rows`."""

    loss: float
    rows: IntArray
    evidence: FloatArray


def polish(split: Split, referee: Referee) -> tuple[list[Standing], bool]:
    """Edit `split` in place. Returns each change's standing, and whether it came to rest."""
    for sweep in range(MAX_SWEEPS + 1):
        before, standings, segment = split.boundaries(), [], 0
        while segment <= len(split.changes):
            place = _Place(split, segment, referee)
            if sweep < MAX_SWEEPS and place.is_improved():
                continue
            if segment < len(split.changes):
                standings.append(place.standing)
            segment += 1
        # An edit alters its neighbours' standing, unless it only moved by a row or two.
        after = split.boundaries()
        if len(after) == len(before) and np.abs(after - before).max() <= RINGS[0][-1]:
            break
    return standings, sweep < MAX_SWEEPS


class _Place:
    """One segment and the change that ends it, with a segment before and two after."""

    def __init__(self, split: Split, segment: int, referee: Referee) -> None:
        self._split, self._referee, self._min_size = split, referee, referee.min_size
        self._first = segment if segment > 1 else 0
        self._last = min(segment + 2, len(split.changes))
        self._window, self._now = split.fit(self._first, self._last)
        split.adopt(self._first, self._last, self._now)
        self._skipped, self._times = max(self._first - 1, 0), split.source.times
        # The place, among the window's changes, of the one that ends the segment.
        self._at = segment - self._skipped
        self._bounds: list[int] = split.boundaries()[segment : segment + 4].tolist()
        self.standing = Standing(np.inf, np.empty(0, dtype=np.int64), np.empty(0))

    def is_improved(self) -> bool:
        """Make the first kind of edit that pays, if one does."""
        if len(self._bounds) > 2:
            without = self._removals()
            if self._adopts(without + self._mergers()) or self._adopts(self._slides()):
                return True
            moves = self._moves()
            if self._adopts(moves):
                return True
            tried = sorted((x.changes[self._at].first, x.evidence) for x in [self._now, *moves])
            rows, evidence = np.array(tried).T
            every = np.arange(rows[0], rows[-1] + 1).astype(np.int64)
            evidence = np.interp(every, rows, evidence.clip(min=-1e300))
            loss = self._now.evidence - max(x.evidence for x in without)
            self.standing = Standing(loss, every, evidence)
        return self._adopts(self._insertions())

    def _adopts(self, options: Sequence[Fitted]) -> bool:
        def total(fitted: Fitted) -> float:
            return fitted.evidence - self._referee.penalty * len(fitted.changes)

        split = self._split
        for option in sorted(options, key=total, reverse=True):
            if not total(option) > total(self._now) + LEAST_GAIN:
                break
            changes = split.changes[: self._skipped] + option.changes + split.changes[self._last :]
            if self._referee.allows(split.boundaries(changes)):
                before = split.boundaries()
                split.adopt(self._first, self._last, option)
                # A climb that only went further is no edit, or a long ridge would never end.
                self._now = option
                return not np.array_equal(before, split.boundaries())
        return False

    def _removals(self) -> list[Fitted]:
        """The joined segment sets off from either side's dynamics."""
        now, at, family = self._now, self._at, self._split.family
        rest, later = now.changes[:at] + now.changes[at + 1 :], now.changes[at].own
        carried, other = now.carried.clone(), list(rest)
        if at:
            other[at - 1] = rest[at - 1]._replace(latent=rest[at - 1].latent.clone())
            other[at - 1].latent[:-1] = later
        else:
            carried[family.common_size : family.common_size + len(later)] = later
        return self._window.fit([now.carried, carried], [rest, other])

    def _mergers(self) -> list[Fitted]:
        """One change in place of this one and the next, if the segment between is a short one."""
        lengths = np.diff(self._bounds)
        if len(lengths) < 3 or lengths[1] > min(lengths[0], lengths[2]):
            return []
        own = self._now.changes[self._at + 1].own
        low, high = self._bounds[1:3]
        return self._sought(_parts(low, high, MERGING_PARTS, own), replaced=2)

    def _slides(self) -> list[Fitted]:
        """The change's time is free to move far, along with all the parameters."""
        before, row, after = self._bounds[:3]
        low = min(max((before + row) // 2, before + self._min_size), row)
        high = max(min((row + after) // 2, after - self._min_size), row)
        return self._sought([self._now.changes[self._at].within(low, high, self._times)], 1)

    def _insertions(self) -> list[Fitted]:
        low, high = self._bounds[0] + self._min_size, self._bounds[1] - self._min_size
        family = self._split.family
        own = self._now.carried[family.common_size : family.size - len(family.start_names)]
        if self._at:
            own = self._now.changes[self._at - 1].own
        return self._sought(_parts(low, high, INSERTION_PARTS, own), replaced=0)

    def _moves(self) -> list[Fitted]:
        before, row, after = self._bounds[:3]
        found, edges, ring = list[Fitted](), {-1: self._now, 1: self._now}, 0
        while edges:
            steps = np.array(RINGS[min(ring, len(RINGS) - 1)]) << max(ring - len(RINGS) + 1, 0)
            sides = [
                (side, moved)
                for side in edges
                for moved in (row + side * steps).tolist()
                if before + self._min_size <= moved <= after - self._min_size
            ]
            options = [self._with(edges[side], moved, moved) for side, moved in sides]
            fitted = self._window.fit([edges[side].carried for side, _ in sides], options)
            found += fitted
            best = max(x.evidence for x in [self._now, *found])
            outer = dict(zip([side for side, _ in sides], fitted, strict=True))
            edges = {side: x for side, x in outer.items() if x.evidence > best - NEGLIGIBLE}
            ring += 1
        return found

    def _sought(self, changes: list[Change], replaced: int) -> list[Fitted]:
        """The best of some wide `changes` in place of `replaced` ones, refitted at its own row."""
        now, at = self._now, self._at
        options = [[*now.changes[:at], x, *now.changes[at + replaced :]] for x in changes]
        fitted = self._window.fit([now.carried] * len(options), options)
        if not fitted:
            return []
        best = max(fitted, key=lambda x: x.evidence)
        row = best.changes[at].at_its_row(self._times).first
        return self._window.fit([best.carried], [self._with(best, row, row)])

    def _with(self, fitted: Fitted, first: int, last: int) -> list[Change]:
        changes = list(fitted.changes)
        changes[self._at] = changes[self._at].within(first, last, self._times)
        return changes


def _parts(low: int, high: int, count: int, own: Tensor) -> list[Change]:
    """A wide change for each of up to `count` runs of the rows from `low` to `high`."""
    edges = np.unique(np.linspace(low, high + 1, count + 1).astype(np.int64)).tolist()
    return [Change.guess(first, last - 1, own) for first, last in pairwise(edges) if low <= high]
