"""AR(1) noise at even or uneven times: e[i] = ρ^gap[i] e[i-1] + √(1 - ρ^(2 gap[i])) ε[i]."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from segflow import FloatArray, IntArray

# In median gaps. Rows that share a time still carry their own measurement error.
LEAST_GAP = 0.5
# Rows further apart than this many median gaps do not count towards the lag-1 correlation.
NEIGHBOURING_GAP = 1.5
# A negative correlation shrinks the long-run variance, and so invents changes. A negative estimate
# is taken as 0 unless it is this many standard errors below 0.
NEGATIVE_ERRORS = 3.0
MOST_NEGATIVE = -0.99


@dataclass(frozen=True)
class AR1:
    """`correlation` is ρ, across one median gap. `gaps` has one per row, from the row before."""

    correlation: float
    gaps: FloatArray

    @classmethod
    def of(cls, residuals: FloatArray, gaps: FloatArray, edges: IntArray, fitted: int) -> "AR1":
        """Estimated from homoskedastic residuals, left by a fit of `fitted` coefficients."""
        is_pair = gaps[1:] <= NEIGHBOURING_GAP
        is_pair[edges[1:-1] - 1] = False
        before, after, rows = residuals[:-1] * is_pair, residuals[1:] * is_pair, len(residuals)
        found = 2 * float(before @ after) / (float(before @ before + after @ after) or 1.0)
        # Fitting biases the estimate downwards, by about this much.
        found += (fitted * (1 + found) + 2 * found) / rows
        if -NEGATIVE_ERRORS / rows**0.5 < found < 0:
            found = 0.0
        return cls(float(np.clip(found, MOST_NEGATIVE, 1 - 1 / rows)), gaps)

    @property
    def variance_inflation(self) -> float:
        """The long-run variance over the marginal variance."""
        return (1 + self.correlation) / (1 - self.correlation)

    def lag_weights(self) -> FloatArray:
        """Each row's coefficient on the row before."""
        if self.correlation <= 0:
            return np.where(self.gaps <= NEIGHBOURING_GAP, self.correlation, 0.0)
        return np.exp(np.log(self.correlation) * np.maximum(self.gaps, LEAST_GAP))

    def innovations(self, residuals: FloatArray, edges: IntArray) -> FloatArray:
        """The one-step prediction errors, scaled to the noise's variance. Segments start afresh."""
        lag_weights = self.lag_weights()
        lag_weights[edges[:-1]] = 0.0
        return (residuals - lag_weights * np.roll(residuals, 1)) / np.sqrt(1 - lag_weights**2)

    def coloured(self, innovations: FloatArray, edges: IntArray) -> FloatArray:
        """The residuals that have these `innovations`."""
        lag_weights = self.lag_weights()
        lag_weights[edges[:-1]] = 0.0
        bands = np.stack([np.ones(len(lag_weights)), -np.roll(lag_weights, -1)])
        return solve_banded((1, 0), bands, innovations * np.sqrt(1 - lag_weights**2))

    def spectrum(self, frequencies: FloatArray) -> FloatArray:
        """The spectral density over equal-variance white noise's, in cycles per median gap."""
        rho = self.correlation
        return (1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(2 * np.pi * frequencies))

    @property
    def gain(self) -> float:
        """The log likelihood that it adds to white noise's."""
        return -len(self.gaps) / 2 * float(np.log1p(-(self.correlation**2)))

    @property
    def penalty(self) -> float:
        """Its BIC penalty, capped at its `gain` since the prior has mass at white noise too."""
        return min(self.gain, float(np.log(len(self.gaps))) / 2)


def gaps_of(times: FloatArray) -> FloatArray:
    """The first row's gap is infinite, since no row comes before it."""
    return np.diff(times, prepend=-np.inf)
