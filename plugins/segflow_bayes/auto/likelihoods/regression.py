"""The marginal likelihood of y = level + slope · t + amplitude · cycle(t) + AR(1) noise.

It is averaged over the submodels with and without the slope, the amplitude and the segment's own
variance. Variances are integrated out exactly, and coefficients by Laplace's method.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.auto.priors import AMPLITUDE_SCALE, OWN_NOISE_DOF
from segflow_bayes.common.ar1 import AR1
from segflow_bayes.common.arrays import in_batches
from segflow_bayes.common.least_squares import SegmentPriors
from segflow_bayes.common.running_totals import RunningTotals
from segflow_bayes.common.student import TabulatedStudent

# Segments scored at once, which keeps the many temporary arrays in the processor's cache.
BATCH = 4096
TINY = 1e-9
# Far from the origin, rounding swamps a short segment's time variance. This ridge drops its slope.
TIME_ROUNDING = 1e-14
DEFAULT_PRIORS = SegmentPriors()
# The least scale of the prior on a step, in standard deviations of the noise. A step is measured
# from the one row before it, which is about that uncertain.
LEAST_JUMP = 2.0

_Gram = dict[tuple[int, int], FloatArray]


class _Submodel(NamedTuple):
    """A subset of regressors, fitted per segment. `gram` has the rest, with those projected out."""

    gram: _Gram
    fitted: int
    log_factor: FloatArray | float


class Regression:
    """Columns are ones, times and perhaps a cycle, each whitened against the row before.

    Coefficients have Cauchy priors, so a step may be any size. The noise has the series' `scale`,
    known with `dof` degrees of freedom, or a scale of its own.
    """

    def __init__(
        self,
        times: FloatArray,
        values: FloatArray,
        cycle: FloatArray | None,
        ar1: AR1,
        scale: float,
        dof: float,
        priors: SegmentPriors = DEFAULT_PRIORS,
    ) -> None:
        values = (values - np.median(values)) / scale
        self._spread, self._log_scale = max(float(values.std()), 1.0), np.log(scale)
        self._jump = priors.jump and max(priors.jump / scale, LEAST_JUMP)
        optional = [times] if cycle is None else [times, cycle / scale]
        self._columns = np.stack([np.ones(len(times)), *optional, values])
        self._pairs = list(combinations_with_replacement(range(len(self._columns)), 2))
        lag_weights = ar1.lag_weights()
        weights = 1 / np.sqrt(1 - lag_weights**2)
        whitened = weights * (self._columns - lag_weights * np.roll(self._columns, 1, axis=1))
        terms = [whitened[i] * whitened[j] for i, j in self._pairs]
        self._totals = RunningTotals(np.stack([*terms, np.log(weights)], axis=1))
        self._noises = [
            TabulatedStudent(len(times), max(dof, OWN_NOISE_DOF), 0.0),
            TabulatedStudent(len(times), OWN_NOISE_DOF, -priors.noise),
        ]
        self._penalties = priors[: len(optional)]
        self._normaliser = np.log1p(np.exp(-np.array([*self._penalties, priors.noise]))).sum()

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return in_batches(self._evidence, BATCH, starts, ends)

    def _evidence(self, starts: IntArray, ends: IntArray) -> FloatArray:
        *sums, log_weights = self._totals.between(starts + 1, ends)
        # A segment's first row has no predecessor, so it is added unwhitened.
        first = self._columns.take(starts, axis=1)
        pairs = zip(self._pairs, sums, strict=True)
        gram = {(i, j): x + first[i] * first[j] for (i, j), x in pairs}
        gram[1, 1] *= 1 + TIME_ROUNDING
        durations = np.maximum(self._columns[1].take(ends - 1) - first[1], 1.0)
        counts, last = ends - starts, len(first) - 1
        terms = [
            submodel.log_factor + noise(submodel.gram[last, last], counts - submodel.fitted)
            for submodel in self._submodels(gram, starts, durations)
            for noise in self._noises
        ]
        top = np.max(terms, axis=0)
        mixed = top + np.log(np.exp(terms - top).sum(axis=0))
        return mixed + log_weights - counts * self._log_scale - self._normaliser

    def _submodels(self, gram: _Gram, starts: IntArray, durations: FloatArray) -> list[_Submodel]:
        last = len(self._columns) - 1
        scales: list[FloatArray | float] = [self._spread / durations, AMPLITUDE_SCALE]
        level = _with_column(_Submodel(gram, 0, 0.0), 0, last, self._spread, 0.0)
        if self._jump:
            before = self._columns[last].take(np.maximum(starts - 1, 0))
            offsets = gram[0, last] / gram[0, 0] - before
            # The level's prior is an equal mixture, with one part centred on the previous row.
            near = _density(offsets**2 * gram[0, 0], self._jump**2 * gram[0, 0])
            level = level._replace(log_factor=np.log((near + np.exp(level.log_factor)) / 2))
        submodels = [level]
        for column, penalty in enumerate(self._penalties, start=1):
            scale = scales[column - 1]
            submodels += [_with_column(x, column, last, scale, penalty) for x in submodels]
        return submodels


def _with_column(
    submodel: _Submodel, column: int, last: int, scale: FloatArray | float, penalty: float
) -> _Submodel:
    """One step of Gaussian elimination, with the Occam factor of the column's coefficient."""
    gram = submodel.gram
    precision = np.maximum(gram[column, column], TINY)
    ratios = {j: gram[column, j] / precision for j in range(column + 1, last + 1)}
    left = {(i, j): x - ratios[i] * gram[column, j] for (i, j), x in gram.items() if i > column}
    density = _density(ratios[last] * gram[column, last], scale**2 * precision)
    return _Submodel(left, submodel.fitted + 1, submodel.log_factor + np.log(density) - penalty)


def _density(square: FloatArray, width: FloatArray) -> FloatArray:
    """A Cauchy prior's density, from the squared estimate and squared scale in standard errors."""
    # The standard error widens the prior, so an uninformative regressor has a Bayes factor of 1.
    width = width + 2 / np.pi
    return np.sqrt(width) / (np.pi * (width + square))
