"""Detrending that keeps steps: the integral of a smoothed slope, with the steps' slopes left out.

Under a drift, windows at one level are also close in time, so any stretch looks like a regime.
"""

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import maximum_filter1d

from segflow import FloatArray
from segflow_recurrence.preprocessing.filters import typical_cycle

# The smoothing width is NARROW_SHARE of the series. If that finds no drift, CYCLE_SHARE of the
# dominant period is tried, up to WIDE_SHARE of the series.
NARROW_SHARE, WIDE_SHARE = 1 / 64, 1 / 25
CYCLE_SHARE = 0.75
# The length that those shares apply to is capped here, since a long series' drift may turn often.
LONGEST = 20_000
# A slope this many median absolute deviations from the median slope marks a step. Smoothing has
# spread that step over STEP_WIDTHS smoothing widths.
STEP_DEVIATIONS = 6.0
STEP_WIDTHS = 3.0
# The trend is a drift if its standard deviation is this many times width × RMS slope. A stationary
# level gives about 1.4.
DRIFT_WIDTHS = 3.0


def without_drift(values: FloatArray) -> FloatArray:
    """The values less their drift, or the same array if there is none."""
    points = np.arange(len(values))
    # The filter mirrors the ends, which would flatten a straight drift there.
    tilt = np.polyfit(points, values, 1)[0]
    spectrum, frequencies = dct(values - tilt * points), np.pi * points / len(values)
    length = min(len(values), LONGEST)
    narrow = NARROW_SHARE * length
    wide = np.clip(CYCLE_SHARE * typical_cycle(values[:, None]), narrow, WIDE_SHARE * length)
    for width in np.unique([narrow, wide]):
        # A Gaussian filter by the DCT, whose cost does not grow with its width.
        slopes = tilt + np.gradient(idct(spectrum * np.exp(-np.square(width * frequencies) / 2)))
        usual = np.median(slopes)
        departures = np.abs(slopes - usual)
        is_steep = departures > STEP_DEVIATIONS * np.median(departures)
        slopes[maximum_filter1d(is_steep, int(STEP_WIDTHS * width))] = usual
        drift = slopes.cumsum()
        if drift.std() > DRIFT_WIDTHS * width * np.sqrt(np.square(slopes).mean()):
            return values - drift
    return values
