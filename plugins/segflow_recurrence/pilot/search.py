"""The pilot's search: an even grid and a moving-window scan give candidates for PELT."""

import numpy as np

from segflow import IntArray, ScoreFunction
from segflow.numerics import best_split, scan_cuts

# Cells in the even grid of candidates, which puts one near any change too faint for the scan.
CELLS = 80
# Shorter regimes are sought by a scan whose windows, to each side of a cut, double from NARROWEST
# rows up to WIDEST_CELLS cells.
NARROWEST, WIDEST_CELLS = 128, 2
# Cuts tried per width of such a window.
CUTS_PER_WIDTH = 8
# PELT's pruning margin, which is more than the score lost by splitting a regime.
PRUNING = 60.0


def candidates(score: ScoreFunction, rows: int, least_gain: float) -> IntArray:
    """Candidate boundaries from the grid and the scan, including 0 and `rows`."""
    widest = WIDEST_CELLS * rows / CELLS
    scanned = scan_cuts(
        score, rows, least_gain, narrowest=NARROWEST, widest=widest, cuts_per_width=CUTS_PER_WIDTH
    )
    return np.union1d(np.linspace(0, rows, CELLS + 1).astype(np.int64), scanned)


def search(score: ScoreFunction, rows: IntArray, penalty: float) -> IntArray:
    return best_split(score, rows, penalty, pruning=PRUNING)
