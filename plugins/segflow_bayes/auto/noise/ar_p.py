"""AR(p) noise, e[i] = Σ φ[k] e[i-k] + ε[i], fitted by Burg's method with p chosen by BIC."""

from typing import NamedTuple

import numpy as np

from segflow import FloatArray
from segflow_bayes.auto.priors import AR_P_PENALTY

# Twelve lags can approximate a moving average, a damped oscillation, or AR(1) plus white noise.
MAX_LAGS = 12
ROWS_PER_LAG = 10


class ARFit(NamedTuple):
    """`innovations` are in the residuals' units, all with one variance.

    Attributes:
        correlation: Σ φ: the AR(1) coefficient that gives the same long-run variance.
        term: The log Jacobian of the innovations, less the lags' penalty.
        gain: The log evidence that it adds to that of AR(1).
    """

    innovations: FloatArray
    correlation: float
    term: float
    gain: float


def fit_ar_p(residuals: FloatArray) -> ARFit | None:
    """For evenly spaced rows. None if one lag will do."""
    rows, best = len(residuals), None
    forward = backward = residuals
    firsts, variances, polynomial_at_one = [], [1.0], 1.0
    for lags in range(1, min(MAX_LAGS, rows // ROWS_PER_LAG) + 1):
        firsts.append(forward[0])
        forward, backward = forward[1:], backward[:-1]
        power = forward @ forward + backward @ backward
        reflection = 2 * float(forward @ backward / power) if power else 0.0
        forward, backward = forward - reflection * backward, backward - reflection * forward
        variances.append(variances[-1] * max(1 - reflection**2, np.finfo(float).eps))
        polynomial_at_one *= 1 - reflection
        penalty = AR_P_PENALTY + (lags - 1) * np.log(rows) / 2
        gain = rows / 2 * np.log(variances[1] / variances[-1]) - penalty
        if gain > (best.gain if best else 0.0):
            # The first rows have fewer lags, and so larger errors.
            shrink = np.sqrt(variances[-1] / np.array(variances[:-1]))
            term = np.log(shrink).sum() - penalty
            best = ARFit(np.append(shrink * firsts, forward), 1 - polynomial_at_one, term, gain)
    return best
