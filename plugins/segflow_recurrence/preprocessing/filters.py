"""Moving-average filters of evenly spaced values (points, dimensions), and their time scales."""

import numpy as np

from segflow import FloatArray

# `band_pass` responds most to a period of this many times its scale.
PERIOD_PER_SCALE = 2.4
# A cycle is sought at scales that fit this many times: at longer ones a few steps would rule.
MIN_REPEATS = 16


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
