"""Lasting steps that dwarf the spread on both of their sides, by a scan of moving medians."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtri

from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.overrides import LASTING_ROWS, STEP_SPREADS

CUTS_PER_WINDOW = 8


def lasting_steps(trajectory: Trajectory) -> IntArray:
    """Their rows. Of those within half a window of each other, in any channel, the largest."""
    sizes = np.zeros(len(trajectory))
    for column in trajectory.values.T:
        rows = np.flatnonzero(~np.isnan(column))
        for cut, size in _steps(column[rows]) if len(rows) >= 2 * LASTING_ROWS else ():
            sizes[rows[cut]] = max(sizes[rows[cut]], size)
    return np.flatnonzero((sizes > 0) & (sizes == maximum_filter1d(sizes, LASTING_ROWS + 1)))


def _steps(values: FloatArray) -> list[tuple[int, float]]:
    stride, moves = LASTING_ROWS // CUTS_PER_WINDOW, np.abs(np.diff(values))
    windows = np.sort(sliding_window_view(values, LASTING_ROWS)[::stride], axis=1)
    low, middle, high = windows[:, np.arange(1, 4) * LASTING_ROWS // 4].T
    # Rounded values can stand still, and a few units of rounding are then no step.
    spreads = np.maximum((high - low) / 2 / ndtri(0.75), moves[moves > 0].min(initial=np.inf))
    before, after = slice(None, -CUTS_PER_WINDOW), slice(CUTS_PER_WINDOW, None)
    sizes = np.abs(middle[after] - middle[before]) / np.maximum(spreads[before], spreads[after])
    is_peak = (sizes > STEP_SPREADS) & (sizes == maximum_filter1d(sizes, 2 * CUTS_PER_WINDOW + 1))
    steps = []
    for first in np.flatnonzero(is_peak):
        span = values[first * stride :][: 2 * LASTING_ROWS]
        gains = np.abs(span - middle[after][first]) - np.abs(span - middle[first])
        steps.append((int(first * stride + gains.cumsum()[:-1].argmax() + 1), float(sizes[first])))
    return steps


def stretch_levels(trajectory: Trajectory, steps: IntArray) -> FloatArray:
    """(stretches, channels) The medians between the steps, or 0 where a channel has no value."""
    parts = np.split(np.ma.masked_invalid(trajectory.values), steps)
    return np.array([np.ma.median(x, axis=0).filled(0.0) for x in parts]) * bool(len(steps))
