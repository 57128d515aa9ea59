"""The marginal likelihood of the local level model: a random walk plus white noise, no change."""

import numpy as np
from scipy.fft import dct

from segflow import FloatArray

# The evidence is averaged over so many ratios of the walk's variance per row to the noise's: from a
# walk that barely shows in the series' length, up to LARGEST_RATIO.
RATIOS = 24
LARGEST_RATIO = 100.0
SLOW_CYCLES = 4
# As the lag doubles, the variogram's increase doubles for a walk, and quadruples for a curve.
SMOOTH_GROWTH = 3.0


def walk_evidence(values: FloatArray) -> float:
    """The log evidence. The DCT diagonalises the covariance, so no Kalman filter is needed."""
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
    """The share of their variance at up to SLOW_CYCLES cycles per series."""
    squares = dct(residuals) ** 2
    return float(squares[: 2 * SLOW_CYCLES + 1].sum() / squares.sum())


def is_smooth(values: FloatArray) -> bool:
    """Whether they move as a curve does and not as a walk, at the first lag clear of the noise."""
    lags = 1 << np.arange((len(values) // 4).bit_length())
    variogram = np.array([(values[x:] - values[:-x]).var() for x in lags])
    increases = np.diff(variogram)
    clear = np.flatnonzero(increases[:-1] > variogram[:1] / 2)
    return bool(len(clear) and increases[clear[0] + 1] > SMOOTH_GROWTH * increases[clear[0]])
