"""The marginal likelihood of y = level + slope · t + Σ amplitude · column(t) + AR(1) noise.

It is averaged over the submodels with and without the slope, the first column and the segment's own
variance. Further columns enter by forward selection, since the submodels would double with each.
Variances are integrated out exactly, and coefficients by Laplace's method.
"""

from collections.abc import Sequence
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
# The slope, and the first of the other columns.
AVERAGED_COLUMNS = 2

_Gram = dict[tuple[int, int], FloatArray]


class _Submodel(NamedTuple):
    """A subset of regressors, fitted per segment. `gram` has the rest, with those projected out."""

    gram: _Gram
    fitted: IntArray | int
    log_factor: FloatArray | float


class Regression:
    """Columns are ones, times and any cycle or regressors, each whitened against the row before.

    Coefficients have Cauchy priors, so a step may be any size. The noise has the series' `scale`,
    known with `dof` degrees of freedom, or a scale of its own. With `weights`, the evidence lacks
    their Jacobian, which is the same for every split.
    """

    def __init__(
        self,
        times: FloatArray,
        values: FloatArray,
        columns: Sequence[FloatArray],
        ar1: AR1,
        scale: float,
        dof: float,
        priors: SegmentPriors = DEFAULT_PRIORS,
        weights: FloatArray | None = None,
    ) -> None:
        values = (values - np.median(values)) / scale
        self._spread, self._log_scale = max(float(values.std()), 1.0), np.log(scale)
        self._jump = priors.jump and max(priors.jump / scale, LEAST_JUMP)
        self._times, self._values = times, values
        self._columns = np.stack(
            [np.ones(len(times)), times, *(x / scale for x in columns), values]
        )
        if weights is not None:
            self._columns *= np.sqrt(weights)
        self._pairs = list(combinations_with_replacement(range(len(self._columns)), 2))
        lag_weights = ar1.lag_weights()
        stretch = 1 / np.sqrt(1 - lag_weights**2)
        whitened = stretch * (self._columns - lag_weights * np.roll(self._columns, 1, axis=1))
        terms = [whitened[i] * whitened[j] for i, j in self._pairs]
        self._totals = RunningTotals(np.stack([*terms, np.log(stretch)], axis=1))
        self._noises = [
            TabulatedStudent(len(times), max(dof, OWN_NOISE_DOF), 0.0),
            TabulatedStudent(len(times), OWN_NOISE_DOF, -priors.noise),
        ]
        self._penalties = [priors.slope, *[priors.amplitude] * len(columns)]
        self._normaliser = np.log1p(np.exp(-np.array([*self._penalties, priors.noise]))).sum()

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return in_batches(self._evidence, BATCH, starts, ends)

    def _evidence(self, starts: IntArray, ends: IntArray) -> FloatArray:
        *sums, log_stretch = self._totals.between(starts + 1, ends)
        # A segment's first row has no predecessor, so it is added unwhitened.
        first = self._columns.take(starts, axis=1)
        pairs = zip(self._pairs, sums, strict=True)
        gram = {(i, j): x + first[i] * first[j] for (i, j), x in pairs}
        gram[1, 1] *= 1 + TIME_ROUNDING
        durations = np.maximum(self._times.take(ends - 1) - self._times.take(starts), 1.0)
        counts, last = ends - starts, len(first) - 1
        terms = [
            submodel.log_factor + noise(submodel.gram[last, last], counts - submodel.fitted)
            for submodel in self._submodels(gram, starts, counts, durations)
            for noise in self._noises
        ]
        top = np.max(terms, axis=0)
        mixed = top + np.log(np.exp(terms - top).sum(axis=0))
        return mixed + log_stretch - counts * self._log_scale - self._normaliser

    def _submodels(
        self, gram: _Gram, starts: IntArray, counts: IntArray, durations: FloatArray
    ) -> list[_Submodel]:
        last = len(self._columns) - 1
        level = _with_column(_Submodel(gram, 0, 0.0), 0, last, self._spread, 0.0)
        if self._jump:
            before = self._values.take(np.maximum(starts - 1, 0))
            offsets = gram[0, last] / gram[0, 0] - before
            # The level's prior is an equal mixture, with one part centred on the previous row.
            near = _density(offsets**2 * gram[0, 0], self._jump**2 * gram[0, 0])
            level = level._replace(log_factor=np.log((near + np.exp(level.log_factor)) / 2))
        submodels = [level]
        for column, penalty in enumerate(self._penalties, start=1):
            scale = self._spread / durations if column == 1 else AMPLITUDE_SCALE
            larger = [_with_column(x, column, last, scale, penalty) for x in submodels]
            if column <= AVERAGED_COLUMNS:
                submodels += larger
            else:
                submodels = [
                    _likelier(*x, last, counts) for x in zip(submodels, larger, strict=True)
                ]
        return submodels


def _likelier(small: _Submodel, large: _Submodel, last: int, counts: IntArray) -> _Submodel:
    before, after = small.gram[last, last], large.gram[last, last]
    gain = (before - after) / np.maximum(after / counts, 1.0) / 2 + large.log_factor
    is_larger = (gain > small.log_factor) & (large.fitted < counts)
    gram = {key: np.where(is_larger, x, small.gram[key]) for key, x in large.gram.items()}
    log_factor = np.where(is_larger, large.log_factor, small.log_factor)
    return _Submodel(gram, small.fitted + is_larger, log_factor)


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
