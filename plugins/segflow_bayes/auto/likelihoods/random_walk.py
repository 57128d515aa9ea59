"""How well chance alone explains a series: a random walk under white noise, with no change."""

import numpy as np
from scipy.fft import dct

from segflow import FloatArray

# The variance of a step of the walk, over the noise's: from a walk that is barely seen in the
# series' length, up to one with next to no noise.
RATIOS = 24
LARGEST_RATIO = 100.0
SLOW_CYCLES = 4


def walk_evidence(values: FloatArray) -> float:
    """Its log evidence. Cosines are the walk's principal axes, so this takes one transform."""
    rows = len(values)
    squares = dct(values, norm="ortho")[1:] ** 2
    walk = 1 / (2 - 2 * np.cos(np.pi * np.arange(1, rows) / rows))
    terms = []
    for ratio in np.geomspace(10 / rows**2, LARGEST_RATIO, RATIOS):
        variances = 1 + ratio * walk
        scale = max(float((squares / variances).mean()), np.finfo(float).tiny)
        terms.append(-((rows - 1) * np.log(2 * np.pi * np.e * scale) + np.log(variances).sum()) / 2)
    level = np.log(np.pi * np.sqrt(rows) * values.std())
    return float(np.logaddexp.reduce(terms) - np.log(RATIOS) - level)


def slow_share(residuals: FloatArray) -> float:
    """Of their variance, in waves that come round no more than a few times."""
    squares = dct(residuals) ** 2
    return float(squares[: 2 * SLOW_CYCLES + 1].sum() / squares.sum())
