"""The few rows among which a first search is made, and that search."""

from functools import cache

import numpy as np
from scipy.ndimage import maximum_filter1d

import segflow
from segflow import IntArray, ScoreFunction

# Even cells across the whole series, where even a faint change finds a boundary near it.
CELLS = 80
# Shorter regimes are sought by cutting stretches of two arms in half, at every ARM_STEPS-th of an
# arm. Arms double from the shortest until they are longer than a few cells.
SHORTEST_ARM = 128
ARM_STEPS = 8
LONGEST_ARM_CELLS = 2
# Searches prune starts that trail by this much, which is more than splitting a regime loses.
PRUNING = 60.0


def candidates(score: ScoreFunction, rows: int, least_gain: float) -> IntArray:
    """An even grid from 0 to the end, and rows where a cut gains most in its neighbourhood."""
    found = [np.linspace(0, rows, CELLS + 1).astype(np.int64)]
    arm = SHORTEST_ARM
    while arm <= LONGEST_ARM_CELLS * rows / CELLS:
        cuts = np.arange(0, rows, arm // ARM_STEPS)[1:]
        lows, highs = np.maximum(cuts - arm, 0), np.minimum(cuts + arm, rows)
        left, right, whole = score(np.r_[lows, cuts, lows], np.r_[cuts, highs, highs]).reshape(
            3, -1
        )
        gains = left + right - whole
        found.append(cuts[(gains == maximum_filter1d(gains, ARM_STEPS + 1)) & (gains > least_gain)])
        arm *= 2
    return np.unique(np.concatenate(found))


def search(score: ScoreFunction, rows: IntArray, penalty: float) -> IntArray:
    """The best boundaries among `rows`. Both run from 0 to the end."""
    size = int(rows[-1])
    problem = segflow.SearchProblem(score, size, penalty=penalty, pruning=PRUNING, boundaries=rows)
    return np.array([0, *_pelt().search(problem), size])


@cache
def _pelt() -> segflow.Searcher:
    return segflow.create("searcher", "pelt")
