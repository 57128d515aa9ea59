"""ruptures' cost objects, with their pitfalls stepped around."""

from typing import Any

import numpy as np
from ruptures.base import BaseCost
from ruptures.costs import CostAR, CostMl, CostNormal

from segflow import FloatArray

# `CostAR`'s own minimum segment length, whatever its order.
MIN_AR_ROWS = 5


class PerChannelAr(BaseCost):
    """`CostAR` summed over channels. Given several at once, it would mix them into one history."""

    model = "segflow-ar"

    def __init__(self, order: int = 10) -> None:
        self.order = order
        # With no more rows than coefficients, the least-squares residual comes back empty.
        self.min_size = max(MIN_AR_ROWS, order + 2)

    def fit(self, signal: FloatArray) -> "PerChannelAr":
        self.signal = signal.reshape(len(signal), -1)
        # Subtract the first value: a large offset makes the lags collinear with the intercept.
        self._parts = [CostAR(self.order).fit(x - x[0]) for x in self.signal.T]
        return self

    def error(self, start: int, end: int) -> float:
        return sum(squared_residual(part, start, end) for part in self._parts)


class CentredMahalanobis(CostMl):
    """`CostMl` subtracts inner products, in which a large offset would cancel every digit."""

    model = "segflow-mahalanobis"

    def fit(self, signal: FloatArray) -> "CentredMahalanobis":
        return super().fit(signal - signal[0])


class UnitFreeNormal(BaseCost):
    """`CostNormal` in units of the noise: the 1e-6 that it adds to variances drowns small data."""

    model = "segflow-normal"
    min_size = 2

    def fit(self, signal: FloatArray) -> "UnitFreeNormal":
        self.signal = signal.reshape(len(signal), -1)
        noise = np.median(np.abs(np.diff(self.signal, axis=0, prepend=self.signal[:1])), axis=0)
        # Fall back on the range: the median step is 0 in coarsely rounded or constant data.
        scales = np.where(noise > 0, noise, np.ptp(self.signal, axis=0))
        scales[scales == 0] = 1.0
        self._cost = normal_cost().fit((self.signal - self.signal[0]) / scales)
        self._per_row = 2 * float(np.log(scales).sum())
        return self

    def error(self, start: int, end: int) -> float:
        return self._cost.error(start, end) + (end - start) * self._per_row


def squared_residual(cost: Any, start: int, end: int) -> float:
    """ruptures reports 0 whenever the regressors are collinear, as in any constant stretch."""
    regressors, targets = cost.covar[start:end], cost.signal[start:end]
    coefficients = np.linalg.lstsq(regressors, targets, rcond=None)[0]
    return float(np.square(targets - regressors @ coefficients).sum())


def normal_cost() -> CostNormal:
    """With the small diagonal, whose announcement is a warning on every construction."""
    cost = CostNormal(add_small_diag=False)
    cost.add_small_diag = True
    return cost
