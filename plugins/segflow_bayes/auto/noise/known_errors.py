"""Noise with known standard deviations, which may be too small or large, or omit a jitter."""

from typing import NamedTuple

import numpy as np

from segflow import FloatArray
from segflow_bayes.common.least_squares import OPTION_PENALTY

# Jitters tried, from half the least error to twice the largest.
JITTERS = 12


class Scatter(NamedTuple):
    """What the residuals say of the errors.

    Attributes:
        weights: The rows' relative precisions.
        known_scale: The noise's deviation at a weight of 1, or None if the errors do not hold.
        term: The weights' log Jacobian, less what it costs to hold the errors or to doubt them.
    """

    weights: FloatArray
    known_scale: float | None
    term: float


def precisions(errors: FloatArray) -> FloatArray:
    """Scaled to a mean of 1."""
    weights = np.square(errors.min() / errors)
    return weights / weights.mean()


def fit_scatter(residuals: FloatArray, errors: FloatArray, dof: int) -> Scatter:
    """The likeliest of: the errors as given, a multiple of them, and one with a jitter added."""
    dof, doubt = max(dof, 1), OPTION_PENALTY + np.log1p(max(dof, 1)) / 2
    jitters = np.append(0.0, np.geomspace(errors.min() / 2, 2 * errors.max(), JITTERS))
    ratios, log_posteriors = [], []
    for jitter in jitters:
        deviations = np.hypot(errors, jitter)
        ratios.append(max(np.square(residuals / deviations).sum() / dof, np.finfo(float).tiny))
        log_posteriors.append(-np.log(deviations).sum() - len(errors) / 2 * np.log(ratios[-1]))
    penalties = doubt + OPTION_PENALTY * (jitters > 0)
    held = dof / 2 * (ratios[0] - 1 - np.log(ratios[0]))
    penalties[0] = min(held, doubt)
    best = int(np.argmax(log_posteriors - penalties))
    weights = precisions(np.hypot(errors, jitters[best]))
    known_scale = float(errors[0] * weights[0] ** 0.5) if not best and held < doubt else None
    return Scatter(weights, known_scale, float(np.log(weights).sum() / 2 - penalties[best]))
