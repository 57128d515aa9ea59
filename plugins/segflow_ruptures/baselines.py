"""The paper's classical baselines, which are told the number of changes."""

from abc import abstractmethod
from typing import Any

import numpy as np
import ruptures

import segflow
from segflow import FloatArray
from segflow_ruptures.costs import PerChannelAr, normal_cost

# Every baseline's minimum segment length: more rows than the autoregression has coefficients.
MIN_SIZE = 20
# The order of the autoregression, as in the paper that these baselines come from.
AR_ORDER = 10


def interpolate(times: FloatArray, values: FloatArray) -> FloatArray:
    """Rows up to the last observed one, with gaps filled linearly and empty channels dropped."""
    seen = ~np.isnan(values)
    end = np.flatnonzero(seen.any(axis=1))[-1] + 1
    columns = zip(values.T, seen.T, strict=True)
    return np.stack([np.interp(times[:end], times[s], x[s]) for x, s in columns if s.any()], axis=1)


class _RupturesBaseline(segflow.Baseline):
    knows_changes = "count"

    @abstractmethod
    def cost(self) -> Any: ...

    def run(self, times: FloatArray, values: FloatArray, hint: segflow.Hint) -> segflow.Prediction:
        if not hint.count:
            return segflow.Prediction([])
        signal = interpolate(times, values)
        search = ruptures.Dynp(custom_cost=self.cost(), min_size=MIN_SIZE, jump=1)
        try:
            ends = search.fit(signal).predict(n_bkps=hint.count)
        except ruptures.exceptions.BadSegmentationParameters as error:
            raise segflow.SegflowError(
                f"{len(signal)} rows cannot hold {hint.count + 1} segments of {MIN_SIZE} rows."
            ) from error
        finally:
            # The cache belongs to the class, and would keep every series alive.
            search.seg.cache_clear()
        return segflow.Prediction([int(end) for end in ends[:-1]])


class RptRbf(_RupturesBaseline):
    """ruptures' exact search with the Gaussian kernel cost, told the number of changes."""

    def cost(self) -> Any:
        return ruptures.costs.CostRbf()


class RptAr(_RupturesBaseline):
    """ruptures' exact search with an order-10 autoregression, told the number of changes."""

    def cost(self) -> Any:
        return PerChannelAr(order=AR_ORDER)


class RptNorm(_RupturesBaseline):
    """ruptures' exact search with the Gaussian likelihood cost, told the number of changes."""

    def cost(self) -> Any:
        return normal_cost()


class RptPelt(segflow.Baseline):
    """ruptures' PELT with the Gaussian kernel cost on the observed rows: the yardstick for speed.

    Args:
        penalty: Per change. A higher one prunes less, so it takes longer.
    """

    def __init__(self, penalty: float = 10.0) -> None:
        self.penalty = penalty

    def run(self, times: FloatArray, values: FloatArray, hint: segflow.Hint) -> segflow.Prediction:
        rows = np.flatnonzero(~np.isnan(values).all(axis=1))
        signal = interpolate(times[rows], values[rows])
        ends = ruptures.Pelt("rbf", jump=1, min_size=MIN_SIZE).fit(signal).predict(pen=self.penalty)
        return segflow.Prediction(rows[ends[:-1]].tolist())
