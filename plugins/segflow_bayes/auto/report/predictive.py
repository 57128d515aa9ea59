"""The posterior predictive distribution of a channel, for given boundaries."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.common.signals import Signal

# Quantiles at which noise that is not normal is tabulated.
SHARES = ndtr(np.linspace(-4, 4, 161))


class Query(NamedTuple):
    """What a segment's fit is asked about: any of the trajectory's times, under these inputs."""

    segment: int
    times: FloatArray
    schedule: Trajectory | None


class ChannelPredictive(ABC):
    """Answers have a column per channel of the variable."""

    def __init__(self, signal: Signal, boundaries: IntArray) -> None:
        self._signal, self._edges = signal, signal.edges(boundaries)
        # A segment with no observed value uses the fit of the next that has some, or the last.
        starts = np.searchsorted(signal.rows, boundaries[:-1])
        self._pieces_of = np.minimum(np.searchsorted(self._edges, starts), len(self._edges) - 2)

    def _nearest_rows(self, query: Query) -> IntArray:
        own = self._signal.times
        return np.searchsorted((own[1:] + own[:-1]) / 2, self._signal.clock(query.times))

    @abstractmethod
    def moments(self, query: Query) -> tuple[FloatArray, FloatArray]:
        """The mean and the variance."""

    @abstractmethod
    def quantile(self, query: Query, shares: FloatArray) -> FloatArray:
        """Quantiles at the probabilities `shares`, a column with a row per time."""


class WithPointMass(ChannelPredictive):
    """A mixture: the `point_mass`, or with the chance that `off` predicts, a draw from `rest`."""

    def __init__(self, point_mass: float, off: ChannelPredictive, rest: ChannelPredictive) -> None:
        self._point_mass, self._off, self._rest = point_mass, off, rest

    def moments(self, query: Query) -> tuple[FloatArray, FloatArray]:
        chance, (mean, variance) = self._chance(query), self._rest.moments(query)
        apart = mean - self._point_mass
        return self._point_mass + chance * apart, chance * (variance + (1 - chance) * apart**2)

    def quantile(self, query: Query, shares: FloatArray) -> FloatArray:
        chance = self._chance(query)
        below, above = shares / chance, 1 - (1 - shares) / chance
        low = self._rest.quantile(query, below.clip(SHARES[0], SHARES[-1]))
        high = self._rest.quantile(query, above.clip(SHARES[0], SHARES[-1]))
        is_below = (below < 1) & (low < self._point_mass)
        is_above = (above > 0) & (high > self._point_mass)
        return np.where(is_below, low, np.where(is_above, high, self._point_mass))

    def _chance(self, query: Query) -> FloatArray:
        return self._off.moments(query)[0].clip(np.finfo(float).eps, 1.0)
