"""The expected rate of counts or categories with no change: trend(t) × (1 + cycle(t) / mean)."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from segflow import FloatArray
from segflow_bayes.auto.components.polynomial import continued
from segflow_bayes.auto.components.profiles import Cycle
from segflow_bayes.auto.components.seasonality import sum_cycles
from segflow_bayes.auto.components.transforms import LARGEST_LOG

# The rate is at least this share of its mean, so that one event alone cannot pass for a change.
LEAST_EXPECTED = 0.02
NEWTON_STEPS = 8


@dataclass(frozen=True)
class RateTrend:
    """A polynomial rate, or a log-polynomial one fitted as a Poisson regression by IRLS."""

    polynomial: Polynomial
    is_log: bool
    mean: float

    @classmethod
    def of(cls, times: FloatArray, events: FloatArray, degree: int, is_log: bool) -> "RateTrend":
        domain, mean = [times[0] - 1, times[-1] + 1], float(events.mean())
        if not is_log:
            return cls(Polynomial.fit(times, events, degree, domain), False, mean)
        rates = (events + LEAST_EXPECTED * mean + min(mean, 1.0)) / 2
        for _ in range(NEWTON_STEPS):
            working = np.log(rates) + events / rates - 1
            polynomial = Polynomial.fit(times, working, degree, domain, w=np.sqrt(rates))
            trend = cls(polynomial, True, mean)
            rates = trend(times)
        return trend

    def __call__(self, times: FloatArray) -> FloatArray:
        fitted = continued(self.polynomial, times)
        if not self.is_log:
            return np.maximum(fitted, LEAST_EXPECTED * self.mean)
        return np.exp(np.clip(fitted, np.log(LEAST_EXPECTED * min(self.mean, 1.0)), LARGEST_LOG))


@dataclass(frozen=True)
class ExpectedRate:
    """A trend and cycles for the count, or for each category."""

    trends: tuple[RateTrend, ...]
    cycles: tuple[tuple[Cycle, ...], ...]
    means: FloatArray

    def __call__(self, times: FloatArray) -> FloatArray:
        columns = []
        for trend, cycles, mean in zip(self.trends, self.cycles, self.means, strict=True):
            cycle = sum_cycles(cycles, times)
            level = trend(times)
            amplitude = 1.0 if cycle is None else np.maximum(1 + cycle / mean, LEAST_EXPECTED)
            columns.append(level * amplitude)
        return as_shares(np.stack(columns, axis=1))

    @property
    def degree(self) -> int:
        return self.trends[0].polynomial.degree()


def as_shares(expected: FloatArray) -> FloatArray:
    return expected if expected.shape[1] == 1 else expected / expected.sum(axis=1, keepdims=True)
