"""Levenberg-Marquardt steps under Student-t noise, as loops that `compiled_target.py` calls.

None of them calls the solver: numba would compile it anew inside each, at seconds apiece.
"""

import numpy as np
from numpy import float32 as f32

from segflow_latent_ode.net.kernels import Array, compiled, helper

# The finite-difference step in latent units. It balances float32 rounding against truncation error.
DIFF_STEP = 1e-3
# Levenberg-Marquardt dampings, as in `segflow.variational.climb`, which the tests compare with.
DAMPINGS = np.array([0.0, 1e-4, 2e-3, 4e-2, 1.0])
# Terms are multiplied until their product reaches this, short of overflow, to save logarithms.
LARGE_PRODUCT = 1e150
LOG_2PI = float(np.log(2 * np.pi))


@compiled
def biases(weights: Array, latent: Array, state: int) -> Array:
    """(B, P, 2H). Its plain reference is `GatedLayer.bind`."""
    segments, particles, size = latent.shape
    out = np.empty((segments, particles, weights.shape[1]), f32)
    for b in range(segments):
        for p in range(particles):
            for h in range(weights.shape[1]):
                out[b, p, h] = weights[size, h]
            for d in range(state, size):
                constant = latent[b, p, d]
                for h in range(weights.shape[1]):
                    out[b, p, h] += constant * weights[d, h]
    return out


@compiled
def log_joints(
    innovations: Array, counts: Array, latent: Array, freedom: float, limit: float
) -> Array:
    """(B, P) log joints less their normalisers, from each segment's first `counts` innovations.

    Its plain reference is `Target.log_joint`.
    """
    out, largest = np.empty((latent.shape[0], latent.shape[1])), limit * limit
    for b in range(latent.shape[0]):
        for p in range(latent.shape[1]):
            total, usual, outlying = 0.0, 1.0, 1.0
            for n in range(counts[b]):
                square = np.float64(innovations[b, p, n]) * innovations[b, p, n]
                if square > largest:
                    square, outlying = largest, outlying * square / largest
                usual *= 1 + square / freedom
                if usual * outlying > LARGE_PRODUCT or n == counts[b] - 1:
                    total -= (freedom + 1) / 2 * np.log(usual) + np.log(outlying)
                    usual = outlying = 1.0
            for d in range(latent.shape[2]):
                total -= (np.float64(latent[b, p, d]) * latent[b, p, d] + LOG_2PI) / 2
            out[b, p] = total if _is_finite(total) else -np.inf
    return out


@compiled
def steps(perturbed: Array, counts: Array, latent: Array, freedom: float) -> tuple[Array, Array]:
    """Damped Gauss-Newton steps (B, dampings, L), and the curvature's Cholesky factor.

    Its plain reference is `CurveTarget.linearise` and one round of `segflow.variational.climb`.
    """
    segments, size = latent.shape
    proposals = np.empty((segments, len(DAMPINGS), size), f32)
    roots = np.empty((segments, size, size))
    # The gradient is stored as one more row of the curvature and of its factor.
    curvature, root = np.empty((size + 1, size)), np.empty((size + 1, size))
    slopes = np.empty((size + 1, perturbed.shape[2]))
    for b in range(segments):
        mean = _linearise(perturbed[b], counts[b], latent[b], freedom, slopes, curvature)
        for damping in range(len(DAMPINGS) - 1, -1, -1):
            is_usable = _solve(curvature, mean * DAMPINGS[damping], root)
            for i in range(size):
                proposals[b, damping, i] = latent[b, i] + (root[size, i] if is_usable else 0.0)
                for j in range(size):
                    roots[b, i, j] = root[i, j] if is_usable and j <= i else 1.0 * (i == j)
    return proposals, roots


@helper
def _is_finite(x: float) -> bool:
    """numba's `np.isfinite` tests x - x, which 0.60 folds to zero when sums may be reordered."""
    return abs(x) < np.inf


@helper
def _linearise(
    perturbed: Array, count: int, latent: Array, freedom: float, slopes: Array, curvature: Array
) -> float:
    """Fill the lower triangle and the gradient, and return the diagonal's mean."""
    size, mean = len(latent), 0.0
    for n in range(count):
        here = np.float64(perturbed[0, n])
        scale = np.sqrt((freedom + 1) / (freedom + here * here))
        slopes[size, n] = -scale * here
        for i in range(size):
            slopes[i, n] = scale * (perturbed[i + 1, n] - here) / DIFF_STEP
    for i in range(size + 1):
        for j in range(min(i + 1, size)):
            total = 0.0
            for n in range(count):
                total += slopes[i, n] * slopes[j, n]
            curvature[i, j] = total + (-latent[j] if i == size else 1.0 * (i == j))
    for i in range(size):
        mean += curvature[i, i] / size
    return mean


@helper
def _solve(curvature: Array, ridge: float, root: Array) -> bool:
    """Factorise with `ridge` on the diagonal, and leave the move in the last row, if possible."""
    size = curvature.shape[1]
    for i in range(size + 1):
        for j in range(min(i + 1, size)):
            rest = curvature[i, j] + ridge * (i == j)
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = np.sqrt(rest) if i == j else rest / root[j, j]
            if not _is_finite(root[i, j]):
                return False
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            root[size, i] -= root[k, i] * root[size, k]
        root[size, i] /= root[i, i]
    return True
