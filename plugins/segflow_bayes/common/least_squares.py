"""Least squares for given changes: y = level + slope · t + amplitude · cycle(t) + AR(1) noise.

A segment keeps a slope, a change of amplitude or a variance of its own only if that passes a
BIC-like threshold.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.common.ar1 import AR1

# The prior odds against each of a segment's options: a slope, a change of seasonal amplitude, and
# its own variance. They are high, so that a plain step costs little more than in a model of steps
# alone.
OPTION_ODDS = 9
# So many changes are enough to estimate the usual size of a step.
MIN_JUMPS = 8
OPTION_PENALTY = float(np.log(OPTION_ODDS))


class SegmentPriors(NamedTuple):
    """The log odds against each option, and the usual size of a step, or 0 if that is unknown."""

    slope: float = OPTION_PENALTY
    amplitude: float = OPTION_PENALTY
    noise: float = OPTION_PENALTY
    jump: float = 0.0


class Partition:
    """Rows grouped into the segments between `edges`."""

    def __init__(self, times: FloatArray, edges: IntArray) -> None:
        self.edges, self.sizes = edges, np.diff(edges)
        self.offsets = self.centred(times)

    def sums(self, values: FloatArray) -> FloatArray:
        return np.add.reduceat(values, self.edges[:-1])

    def by_row(self, per_segment: FloatArray) -> FloatArray:
        return np.repeat(per_segment, self.sizes)

    def centred(self, values: FloatArray) -> FloatArray:
        return values - self.by_row(self.sums(values) / self.sizes)

    def project(self, values: FloatArray, regressor: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each segment's coefficient for `regressor`, and the sum of squares that it explains."""
        products, squares = self.sums(values * regressor), self.sums(regressor * regressor)
        coefficients = np.divide(products, squares, out=np.zeros(len(squares)), where=squares > 0)
        return coefficients, coefficients * products

    def without_lines(self, values: FloatArray) -> FloatArray:
        values = self.centred(values)
        return values - self.by_row(self.project(values, self.offsets)[0]) * self.offsets


@dataclass(frozen=True)
class LineFit:
    """Arrays have a value per segment, except `residuals`, which has one per row.

    Attributes:
        slopes: Zero where a level will do.
        amplitudes: The relative change of the cycle's amplitude; zero where it is as usual.
        scales: The noise's standard deviation: `scale`, unless the segment's clearly differs.
        noise_floor: A lower bound on those standard deviations.
    """

    pieces: Partition
    residuals: FloatArray
    slopes: FloatArray
    amplitudes: FloatArray
    scales: FloatArray
    scale: float
    ar1: AR1
    noise_floor: float

    @property
    def coefficients(self) -> int:
        return len(self.slopes) + int(np.count_nonzero([self.slopes, self.amplitudes]))

    def priors(self, values: FloatArray) -> SegmentPriors:
        """Empirical Bayes: each option's odds, updated by how many other segments took it."""
        taken = np.count_nonzero([self.slopes, self.amplitudes, self.scales - self.scale], axis=1)
        others = np.maximum([len(self.slopes) - taken - 1, taken - 1], 0)
        slope, amplitude, noise = np.log((others[0] + OPTION_ODDS) / (others[1] + 1))
        jumps = np.abs(np.diff(self.pieces.sums(values) / self.pieces.sizes))
        jump = float(np.median(jumps)) if len(jumps) >= MIN_JUMPS else 0.0
        return SegmentPriors(slope, amplitude, noise, jump)

    @cached_property
    def innovations(self) -> FloatArray:
        """In units of each segment's noise."""
        standardised = self.residuals / self.pieces.by_row(self.scales)
        return self.ar1.innovations(standardised, self.pieces.edges)


def fit_lines(
    pieces: Partition,
    gaps: FloatArray,
    values: FloatArray,
    cycle: FloatArray | None,
    noise_floor: float,
    correlation: float | None = None,
) -> LineFit:
    """`values` have the `cycle` taken out. A given `correlation` replaces the estimate."""
    residuals = pieces.centred(values)
    slopes, by_slope = pieces.project(residuals, pieces.offsets)
    amplitude = np.zeros(len(values)) if cycle is None else pieces.without_lines(cycle)
    amplitudes, by_amplitude = pieces.project(residuals, amplitude)

    def fitted(slopes: FloatArray, amplitudes: FloatArray) -> LineFit:
        left = residuals - pieces.by_row(slopes) * pieces.offsets
        left -= pieces.by_row(amplitudes) * amplitude
        return _with_noise(pieces, gaps, left, slopes, amplitudes, noise_floor, correlation)

    full = fitted(slopes, amplitudes)
    needed = (2 * OPTION_PENALTY + np.log(pieces.sizes)) * full.scales**2
    needed *= np.clip(full.ar1.variance_inflation, 1.0, pieces.sizes)
    return fitted(slopes * (by_slope > needed), amplitudes * (by_amplitude > needed))


def _with_noise(
    pieces: Partition,
    gaps: FloatArray,
    residuals: FloatArray,
    slopes: FloatArray,
    amplitudes: FloatArray,
    noise_floor: float,
    correlation: float | None,
) -> LineFit:
    dofs = np.maximum(pieces.sizes - 1.0 - (slopes != 0) - (amplitudes != 0), 0.0)
    fitted = int(len(residuals) - dofs.sum())
    if correlation is None:
        rough = _scales(pieces.sums(residuals**2), dofs, noise_floor)[0]
        ar1 = AR1.of(residuals / pieces.by_row(rough), gaps, pieces.edges, fitted)
    else:
        ar1 = AR1(correlation, gaps)
    squares = pieces.sums(ar1.innovations(residuals, pieces.edges) ** 2)
    scales, scale = _scales(squares, dofs, noise_floor)
    return LineFit(pieces, residuals, slopes, amplitudes, scales, scale, ar1, noise_floor)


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
