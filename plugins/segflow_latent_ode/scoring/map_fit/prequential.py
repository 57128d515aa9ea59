"""The prequential likelihood p(xₜ | x₁ … xₜ₋₁), with the latent vector integrated out.

Near a peak the curve is linear in the latent vector, so one pass of recursive least squares gives
the evidence for every end of a window, where refitting would cost a fit each.
"""

import numpy as np
from torch import Tensor

from segflow import FloatArray, IntArray
from segflow_latent_ode.net.kernels import Array, compiled
from segflow_latent_ode.scoring.map_fit.fit_kernels import DIFF_STEP
from segflow_latent_ode.scoring.map_fit.likelihood import CurveTarget


def prequential_terms(target: CurveTarget, peaks: Tensor, fitted: IntArray) -> FloatArray:
    """(B, R), with -inf from where a curve blows up.

    It is linearised at `peaks` (B, L), which were fitted to each window's first `fitted` rows.
    """
    perturbed, at = target.perturbed_innovations(peaks).cpu().numpy(), peaks.cpu().numpy()
    log_normalisers = target.filter.log_normaliser.cpu().numpy()
    terms = log_normalisers - _losses(perturbed, at, fitted, target.finite_freedom, target.limit)
    return np.where(np.isnan(terms), -np.inf, terms)


@compiled
def _losses(perturbed: Array, peaks: Array, fitted: Array, freedom: float, limit: float) -> Array:
    """(B, R): how far each row's log density falls short of its normaliser.

    With normal noise, its plain reference is the dense Gaussian density of each prefix.
    """
    segments, _, rows, channels = perturbed.shape
    size = peaks.shape[1]
    losses = np.zeros((segments, rows))
    slope, reach, offset = np.empty(size), np.empty(size), np.empty(size)
    covariance = np.empty((size, size))
    for b in range(segments):
        covariance[:] = 0
        for i in range(size):
            covariance[i, i], offset[i] = 1.0, -peaks[b, i]
        for r in range(rows):
            for c in range(channels):
                error, variance = np.float64(perturbed[b, 0, r, c]), 0.0
                for i in range(size):
                    change = np.float64(perturbed[b, i + 1, r, c]) - perturbed[b, 0, r, c]
                    slope[i] = change / DIFF_STEP
                    error += slope[i] * offset[i]
                for i in range(size):
                    total = 0.0
                    for j in range(size):
                        total += covariance[i, j] * slope[j]
                    reach[i] = total
                    variance += total * slope[i]
                square = error**2 / (1 + variance)
                losses[b, r] += (freedom + 1) / 2 * np.log1p(min(square, limit**2) / freedom)
                losses[b, r] += np.log((1 + variance) * max(square / limit**2, 1) ** 2) / 2
                # Student-t noise is a scale mixture of normals. Fitted rows take their scale from
                # the MAP residual, since the filter alone would trust an early outlier.
                if r < fitted[b]:
                    square = np.float64(perturbed[b, 0, r, c]) ** 2
                gain = 1 / (variance + (freedom + square) / (freedom + 1))
                for i in range(size):
                    offset[i] -= gain * reach[i] * error
                    for j in range(size):
                        covariance[i, j] -= gain * reach[i] * reach[j]
    return losses
