"""Candidate changes in a long series, by a multiscale scan of local Bayes factors."""

from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d

import segflow
from segflow import FloatArray, ScoreFunction
from segflow.numerics import cut_gains
from segflow_bayes.common.arrays import in_batches

# Up to this many rows every segment is scored; past it, candidates are screened.
EXHAUSTIVE_ROWS = 700
# An even grid offers candidates where no cut gains locally, as along a gentle curve.
GRID_BOUNDARIES = 128
# Rows either side of a cut. Narrow windows find close changes, and wide ones faint changes.
FIRST_WIDTH = 4
WIDTH_GROWTH = 3
# Wider windows try fewer cuts, down to a spacing that refinement can still close.
CUTS_PER_WIDTH = 4
MAX_STRIDE = 16
# Up to this many rows, any positive log Bayes factor makes a candidate. In pure noise about a tenth
# of the rows qualify, and a search can afford every pair of those.
LENIENT_ROWS = 10_000
# Among frequent changes, the weak ones gain too little for a long series' threshold. This many of
# the best cuts are kept after each clear change, whatever they gain.
CUTS_PER_CHANGE = 16
# Cuts scored at once, which bounds the scorer's temporary arrays.
BATCH = 32_768


def screen(score: ScoreFunction, rows: int, widest: float = np.inf) -> segflow.Screening | None:
    """Rows where a cut gains locally, and a sparse grid. None if every row can be tried.

    `score` gives log evidence. Windows reach fewer than `widest` rows to either side of a cut.
    """
    if rows <= EXHAUSTIVE_ROWS:
        return None
    grid = np.arange(0, rows, max(rows // GRID_BOUNDARIES, 1))
    peaks = _peaks(score, rows, widest)
    cuts = np.flatnonzero(peaks)
    return segflow.Screening(np.union1d(grid, cuts[_is_kept(peaks[cuts], rows)]), score)


def _peaks(score: ScoreFunction, rows: int, widest: float) -> FloatArray:
    """Per row, a cut's largest log Bayes factor among widths where it is a local peak; else 0."""
    peaks, width = np.zeros(rows), FIRST_WIDTH
    while width < min(rows, widest):
        stride = min(width // CUTS_PER_WIDTH, MAX_STRIDE)
        cuts = np.arange(stride, rows, stride)
        windows = np.maximum(cuts - width, 0), cuts, np.minimum(cuts + width, rows)
        gains = in_batches(partial(cut_gains, score), BATCH, *windows)
        is_peak = gains == maximum_filter1d(gains, width // stride + 1)
        np.maximum.at(peaks, cuts[is_peak], gains[is_peak])
        width *= WIDTH_GROWTH
    return peaks


def _is_kept(gains: FloatArray, rows: int) -> np.ndarray:
    """Which of the cuts that gain, given in row order, become candidates."""
    # PELT cannot prune without changes, so false candidates must not grow with the rows. Under no
    # change a Bayes factor exceeds k with probability under 1/k, so k grows with the rows.
    is_kept = gains > np.log(rows / LENIENT_ROWS)
    # A cut that beats the penalty lets PELT prune, so a few weaker ones after it are affordable.
    stretches = np.cumsum(gains > np.log(rows))
    ranked = np.lexsort((-gains, stretches))
    ranks = np.arange(len(gains)) - np.searchsorted(stretches, stretches)
    is_kept[ranked[ranks < CUTS_PER_CHANGE]] = True
    return is_kept
