"""Trying rows as the one cut of a stretch, for many stretches in one batch."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from segflow.common.arrays import FloatArray, IntArray, ragged_ranges

ScoreFunction = Callable[[IntArray, IntArray], FloatArray]
# Per change: some rows, and the log evidence of a cut at each, up to a constant.
Profiles = Sequence[tuple[IntArray, FloatArray]]
# Anything this many nats behind the best adds nothing visible to a probability.
NEGLIGIBLE = 12.0


class Cuts(NamedTuple):
    """Per cut: its stretch's number, its row, and the sum of its two segments' scores."""

    stretches: IntArray
    rows: IntArray
    totals: FloatArray

    def best(self) -> "Cuts":
        """The best cut of each stretch that has any; the first listed wins a tie."""
        ranked = np.lexsort((-self.totals, self.stretches))
        winners = ranked[np.unique(self.stretches[ranked], return_index=True)[1]]
        return Cuts(self.stretches[winners], self.rows[winners], self.totals[winners])


def cut_gains(score: ScoreFunction, starts: IntArray, cuts: IntArray, ends: IntArray) -> FloatArray:
    """How much cutting each `[start, end)` raises its score: for evidence, a log Bayes factor."""
    return score(starts, cuts) + score(cuts, ends) - score(starts, ends)


def try_cuts(
    score: ScoreFunction, starts: IntArray, ends: IntArray, stretches: IntArray, rows: IntArray
) -> Cuts:
    """Cut the stretch `[starts[k], ends[k])` at each of the `rows` whose `stretches` is k."""
    if not len(rows):
        return Cuts(stretches, rows, np.empty(0))
    halves = score(np.append(starts[stretches], rows), np.append(rows, ends[stretches]))
    return Cuts(stretches, rows, np.reshape(halves, (2, -1)).sum(axis=0))


def try_nearby(
    score: ScoreFunction,
    starts: IntArray,
    ends: IntArray,
    centres: IntArray,
    radius: IntArray | int,
    min_size: int,
) -> Cuts:
    """Cut each stretch at every row within `radius` of its centre that leaves `min_size` rows."""
    lows = np.maximum(centres - radius, starts + min_size)
    highs = np.minimum(centres + radius, ends - min_size)
    return try_cuts(score, starts, ends, *ragged_ranges(lows, highs + 1))
