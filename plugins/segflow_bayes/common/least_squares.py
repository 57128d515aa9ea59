"""Least squares for given changes: y = level + slope · t + Σ amplitude · column(t) + AR(1) noise.

The columns are a cycle or regressors. A segment keeps a slope, an amplitude or a variance of its
own only if that passes a BIC-like threshold.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from segflow import FloatArray
from segflow_bayes.common.ar1 import AR1
from segflow_bayes.common.partition import Partition

# The prior odds against each of a segment's options: a slope, a change of seasonal amplitude, and
# its own variance. They are high, so that a plain step costs little more than in a model of steps
# alone.
OPTION_ODDS = 9
# So many changes are enough to estimate the usual size of a step.
MIN_JUMPS = 8
OPTION_PENALTY = float(np.log(OPTION_ODDS))
# A relative ridge, for columns that a segment cannot tell apart or in which it is constant.
RIDGE = 1e-12


class SegmentPriors(NamedTuple):
    """The log odds against each option, and the usual size of a step, or 0 if that is unknown."""

    slope: float = OPTION_PENALTY
    amplitude: float = OPTION_PENALTY
    noise: float = OPTION_PENALTY
    jump: float = 0.0


@dataclass(frozen=True)
class LineFit:
    """Arrays have a row per segment, except `residuals`, which has one per row.

    Attributes:
        levels: At the segment's mean time, where every column is 0.
        coefficients: The slope, then each column's amplitude. Zero where the segment needs none.
        leverages: Their variances over the noise's, when all of them are fitted.
        scales: The noise's standard deviation: `scale`, unless the segment's clearly differs.
        noise_floor: A lower bound on those standard deviations.
    """

    pieces: Partition
    residuals: FloatArray
    levels: FloatArray
    coefficients: FloatArray
    leverages: FloatArray
    scales: FloatArray
    scale: float
    ar1: AR1
    noise_floor: float

    @property
    def slopes(self) -> FloatArray:
        return self.coefficients[:, 0]

    @property
    def amplitudes(self) -> FloatArray:
        """(segments, columns): what each adds to the amplitude that the whole series has."""
        return self.coefficients[:, 1:]

    @property
    def dof(self) -> int:
        return len(self.residuals) - len(self.levels) - int(np.count_nonzero(self.coefficients))

    @property
    def units(self) -> FloatArray:
        """The noise's standard deviation in each row."""
        scales, weights = self.pieces.by_row(self.scales), self.pieces.weights
        return scales if weights is None else scales / np.sqrt(weights)

    @property
    def long_run_variances(self) -> FloatArray:
        """Per segment: the variance of white noise that would say as little about a mean."""
        return self.scales**2 * np.clip(self.ar1.variance_inflation, 1.0, self.pieces.sizes)

    def priors(self, values: FloatArray) -> SegmentPriors:
        """Empirical Bayes: each option's odds, updated by how many other segments took it."""
        options = [self.slopes, self.amplitudes.any(axis=1), self.scales - self.scale]
        taken = np.count_nonzero(options, axis=1)
        others = np.maximum([len(self.slopes) - taken - 1, taken - 1], 0)
        slope, amplitude, noise = np.log((others[0] + OPTION_ODDS) / (others[1] + 1))
        jumps = np.abs(np.diff(self.pieces.means(values)))
        jump = float(np.median(jumps)) if len(jumps) >= MIN_JUMPS else 0.0
        return SegmentPriors(slope, amplitude, noise, jump)

    @cached_property
    def innovations(self) -> FloatArray:
        """In units of each row's noise."""
        return self.ar1.innovations(self.residuals / self.units, self.pieces.edges)


def fit_lines(
    pieces: Partition,
    gaps: FloatArray,
    values: FloatArray,
    columns: Sequence[FloatArray],
    noise_floor: float,
    correlation: float | None = None,
) -> LineFit:
    """`values` have the columns' usual parts taken out. A `correlation` replaces the estimate."""
    means, column_means = pieces.means(values), [pieces.means(x) for x in columns]
    centred = values - pieces.by_row(means)
    design = [pieces.offsets, *map(pieces.centred, columns)]
    gram, products = pieces.gram(design), np.array([pieces.inner(x, centred) for x in design]).T
    identity = np.eye(len(design))
    gram += RIDGE * identity * (gram + np.array([1.0, *(x.var() or 1.0 for x in columns)]))

    def solved(is_in: np.ndarray) -> tuple[FloatArray, FloatArray]:
        inverse = np.linalg.inv(np.where(is_in[:, None] & is_in[:, :, None], gram, identity))
        return np.einsum("sij,sj->si", inverse, products * is_in), inverse.diagonal(0, 1, 2)

    def fitted(coefficients: FloatArray) -> LineFit:
        left, levels = centred, means
        for each, column in zip(coefficients.T, design, strict=True):
            left = left - pieces.by_row(each) * column
        for each, mean in zip(coefficients.T[1:], column_means, strict=True):
            levels = levels - each * mean
        dofs = np.maximum(pieces.sizes - 1.0 - np.count_nonzero(coefficients, axis=1), 0.0)
        noise = _noise(pieces, gaps, pieces.standardised(left), dofs, noise_floor, correlation)
        return LineFit(pieces, left, levels, coefficients, leverages, *noise, noise_floor)

    is_in = np.ones(products.shape, dtype=bool)
    coefficients, variances = solved(is_in)
    leverages = variances
    full = fitted(coefficients)
    needed = (2 * OPTION_PENALTY + np.log(pieces.sizes)) * full.long_run_variances
    # Backward elimination, of each segment's weakest term at once.
    for _ in design:
        explained = np.where(is_in, coefficients**2 / variances, np.inf)
        if not (is_weak := explained.min(axis=1) <= needed).any():
            break
        is_in[is_weak, explained.argmin(axis=1)[is_weak]] = False
        coefficients, variances = solved(is_in)
    return full if is_in.all() else fitted(coefficients)


def _noise(
    pieces: Partition,
    gaps: FloatArray,
    residuals: FloatArray,
    dofs: FloatArray,
    noise_floor: float,
    correlation: float | None,
) -> tuple[FloatArray, float, AR1]:
    if correlation is None:
        rough = _scales(pieces.sums(residuals**2), dofs, noise_floor)[0]
        fitted = int(len(residuals) - dofs.sum())
        ar1 = AR1.of(residuals / pieces.by_row(rough), gaps, pieces.edges, fitted)
    else:
        ar1 = AR1(correlation, gaps)
    squares = pieces.sums(ar1.innovations(residuals, pieces.edges) ** 2)
    return *_scales(squares, dofs, noise_floor), ar1


def _scales(squares: FloatArray, dofs: FloatArray, noise_floor: float) -> tuple[FloatArray, float]:
    """Each segment's standard deviation, and the pooled one of those that do not clearly differ."""
    variances = np.maximum(squares / np.maximum(dofs, 1.0), noise_floor**2)
    order = np.argsort(variances)
    usual = variances[order[np.searchsorted(dofs[order].cumsum(), dofs.sum() / 2)]]
    ratios = variances / usual
    gains = dofs / 2 * (ratios - 1 - np.log(ratios))
    is_own = gains > OPTION_PENALTY + np.log1p(dofs) / 2
    shared = max(squares[~is_own].sum() / max(dofs[~is_own].sum(), 1.0), noise_floor**2)
    return np.sqrt(np.where(is_own, variances, shared)), float(shared**0.5)
