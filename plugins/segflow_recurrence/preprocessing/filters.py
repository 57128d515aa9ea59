"""Moving-average filters of evenly spaced values (points, dimensions), and their time scales."""

import numpy as np

from segflow import FloatArray

# `band_pass` responds most to a period of this many times its scale.
PERIOD_PER_SCALE = 2.4
# A scale must fit in the series this many times: at longer ones, level shifts dominate the power.
MIN_REPEATS = 16
# The level is followed through stretches of this many points, or shorter if too few would fit.
STRETCH_POINTS = 256
MIN_STRETCHES = 8
# The median square of a standard normal number.
MEDIAN_SQUARE = 0.455


def running_totals(values: FloatArray) -> FloatArray:
    return np.concatenate([np.zeros((1, values.shape[1])), values.cumsum(axis=0)])


def running_means(totals: FloatArray, count: int) -> FloatArray:
    return (totals[count:] - totals[:-count]) / count


def band_pass(totals: FloatArray, scale: int) -> FloatArray:
    """Second differences of running means: a band-pass filter about an octave wide."""
    means = running_means(totals, scale)
    return means[2 * scale :] - 2 * means[scale:-scale] + means[: -2 * scale]


def typical_cycle(values: FloatArray) -> float:
    """The period, in points, of the band that has the most power."""
    totals, longest = running_totals(values), len(values) / MIN_REPEATS
    scales = np.unique(np.exp2(np.arange(0, np.log2(longest), 0.5)).round().astype(np.int64))
    powers = [np.square(band_pass(totals, scale)).mean() for scale in scales]
    return PERIOD_PER_SCALE * float(scales[np.argmax(powers)])


def level_correlation_time(values: FloatArray) -> float:
    """The integrated autocorrelation time, in points: 1 for white noise, about 0 for a cycle.

    It is estimated by batch means, from the median difference of neighbours, which ignores steps.
    """
    stretch = min(STRETCH_POINTS, len(values) // MIN_STRETCHES)
    means = running_means(running_totals(values), stretch)
    squares = np.median(np.square(means[stretch:] - means[:-stretch]), axis=0) / MEDIAN_SQUARE
    return float(stretch * squares.sum() / 2 / values.var(axis=0).sum())
