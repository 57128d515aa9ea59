"""The profile likelihood of a cut's position, by refitting a window of rows on each side of it.

Refitting both whole segments for every row would be slow, and their far ends hardly matter.
"""

from dataclasses import dataclass

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.interfaces.cuts import NEGLIGIBLE, Cuts, Profiles, ScoreFunction, try_cuts
from segflow.variational.refinement.cut_profiles import NEIGHBOURS

# Each refit spans a horizon to one side, or this many times the radius of the cuts tried if more.
CONTEXT = 8
# The rows tried on each side at first. Their reach doubles while the outer ones are plausible.
FIRST_RADIUS = 2
# Every row within this radius is tried, keyed by `is_quick`. Further ones are spaced geometrically.
DENSE_ROWS = {True: 64, False: 4}


@dataclass(frozen=True)
class LocalRefits:
    """`horizon` is in rows. Fits end on multiples of `cell_rows`, so that tries share them."""

    score: ScoreFunction
    cell_rows: int
    horizon: int
    is_quick: bool

    def best_rows(self, starts: IntArray, ends: IntArray, options: list[IntArray]) -> IntArray:
        """The best row of each stretch that has several `options`."""
        numbers = [k for k, rows in enumerate(options) for _ in rows if len(rows) > 1]
        if not numbers:
            return starts[:0]
        rows = np.concatenate([rows for rows in options if len(rows) > 1])
        centres = np.array([rows[0] for rows in options])
        cuts = self._try(starts, centres, ends, int(NEIGHBOURS.max()), np.array(numbers), rows)
        return cuts.best().rows

    def totals(self, boundaries: IntArray, min_size: int) -> Profiles:
        """Per inner boundary: rows, and the log evidence of a cut at each, up to a constant."""
        found: dict[int, tuple[IntArray, FloatArray]] = {}
        pending, radius = np.arange(len(boundaries) - 2), FIRST_RADIUS
        while len(pending):
            before, present, after = (boundaries[pending + k] for k in range(3))
            offsets = self._offsets(radius)
            wanted = present[:, None] + offsets
            tried = wanted.clip(before[:, None] + min_size, after[:, None] - min_size)
            numbers = np.repeat(np.arange(len(pending)), len(offsets))
            cuts = self._try(before, present, after, radius, numbers, tried.ravel())
            totals = cuts.totals.reshape(tried.shape).clip(min=-1e300)
            for number, rows, own in zip(pending.tolist(), tried, totals, strict=True):
                every = np.arange(rows[0], rows[-1] + 1)
                found[number] = every, np.interp(every, rows, own)
            is_plausible = totals > totals.max(1, keepdims=True) - NEGLIGIBLE
            is_outer = (np.abs(offsets) > radius // 2) & (tried == wanted)
            pending, radius = pending[(is_plausible & is_outer).any(1)], 2 * radius
        return [found[number] for number in sorted(found)]

    def _offsets(self, radius: int) -> IntArray:
        doublings = 2 ** np.arange(radius.bit_length())
        steps = np.r_[: DENSE_ROWS[self.is_quick] + 1, doublings, 3 * doublings]
        return np.union1d(steps[steps <= radius], -steps[steps <= radius])

    def _try(
        self,
        starts: IntArray,
        centres: IntArray,
        ends: IntArray,
        radius: int,
        numbers: IntArray,
        rows: IntArray,
    ) -> Cuts:
        reach = max(self.horizon, CONTEXT * radius)
        lows, highs = (centres - reach) // self.cell_rows, -(-(centres + reach) // self.cell_rows)
        starts = np.maximum(starts, lows * self.cell_rows)
        ends = np.minimum(ends, highs * self.cell_rows)
        return try_cuts(self.score, starts, ends, numbers, rows)
