"""ruptures' costs as scorers. A score is minus the cost, so a penalty means what it does there."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from ruptures import costs

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_ruptures.costs import (
    CentredMahalanobis,
    PerChannelAr,
    UnitFreeNormal,
    squared_residual,
)

# The most rows for a cost that keeps a rows-by-rows Gram matrix.
MAX_GRAM_ROWS = 10_000
# A normal distribution's standard deviation over its median absolute deviation.
MAD_TO_DEVIATION = 1.4826
# The noise variance is at least this share of the data's, or noiseless data would get no penalty.
LEAST_NOISE_SHARE = 1e-6
# In normal noise, fitting a median lowers the L1 cost by sqrt(pi / 8) standard deviations.
MEDIAN_GAIN = 0.63


def _noise_variance(trajectory: Trajectory) -> float:
    """Averaged over channels, from differences of neighbouring rows, robustly to the changes."""
    jumps = np.abs(np.diff(trajectory.values, axis=0, prepend=trajectory.values[:1]))
    variance = np.mean(np.square(MAD_TO_DEVIATION * np.median(jumps, axis=0))) / 2
    return float(max(variance, LEAST_NOISE_SHARE * trajectory.values.var(axis=0).mean()) or 1.0)


class _CostScorer(segflow.SegmentScorer):
    is_evidence = False
    keeps_gram = False

    @abstractmethod
    def cost(self, trajectory: Trajectory) -> Any:
        """A new cost object: a used one would keep the last series' Gram matrix."""

    def error(self, cost: Any, start: int, end: int) -> float:
        return np.asarray(cost.error(start, end)).item()

    def cost_per_parameter(self, trajectory: Trajectory) -> float:
        """How much one useless parameter lowers the cost, on average."""
        return _noise_variance(trajectory)

    def parameters(self, channels: int) -> float:
        return channels

    def default_penalty(self, trajectory: Trajectory) -> float:
        """The Bayesian information criterion, with the change's position counted twice."""
        count = self.parameters(trajectory.channels) + 2
        return count * self.cost_per_parameter(trajectory) * float(np.log(len(trajectory)))

    def prepare(self, trajectory: Trajectory) -> Callable[[IntArray, IntArray], FloatArray]:
        return _CostScores(self, trajectory)

    def fitted(self, trajectory: Trajectory) -> Any:
        name = type(self).__name__
        if self.keeps_gram and len(trajectory) > MAX_GRAM_ROWS:
            raise segflow.SegflowError(
                f"The {name} cost keeps a rows-by-rows matrix, and {len(trajectory):,} rows are "
                f"past its limit of {MAX_GRAM_ROWS:,}. Thin the series or use the model 'trend'."
            )
        try:
            return self.cost(trajectory).fit(trajectory.values.copy())
        except ValueError as error:
            if isinstance(error, segflow.SegflowError):
                raise
            raise segflow.SegflowError(
                f"The {name} cost cannot be fitted ({error}). Give more rows, drop constant or "
                "duplicated channels, or use another scorer."
            ) from error


class _CostScores:
    """A fitted cost as a function of starts and ends."""

    def __init__(self, scorer: _CostScorer, trajectory: Trajectory) -> None:
        self._scorer, self._trajectory = scorer, trajectory
        self._cost = scorer.fitted(trajectory)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        cost = self._cost = self._cost or self._scorer.fitted(self._trajectory)
        pairs = zip(starts.tolist(), ends.tolist(), strict=True)
        error = self._scorer.error
        costs = [error(cost, s, e) if e - s >= cost.min_size else np.inf for s, e in pairs]
        return -np.array(costs)

    def __getstate__(self) -> dict[str, Any]:
        # A Gram matrix would make a pickled result hundreds of megabytes.
        return vars(self) | {"_cost": None}


def _squared_errors(
    sums: FloatArray, squares: FloatArray, starts: IntArray, ends: IntArray
) -> FloatArray:
    explained = np.square(sums[ends] - sums[starts]).sum(axis=1) / (ends - starts)
    return explained - (squares[ends] - squares[starts])


