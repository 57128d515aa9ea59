"""Array type names, and index arithmetic that several modules share."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]


def ragged_ranges(lows: IntArray, highs: IntArray) -> tuple[IntArray, IntArray]:
    """Join the ranges `[low, high)`. Returns each item's range number, and the items."""
    counts = np.maximum(highs - lows, 0)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(counts.sum()) + (lows - (np.cumsum(counts) - counts))[owners]


def median_gap(times: FloatArray, default: float = 1.0) -> float:
    """Between distinct times, which are in order; `default` if there is only one."""
    gaps = np.diff(times)
    return float(np.median(gaps[gaps > 0])) if gaps.any() else default
