"""Gaussian factors over a regime's constants, in information (canonical) form.

A factor over S values c is a matrix F (S + 1, S + 1), and stands for exp(-[c, 1] F [c, 1]ᵀ / 2).
Multiplying factors is then a sum, and integrating values out is a Schur complement.
"""

import numpy as np

from segflow import FloatArray


def prior_factor(size: int) -> FloatArray:
    return _standard(size, size + 1)


def posterior_factor(
    points: FloatArray, gradients: FloatArray, curvatures: FloatArray, state: int
) -> FloatArray:
    """The constants' marginal density, from a log joint's quadratic about `points` (B, L)."""
    joint = np.pad(curvatures, ((0, 0), (0, 1), (0, 1)))
    joint[:, -1, :-1] = joint[:, :-1, -1] = -gradients - np.einsum("bij,bj->bi", curvatures, points)
    marginal = _integrate(joint, state)
    marginal[:, -1, -1] -= _integrate(marginal, marginal.shape[1] - 1)[:, 0, 0]
    return marginal


def with_constant_error(factors: FloatArray, error: float) -> FloatArray:
    """The factors with a normal random effect per window, of deviation `error`, integrated out."""
    size = factors.shape[1] - 1
    to_window = np.hstack([error * np.eye(size + 1, size), np.eye(size + 1)])
    return _integrate(to_window.T @ factors @ to_window + _standard(size, 2 * size + 1), size)


def log_prior_mean(factors: FloatArray) -> FloatArray:
    """(B,) The log of each factor's mean under the standard normal prior."""
    size = factors.shape[1] - 1
    return -_integrate(factors + prior_factor(size), size)[:, 0, 0] / 2


def _standard(count: int, size: int) -> FloatArray:
    return np.diag((np.arange(size) < count).astype(float))


def _integrate(factors: FloatArray, count: int) -> FloatArray:
    """Over the first `count` values, per √(2π) of each. A factor with no integral becomes NaN."""
    rest = factors.copy()
    with np.errstate(all="ignore"):
        for _ in range(count):
            pivot, column = rest[:, :1, :1], rest[:, 1:, :1]
            rest = rest[:, 1:, 1:] - column * column.swapaxes(1, 2) / pivot
            rest[:, -1, -1] += np.log(pivot[:, 0, 0])
    return rest
