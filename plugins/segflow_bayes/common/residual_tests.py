"""Portmanteau tests of residuals, for autocorrelation, volatility clustering and periodicity.

The statistic is Box and Pierce's sum of squared autocorrelations, each over its own
heteroskedasticity-robust variance.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import chdtri

from segflow import FloatArray

LAGS = 8
# Autocorrelations are measured in blocks whose length grows by this factor, since local ones of
# opposite signs would cancel over the whole series.
SHORTEST_BLOCK, BLOCK_GROWTH = 48, 4
# The level of each test. It is low, since there may be a thousand channels to test.
FALSE_ALARM = 1e-6
# Residuals are winsorised at this many standard deviations, so that no single one decides a test.
CLIP = 4.0
# Structure that explains less than this share of the variance is too weak to affect the changes.
NOTABLE = 0.05
# Periodicity is sought at lags up to this share of the rows.
MAX_LAG_SHARE = 0.25
# A longer series is tested on so many stretches of so many rows, which is ample.
STRETCHES, STRETCH_ROWS = 8, 16_384


class Structure(NamedTuple):
    """Shares of the variance that could be predicted; 0 where chance could explain as much.

    Attributes:
        autocorrelation: From the last few rows.
        volatility: Of the absolute residuals, from the last few of them.
        periodicity: From the best single lag beyond LAGS.
    """

    autocorrelation: float = 0.0
    volatility: float = 0.0
    periodicity: float = 0.0

    @property
    def is_notable(self) -> bool:
        return max(self) > NOTABLE

    @property
    def words(self) -> str:
        kinds = ("follows its own last rows", "comes in bursts", "repeats itself")
        return kinds[int(np.argmax(self))]


def find_structure(residuals: FloatArray) -> Structure:
    if len(residuals) < SHORTEST_BLOCK or not residuals.any():
        return Structure()
    clipped = _clipped(residuals)
    autocorrelation, volatility = predictable_share(clipped), predictable_share(np.abs(clipped))
    return Structure(autocorrelation, volatility, _periodicity(clipped))


def predictable_share(residuals: FloatArray) -> float:
    """About how much of their variance the last few rows predict, if more than by chance."""
    if len(residuals) < SHORTEST_BLOCK or not residuals.any():
        return 0.0
    residuals = _clipped(residuals)
    rows, width, found = len(residuals), SHORTEST_BLOCK, 0.0
    while width < BLOCK_GROWTH * rows:
        blocks = max(rows // width, 1)
        table = residuals[: rows // blocks * blocks].reshape(blocks, -1)
        table = table - table.mean(axis=1, keepdims=True)
        # Heavy tails or heteroskedasticity raise the lagged products' variance above this floor.
        usual = np.square(np.square(table).sum(axis=1)) / table.shape[1] + np.finfo(float).eps
        excess = np.zeros((LAGS, blocks))
        for lag in range(1, LAGS + 1):
            products = table[:, lag:] * table[:, :-lag]
            variances = np.maximum(np.square(products).sum(axis=1), usual)
            excess[lag - 1] = products.sum(axis=1) ** 2 / variances - 1
        if excess.sum() + excess.size > chdtri(excess.size, FALSE_ALARM):
            found = max(found, float(excess.sum()) / rows)
        width *= BLOCK_GROWTH
    return min(found, 1.0)


def _periodicity(residuals: FloatArray) -> float:
    rows, size = len(residuals), next_fast_len(2 * len(residuals))
    centred, lags = residuals - residuals.mean(), slice(LAGS + 1, int(MAX_LAG_SHARE * rows))

    def products(values: FloatArray) -> FloatArray:
        return irfft(np.abs(rfft(values, size)) ** 2, size)[lags]

    usual = np.square(centred @ centred) / rows + np.finfo(float).eps
    squares = products(centred) ** 2
    # A Bonferroni correction for taking the best of many lags.
    critical = chdtri(1, FALSE_ALARM / (MAX_LAG_SHARE * rows))
    is_real = squares > critical * np.maximum(products(centred**2), usual)
    return float(squares[is_real].max(initial=0.0) / usual / rows)


def _clipped(residuals: FloatArray) -> FloatArray:
    if len(residuals) > STRETCHES * STRETCH_ROWS:
        residuals = np.concatenate([x[:STRETCH_ROWS] for x in np.array_split(residuals, STRETCHES)])
    return np.clip(residuals / (np.sqrt(np.square(residuals).mean()) or 1.0), -CLIP, CLIP)
