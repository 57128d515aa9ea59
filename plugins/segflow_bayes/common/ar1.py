"""Noise that remembers its last value: AR(1), at even or uneven times."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from segflow import FloatArray, IntArray

# In typical gaps. Rows that share a time still carry their own measurement error.
LEAST_GAP = 0.5
# Pairs of rows further apart than this many typical gaps are not neighbours.
NEIGHBOURING_GAP = 1.5
# Chance alone makes a correlation negative, and that would invent changes. It must be this many
# standard errors below zero to count.
NEGATIVE_ERRORS = 3.0
MOST_NEGATIVE = -0.99


@dataclass(frozen=True)
class AR1:
    """`correlation` holds across one typical gap. `gaps` has one per row, from the row before."""

    correlation: float
    gaps: FloatArray

    @classmethod
    def of(cls, residuals: FloatArray, gaps: FloatArray, edges: IntArray, fitted: int) -> "AR1":
        """From residuals of like size, about a fit of so many coefficients."""
        is_pair = gaps[1:] <= NEIGHBOURING_GAP
        is_pair[edges[1:-1] - 1] = False
        before, after, rows = residuals[:-1] * is_pair, residuals[1:] * is_pair, len(residuals)
        found = 2 * float(before @ after) / (float(before @ before + after @ after) or 1.0)
        # Each fitted coefficient takes some of the noise's slow part with it.
        found += (fitted * (1 + found) + 2 * found) / rows
        if -NEGATIVE_ERRORS / rows**0.5 < found < 0:
            found = 0.0
        return cls(float(np.clip(found, MOST_NEGATIVE, 1 - 1 / rows)), gaps)

    @property
    def variance_inflation(self) -> float:
        """How many times more a long mean varies than under white noise."""
        return (1 + self.correlation) / (1 - self.correlation)

    def lag_weights(self) -> FloatArray:
        """The share of the row before that each row keeps."""
        if self.correlation <= 0:
            return np.where(self.gaps <= NEIGHBOURING_GAP, self.correlation, 0.0)
        return np.exp(np.log(self.correlation) * np.maximum(self.gaps, LEAST_GAP))

    def innovations(self, residuals: FloatArray, edges: IntArray) -> FloatArray:
        """What is new in each row, scaled to the noise's own variance. Segments start afresh."""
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
        """At these cycles per gap, relative to white noise of the same variance."""
        rho = self.correlation
        return (1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(2 * np.pi * frequencies))

    @property
    def gain(self) -> float:
        """The log likelihood that it adds to white noise's."""
        return -len(self.gaps) / 2 * float(np.log1p(-(self.correlation**2)))

    @property
    def penalty(self) -> float:
        """Its Occam factor, which is no more than its gain, since white noise is likely too."""
        return min(self.gain, float(np.log(len(self.gaps))) / 2)


def gaps_of(times: FloatArray) -> FloatArray:
    """The first row follows nothing."""
    return np.diff(times, prepend=-np.inf)
