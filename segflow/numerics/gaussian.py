"""Gaussian process regression: mean = K*ᵀ K⁻¹ y, and variance = k** - diag(K*ᵀ K⁻¹ K*)."""

import numpy as np

from segflow.common.arrays import FloatArray


def condition_gaussian(
    covariance: FloatArray, cross: FloatArray, prior_variance: float, values: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean and variance of a zero-mean process at new points, given its `values`.

    Args:
        covariance: K, of the values, with their noise.
        cross: K*, of shape (values, new points).
        prior_variance: k**, at each new point.
    """
    from scipy.linalg import cho_factor, cho_solve  # here, to keep the toolkit quick to import

    weights = cho_solve(cho_factor(covariance), cross)
    return values @ weights, np.maximum(prior_variance - (cross * weights).sum(axis=0), 0.0)
