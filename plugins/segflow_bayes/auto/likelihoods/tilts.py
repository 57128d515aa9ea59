"""Regressors for counts and for two states: Poisson and logistic regression about an expectation.

A tilt is what they add to the log rate, or to the log odds of the second state.
"""

from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.auto.priors import TILT_VARIANCE
from segflow_bayes.common.arrays import in_batches
from segflow_bayes.common.least_squares import OPTION_PENALTY
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.running_totals import RunningTotals

# Newton's method takes at most so many steps, of at most this size, and ends at a smaller one.
MAX_STEPS, LARGEST_STEP, SETTLED = 25, 1.0, 1e-3
# Keeps every mean positive and finite.
LARGEST_TILT = 30.0
# The prior precision of an intercept. It only keeps that of a segment with no events finite.
INTERCEPT_PRECISION = 0.1
BATCH = 4096


class Tilts(NamedTuple):
    """Per segment: the intercept and each regressor's coefficient, and their precision matrix."""

    coefficients: FloatArray
    precisions: FloatArray

    def at(self, segments: IntArray | int, design: FloatArray) -> FloatArray:
        own = self.coefficients[segments]
        return own[..., 0] + (own[..., 1:] * design.T).sum(axis=1)


def tilted(expected: FloatArray, tilts: FloatArray) -> FloatArray:
    means = expected.copy()
    means[:, -1] *= np.exp(tilts.clip(-LARGEST_TILT, LARGEST_TILT))
    is_counts = expected.shape[1] == 1
    return means if is_counts else means * (expected.sum(axis=1) / means.sum(axis=1))[:, None]


def fit_tilts(
    pieces: Partition, events: FloatArray, expected: FloatArray, design: FloatArray, is_pooled: bool
) -> Tilts:
    """Each segment has its own intercept, and its own coefficients unless they are pooled."""
    columns, segments = [np.ones(len(events)), *design], pieces.owners
    prior = np.array([INTERCEPT_PRECISION, *[1 / TILT_VARIANCE] * len(design)])
    tilts = Tilts(np.zeros((len(pieces.sizes), len(columns))), prior)
    for _ in range(MAX_STEPS):
        means = tilted(expected, tilts.at(segments, design))
        roots = np.sqrt(_variances(means))
        precisions = pieces.gram([roots * x for x in columns]) + np.diag(prior)
        gradients = np.array([pieces.sums((events - means)[:, -1] * x) for x in columns]).T
        gradients -= prior * tilts.coefficients
        left, information = _given_level(gradients, precisions)
        if is_pooled:
            left, information = left.sum(axis=0, keepdims=True), information.sum(axis=0)
        slopes = np.linalg.solve(information, left[..., None])[..., 0]
        slopes = slopes / np.maximum(np.abs(slopes).max(axis=1, keepdims=True) / LARGEST_STEP, 1)
        steps = np.zeros(gradients.shape)
        steps[:, 1:] = slopes
        levels = (gradients[:, 0] - (precisions[:, 0] * steps).sum(axis=1)) / precisions[:, 0, 0]
        steps[:, 0] = levels.clip(-LARGEST_STEP, LARGEST_STEP)
        tilts = Tilts(tilts.coefficients + steps, precisions)
        if np.abs(steps).max() < SETTLED:
            break
    return tilts


def _variances(means: FloatArray) -> FloatArray:
    return means[:, 0] if means.shape[1] == 1 else means.prod(axis=1) / means.sum(axis=1)


def _given_level(gradients: FloatArray, precisions: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The coefficients' gradient and information, with the intercept projected out."""
    ratios = precisions[:, 0, 1:] / precisions[:, 0, :1]
    information = precisions[:, 1:, 1:] - ratios[:, :, None] * precisions[:, :1, 1:]
    return gradients[:, 1:] - ratios * gradients[:, :1], information


class TiltScore:
    """A segment's log Bayes factor for perhaps having its own coefficients, by a score test.

    One Newton step from the usual coefficients needs only running sums.
    """

    def __init__(
        self, events: FloatArray, expected: FloatArray, design: FloatArray, dispersion: FloatArray
    ) -> None:
        columns = np.c_[np.ones(len(events)), design.T]
        products = (columns[:, :, None] * columns[:, None]).reshape(len(events), -1)
        terms = [columns * (events - expected)[:, -1:], products * _variances(expected)[:, None]]
        self._totals = RunningTotals(np.hstack(terms) / dispersion)
        self._size, self._is_counts = columns.shape[1], events.shape[1] == 1

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return in_batches(self._evidence, BATCH, starts, ends)

    def _evidence(self, starts: IntArray, ends: IntArray) -> FloatArray:
        gradients, products = np.split(self._totals.between(starts, ends).T, [self._size], axis=1)
        precisions = products.reshape(-1, self._size, self._size)
        left, information = _given_level(gradients, precisions)
        if self._is_counts:  # a count's information is in proportion to the segment's own rate
            information *= np.maximum(1 + gradients[:, 0] / precisions[:, 0, 0], 0)[:, None, None]
        widened = np.eye(self._size - 1) + TILT_VARIANCE * information
        gains = TILT_VARIANCE * (left * np.linalg.solve(widened, left[..., None])[..., 0]).sum(
            axis=1
        )
        log_odds = (gains - np.linalg.slogdet(widened)[1]) / 2 - OPTION_PENALTY
        return np.logaddexp(0.0, log_odds) - np.log1p(np.exp(-OPTION_PENALTY))
