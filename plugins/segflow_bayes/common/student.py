"""The Student-t marginal likelihood of Gaussian residuals with an unknown variance.

With n residuals whose squares sum to S, and σ² ~ Inverse-Gamma(ν/2, νs²/2):

    log p = log Γ((ν + n)/2) - log Γ(ν/2) - n/2 log(πνs²) - (ν + n)/2 log(1 + S/(νs²))
"""

import numpy as np
from scipy.special import gammaln

from segflow import FloatArray, IntArray


def log_student(
    squares: FloatArray, counts: FloatArray, variance: FloatArray | float, dof: float
) -> FloatArray:
    """`squares` is S, `counts` n, `variance` s² and `dof` ν."""
    constant = gammaln((dof + counts) / 2) - gammaln(dof / 2)
    log_scale = counts / 2 * np.log(np.pi * dof * variance)
    return constant - log_scale - (dof + counts) / 2 * np.log1p(squares / (dof * variance))


class TabulatedStudent:
    """`log_student` at s² = 1 plus a `log_prior`, with its slow terms tabulated up to `rows`."""

    def __init__(self, rows: int, dof: float, log_prior: float) -> None:
        self._dof, counts = dof, np.arange(rows + 1.0)
        self._constants = log_student(0 * counts, counts, 1.0, dof) + log_prior

    def __call__(self, squares: FloatArray, counts: IntArray) -> FloatArray:
        """A negative count, from more coefficients than rows, is impossible."""
        spread = np.log1p(np.maximum(squares, 0.0) / self._dof)
        terms = self._constants.take(counts, mode="clip") - (self._dof + counts) / 2 * spread
        return np.where(counts < 0, -np.inf, terms)
