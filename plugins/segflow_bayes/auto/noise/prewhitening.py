"""Prewhitening: from the channel's noise to Gaussian AR(1) noise that carries as much information.

Running sums give the evidence only under that noise, so each other noise model is a map of the
residuals, with a log Jacobian and a penalty. `prewhiten` chains them: AR(p), then Gaussianisation.
"""

from typing import NamedTuple

import numpy as np

from segflow import FloatArray
from segflow_bayes.auto.noise.ar_p import fit_ar_p
from segflow_bayes.auto.noise.gaussianisation import gaussianise
from segflow_bayes.common.ar1 import AR1
from segflow_bayes.common.least_squares import LineFit


class Prewhitened(NamedTuple):
    """`term` is the log Jacobian of the new `residuals`, less the penalties of the maps."""

    residuals: FloatArray
    is_normal: bool
    term: float


def prewhiten(lines: LineFit, allows_ar_p: bool, allows_non_normal: bool) -> Prewhitened | None:
    """None if Gaussian AR(1) noise fits best, or nothing else is allowed."""
    edges, units = lines.pieces.edges, lines.units
    ar1, innovations, term = lines.ar1, lines.innovations, 0.0
    ar_p = fit_ar_p(lines.residuals / units) if allows_ar_p else None
    if ar_p is not None:
        # Overfitted lags can understate a short series' long-run variance, hence the lower bound.
        lowest = min(ar1.correlation, 0.0)
        correlation = float(np.clip(ar_p.correlation, lowest, 1 - 1 / len(units)))
        ar1, size = AR1(correlation, ar1.gaps), ar_p.innovations.std()
        innovations, units = ar_p.innovations / size, units * size / np.sqrt(1 - correlation**2)
        lag_weights = ar1.lag_weights()
        lag_weights[edges[:-1]] = 0.0
        # Adds the log Jacobian of AR(1) recolouring: nonzero at segment starts and uneven gaps.
        term = ar_p.term + np.log((1 - lag_weights**2) / (1 - correlation**2)).sum() / 2
    normal = gaussianise(innovations) if allows_non_normal else None
    if ar_p is None and normal is None:
        return None
    innovations, penalty = normal or (innovations, 0.0)
    residuals = units * ar1.coloured(innovations, edges)
    return Prewhitened(residuals, normal is None, float(term - penalty))
