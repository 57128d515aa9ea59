"""A quick search for cuts, which fitting runs many times before the caller's searcher starts."""

from functools import cache, partial

import numpy as np
from scipy.ndimage import maximum_filter1d

import segflow
from segflow import FloatArray, IntArray, ScoreFunction

MIN_SIZE = 2
# Rows either side of a cut, doubling from the narrowest, with this many cuts tried in each width.
NARROWEST = CUTS_PER_WIDTH = 4
# A window shows at least about half of what its change gains in whole segments. On noise, such a
# threshold passes a number of rows that grows as the root of the series' length.
CANDIDATE_SHARE = 0.4
# Splitting a segment loses a few Occam factors at most, which is well under this.
PRUNING = 40.0
# A cut is moved by each of these, and again from where it lands.
_STRIDES = np.unique(np.round(2 ** np.arange(0, 22, 0.5))).astype(np.int64)
MOVES = np.concatenate([[0], _STRIDES, -_STRIDES])
MAX_MOVES = 8
# Changes beyond the first of these make the next more likely. Well beyond the second, their rate
# is simply known.
EXPECTED_CHANGES, SURE_CHANGES = 4, 20
# A price that rules a segment out, yet keeps sums and differences finite.
PROHIBITIVE = 1e6


def change_penalty(rows: int, changes: int | IntArray) -> np.ndarray:
    """The log prior odds against a change at a given row, when there are `changes` already."""
    return np.log(
        rows / np.maximum(np.maximum(1, changes / EXPECTED_CHANGES), changes - SURE_CHANGES)
    )


def total_penalty(rows: int, changes: int) -> float:
    return float(change_penalty(rows, np.arange(changes)).sum())


def with_gaps(score: ScoreFunction, times: FloatArray) -> ScoreFunction:
    """With the better odds of a change in a gap: half its share of the time, if that is more."""
    gaps = np.diff(times, prepend=times[0])
    odds = np.log(np.maximum(gaps * len(times) / max(gaps.sum(), 1e-300) / 2, 1.0))
    return partial(_with_odds, score, odds) if odds.any() else score


def _with_odds(
    score: ScoreFunction, odds: FloatArray, starts: IntArray, ends: IntArray
) -> FloatArray:
    return score(starts, ends) + odds.take(starts)


def candidates(score: ScoreFunction, rows: int, penalty: float, width: int = NARROWEST) -> IntArray:
    """Rows where a cut gains most in its neighbourhood, in windows of `width` or more."""
    widths = width << np.arange(max((rows - 1) // width, 1).bit_length())
    # Each width's windows across a cut are, at every other place, the next width's halves.
    spans, strides = np.append(width, 2 * widths), np.append(width, widths) // CUTS_PER_WIDTH
    starts = [np.arange(-span, rows, stride) for span, stride in zip(spans, strides, strict=True)]
    lows = np.concatenate(starts)
    highs = lows + np.repeat(spans, [len(x) for x in starts])
    scores = score(np.maximum(lows, 0), np.clip(highs, 1, rows))
    halves, *wholes = np.split(scores, np.cumsum([len(x) for x in starts[:-1]]))
    found = [np.array([0, rows])]
    for stride, whole in zip(strides[1:], wholes, strict=True):
        cuts = np.arange(0, rows, stride)
        gains = halves[: len(cuts)] + halves[CUTS_PER_WIDTH:] - whole[CUTS_PER_WIDTH:][: len(cuts)]
        gains[(cuts < MIN_SIZE) | (cuts > rows - MIN_SIZE)] = -np.inf
        is_peak = gains == maximum_filter1d(gains, CUTS_PER_WIDTH + 1)
        found.append(cuts[is_peak & (gains > CANDIDATE_SHARE * penalty)])
        halves = whole[::2]
    return np.unique(np.concatenate(found))


def find_edges(score: ScoreFunction, rows: IntArray, penalty: float) -> IntArray:
    """The best split among `rows`, with each cut then moved home. Both run from 0 to the end."""
    edges = best_subset(score, rows, penalty)
    moved = relocate_cuts(score, edges)
    return edges if np.array_equal(moved, edges) else best_subset(score, moved, penalty)


def best_subset(score: ScoreFunction, rows: IntArray, penalty: float) -> IntArray:
    if len(rows) == 2:
        return rows
    size = int(rows[-1])
    problem = segflow.SearchProblem(
        score, size, penalty=penalty, min_size=MIN_SIZE, pruning=PRUNING, boundaries=rows
    )
    return np.array([0, *_pelt().search(problem), size])


def relocate_cuts(score: ScoreFunction, edges: IntArray, min_size: int = MIN_SIZE) -> IntArray:
    """Each cut at its best row between its neighbours. Every other cut moves at a time."""
    edges = edges.copy()
    is_loose = np.ones(len(edges), dtype=bool)
    for turn in range(2 * MAX_MOVES):
        cuts = np.arange(1 + turn % 2, len(edges) - 1, 2)
        cuts = cuts[is_loose[cuts]]
        if not len(cuts):
            continue
        before, after = edges[cuts - 1, None], edges[cuts + 1, None]
        tried = edges[cuts, None] + MOVES[np.abs(MOVES) < (after - before).max()]
        owners, moves = np.nonzero((tried >= before + min_size) & (tried <= after - min_size))
        rows = tried[owners, moves]
        halves = score(np.append(before[owners], rows), np.append(rows, after[owners]))
        totals = np.full(tried.shape, -np.inf)
        totals[owners, moves] = halves[: len(rows)] + halves[len(rows) :]
        best = totals.argmax(axis=1)
        edges[cuts], is_loose[cuts] = tried[np.arange(len(cuts)), best], False
        is_loose[cuts[best > 0, None] + [-1, 0, 1]] = True
    return edges


@cache
def _pelt() -> segflow.Searcher:
    return segflow.create("searcher", "pelt")
