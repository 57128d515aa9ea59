"""A polynomial trend through the whole series, with its degree chosen by penalised likelihood."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre

from segflow import FloatArray
from segflow_bayes.auto.priors import POLYNOMIAL_PENALTY
from segflow_bayes.common.least_squares import LineFit

MAX_DEGREE = 32
ROWS_PER_DEGREE = 12
# Past so many rows the powers would take most of the memory, and a third as many are tried.
LONG_ROWS = 200_000


@dataclass(frozen=True)
class Curve:
    polynomial: Legendre
    penalty: float

    def __call__(self, times: FloatArray) -> FloatArray:
        return continued(self.polynomial, times)

    def extrapolation_error(self, times: FloatArray) -> FloatArray:
        """The gap between extrapolating the trend and holding it level, taken as its error."""
        return np.abs(self(times) - self(np.clip(times, *self.polynomial.domain)))


def continued(polynomial: Legendre | Polynomial, times: FloatArray) -> FloatArray:
    """The polynomial, extrapolated linearly beyond its domain."""
    inside = np.clip(times, *polynomial.domain)
    return polynomial(inside) + polynomial.deriv()(inside) * (times - inside)


def fit_curve(times: FloatArray, lines: LineFit) -> Curve | None:
    """The best polynomial through the lines' residuals, or None if none is worth its penalty."""
    pieces, most = lines.pieces, min(MAX_DEGREE, len(times) // ROWS_PER_DEGREE)
    most = most // 3 if len(times) > LONG_ROWS else most
    if most < 2 or times[-1] == times[0]:
        return None
    residuals = pieces.standardised(pieces.without_lines(lines.residuals))
    # `steps` is the noise's sum of squared first differences, from second ones to omit trend.
    total, steps = residuals @ residuals, np.square(np.diff(residuals, 2)).sum() / 3
    # A cheap early exit: no polynomial explains much more than block means do. In noise each block
    # explains half a nat, and they must add half the penalty to that.
    blocks = np.array_split(residuals, 2 * most)
    explained = sum(x.sum() ** 2 / len(x) for x in blocks)
    if explained < (most + POLYNOMIAL_PENALTY / 2) * steps / len(times):
        return None
    powers = legendre.legvander(2 * (times - times[0]) / (times[-1] - times[0]) - 1, most).T[2:]
    design = np.array([pieces.standardised(pieces.without_lines(power)) for power in powers])
    factor = np.linalg.cholesky(design @ design.T + 1e-9 * len(times) * np.eye(len(design)))
    parts = np.linalg.solve(factor, design @ residuals)
    # Each degree is judged against the long-run variance of the AR(1) residuals that it leaves.
    left = np.maximum(total - np.cumsum(parts**2), steps / 2)
    unbiased = left * len(times) / (len(times) - np.arange(1, most))
    variance_inflation = np.maximum(4 * unbiased / max(steps, np.finfo(float).tiny) - 1, 1.0)
    variances = np.maximum(variance_inflation * unbiased / len(times), np.finfo(float).tiny)
    gains = (total - left) / variances / 2
    # Each coefficient pays one nat, and its Occam factor.
    occam = np.tril(np.log1p(parts**2 / variances[:, None])).sum(axis=1) / 2
    penalties = POLYNOMIAL_PENALTY + np.arange(1, most) + occam
    count = int((gains - penalties).argmax()) + 1
    if gains[count - 1] <= penalties[count - 1]:
        return None
    weights = np.linalg.solve(factor[:count, :count].T, parts[:count])
    bend = Legendre([0, 0, *weights], times[[0, -1]])
    # The polynomial takes the segments' common slope, so that they need none of their own.
    left = lines.residuals + pieces.by_row(lines.slopes) * pieces.offsets - bend(times)
    spread = pieces.inner(pieces.offsets, pieces.offsets).sum()
    slope = pieces.inner(pieces.offsets, left).sum() / spread
    tilt = np.log1p(slope**2 * spread / variances[count - 1]) / 2
    whole = Legendre([0, slope * (times[-1] - times[0]) / 2, *weights], times[[0, -1]])
    return Curve(whole, float(penalties[count - 1] + tilt))
