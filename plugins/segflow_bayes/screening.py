"""The rows of a long series that are worth trying as changes."""

import numpy as np
from scipy.ndimage import maximum_filter1d

import segflow
from segflow import FloatArray, IntArray, ScoreFunction

# Up to this many rows every segment is scored; past it, candidates are screened.
EXHAUSTIVE_ROWS = 700
# An even grid offers candidates where no cut gains locally, as along a slow bend.
GRID_BOUNDARIES = 128
# Rows either side of a cut. Narrow windows find close changes, and wide ones faint changes.
FIRST_WIDTH = 4
WIDTH_GROWTH = 3
# Wider windows try fewer cuts, down to a spacing from which a boundary can still be moved home.
CUTS_PER_WIDTH = 4
MAX_STRIDE = 16
# Up to this many rows any gain makes a candidate. About a tenth of the rows of noise have one,
# and a search can afford every pair of that many.
LENIENT_ROWS = 10_000
# Cuts scored at once, which bounds the scorer's temporary arrays.
BATCH = 32_768


def screen(score: ScoreFunction, rows: int, widest: float = np.inf) -> segflow.Screening | None:
    """Rows where a cut gains locally, and a sparse grid. None if every row can be tried.

    `score` gives log evidence. Windows reach fewer than `widest` rows to either side of a cut.
    """
    if rows <= EXHAUSTIVE_ROWS:
        return None
    # PELT prunes nothing where nothing changes, so noise must not add candidates as it grows.
    # There a Bayes factor exceeds k with a chance under 1/k, so k grows with the rows.
    least_gain = max(np.log(rows / LENIENT_ROWS), 0.0)
    found = [np.arange(0, rows, max(rows // GRID_BOUNDARIES, 1))]
    width = FIRST_WIDTH
    while width < min(rows, widest):
        stride = min(width // CUTS_PER_WIDTH, MAX_STRIDE)
        cuts = np.arange(stride, rows, stride)
        gains = _gains(score, np.maximum(cuts - width, 0), cuts, np.minimum(cuts + width, rows))
        peaks = gains == maximum_filter1d(gains, width // stride + 1)
        found.append(cuts[peaks & (gains > least_gain)])
        width *= WIDTH_GROWTH
    return segflow.Screening(np.unique(np.concatenate(found)), score)


def _gains(score: ScoreFunction, lows: IntArray, cuts: IntArray, highs: IntArray) -> FloatArray:
    """The log Bayes factor for cutting each window `[low, high)`."""
    gains = np.empty(len(cuts))
    for first in range(0, len(cuts), BATCH):
        batch = slice(first, first + BATCH)
        low, cut, high = lows[batch], cuts[batch], highs[batch]
        gains[batch] = score(low, cut) + score(cut, high) - score(low, high)
    return gains