class L2(_CostScorer):
    """Changes in the mean: ruptures' squared-error cost."""

    min_size = 1
    pruning = 0.0

    def cost(self, trajectory: Trajectory) -> Any:
        return costs.CostL2()

    def prepare(self, trajectory: Trajectory) -> Callable[[IntArray, IntArray], FloatArray]:
        # The same cost from running totals, so that a batch needs no loop.
        centred = trajectory.values - trajectory.values.mean(axis=0)
        sums = np.cumsum(np.pad(centred, ((1, 0), (0, 0))), axis=0)
        squares = np.append(0.0, np.square(centred).sum(axis=1).cumsum())
        return partial(_squared_errors, sums, squares)


class L1(_CostScorer):
    """Changes in the median: ruptures' absolute-error cost."""

    pruning = 0.0

    def cost(self, trajectory: Trajectory) -> Any:
        return costs.CostL1()

    def cost_per_parameter(self, trajectory: Trajectory) -> float:
        return MEDIAN_GAIN * _noise_variance(trajectory) ** 0.5


class Rbf(_CostScorer):
    """Changes in distribution: ruptures' Gaussian kernel cost.

    Args:
        gamma: The kernel's bandwidth. The default is ruptures' median heuristic.
    """

    pruning = 0.0
    keeps_gram = True

    def __init__(self, gamma: float | None = None) -> None:
        if gamma is not None and not gamma > 0:
            raise segflow.SegflowError(f"gamma is {gamma}. Give a positive number.")
        self.gamma = gamma

    def cost(self, trajectory: Trajectory) -> Any:
        return costs.CostRbf(self.gamma)

    def default_penalty(self, trajectory: Trajectory) -> float:
        return float(np.log(len(trajectory)))


class Cosine(_CostScorer):
    """Changes in direction: ruptures' cosine kernel cost."""

    pruning = 0.0
    keeps_gram = True

    def cost(self, trajectory: Trajectory) -> Any:
        if not trajectory.values.any(axis=1).all():
            raise segflow.SegflowError("A row of zeros has no direction. Use the scorer 'rbf'.")
        return costs.CostCosine()

    def cost_per_parameter(self, trajectory: Trajectory) -> float:
        return 1 / trajectory.channels


class Normal(_CostScorer):
    """Changes in mean and covariance: ruptures' Gaussian likelihood cost."""

    min_size = 5

    def cost(self, trajectory: Trajectory) -> Any:
        return UnitFreeNormal()

    def parameters(self, channels: int) -> float:
        return channels * (channels + 3) / 2

    def cost_per_parameter(self, trajectory: Trajectory) -> float:
        return 1.0


class Autoregressive(_CostScorer):
    """Changes in an autoregression, fitted per channel.

    Args:
        order: The number of lags. The paper uses 10; ruptures' own default is 4.
    """

    pruning = 0.0

    def __init__(self, order: int = 10) -> None:
        if order < 1:
            raise segflow.SegflowError(f"order is {order}. Give 1 or more.")
        self.order, self.min_size = order, PerChannelAr(order).min_size

    def cost(self, trajectory: Trajectory) -> Any:
        return PerChannelAr(self.order)

    def parameters(self, channels: int) -> float:
        return channels * (self.order + 1)


class Linear(_CostScorer):
    """Changes in the regression of the first channel on the others."""

    pruning = 0.0

    def cost(self, trajectory: Trajectory) -> Any:
        if trajectory.channels < 2:
            raise segflow.SegflowError(
                "The scorer 'linear' regresses the first channel on the others, so it needs at "
                "least two. For a trend in time, use the model 'trend'."
            )
        return costs.CostLinear()

    def error(self, cost: Any, start: int, end: int) -> float:
        return squared_residual(cost, start, end)


class ContinuousLinear(_CostScorer):
    """Changes in slope: ruptures' cost of a line drawn between the segment's end points."""

    min_size = 3
    # A split moves the line's ends, which can raise the cost without bound.
    pruning = np.inf

    def cost(self, trajectory: Trajectory) -> Any:
        return costs.CostCLinear()


class Mahalanobis(_CostScorer):
    """Changes in the mean, measured by the whole series' covariance."""

    pruning = 0.0
    keeps_gram = True

    def cost(self, trajectory: Trajectory) -> Any:
        return CentredMahalanobis()

    def cost_per_parameter(self, trajectory: Trajectory) -> float:
        return 1.0


class Rank(_CostScorer):
    """Changes in distribution, from ranks alone."""

    pruning = 0.0

    def cost(self, trajectory: Trajectory) -> Any:
        return costs.CostRank()

    def cost_per_parameter(self, trajectory: Trajectory) -> float:
        return 1.0
