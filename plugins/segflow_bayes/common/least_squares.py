"""Point estimates for given cuts: each segment's line, and the noise about the lines."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.common.ar1 import Memory

# The prior odds against a segment's having a slope, its own swing of the cycle, or its own noise.
# Each is unusual, so that a plain step is nearly as cheap as if steps were all there could be.
OPTION_ODDS = 9
# From this many cuts on, they show how far a level jumps.
MIN_JUMPS = 8
OPTION_PRICE = float(np.log(OPTION_ODDS))


class Priors(NamedTuple):
    """The log odds against each option, and how far a level usually jumps; 0 if unknown."""

    slope: float = OPTION_PRICE
    swing: float = OPTION_PRICE
    noise: float = OPTION_PRICE
    jump: float = 0.0


class Pieces:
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

    def project(self, values: FloatArray, column: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each segment's coefficient for `column`, and the sum of squares that it explains."""
        products, squares = self.sums(values * column), self.sums(column * column)
        coefficients = np.divide(products, squares, out=np.zeros(len(squares)), where=squares > 0)
        return coefficients, coefficients * products

    def without_lines(self, values: FloatArray) -> FloatArray:
        values = self.centred(values)
        return values - self.by_row(self.project(values, self.offsets)[0]) * self.offsets


@dataclass(frozen=True)
class Lines:
    """Arrays have a value per segment, except `residuals`, which has one per row.

    Attributes:
        slopes: Zero where a level will do.
        swings: The share of the cycle that the segment adds to it; zero where it adds none.
        scales: The noise's deviation, which is `scale` unless the segment's clearly differs.
        least: No noise counts as less.
    """

    pieces: Pieces
    residuals: FloatArray
    slopes: FloatArray
    swings: FloatArray
    scales: FloatArray
    scale: float
    memory: Memory
    least: float

    @property
    def coefficients(self) -> int:
        return len(self.slopes) + int(np.count_nonzero([self.slopes, self.swings]))

    def priors(self, values: FloatArray) -> Priors:
        """As the other segments suggest: among many plain steps, a slope is rarer still."""
        taken = np.count_nonzero([self.slopes, self.swings, self.scales - self.scale], axis=1)
        others = np.maximum([len(self.slopes) - taken - 1, taken - 1], 0)
        slope, swing, noise = np.log((others[0] + OPTION_ODDS) / (others[1] + 1))
        jumps = np.abs(np.diff(self.pieces.sums(values) / self.pieces.sizes))
        return Priors(
            slope, swing, noise, float(np.median(jumps)) if len(jumps) >= MIN_JUMPS else 0.0
        )

    @cached_property
    def innovations(self) -> FloatArray:
        """In units of each segment's noise."""
        standardised = self.residuals / self.pieces.by_row(self.scales)
        return self.memory.innovations(standardised, self.pieces.edges)


def fit_lines(
    pieces: Pieces,
    gaps: FloatArray,
    values: FloatArray,
    cycle: FloatArray | None,
    least: float,
    correlation: float | None = None,
) -> Lines:
    """`values` are already less the `cycle`, and no noise counts as under `least`."""
    residuals = pieces.centred(values)
    slopes, by_slope = pieces.project(residuals, pieces.offsets)
    swing = np.zeros(len(values)) if cycle is None else pieces.without_lines(cycle)
    swings, by_swing = pieces.project(residuals, swing)

    def fitted(slopes: FloatArray, swings: FloatArray) -> Lines:
        left = residuals - pieces.by_row(slopes) * pieces.offsets - pieces.by_row(swings) * swing
        return _with_noise(pieces, gaps, left, slopes, swings, least, correlation)

    full = fitted(slopes, swings)
    needed = (2 * OPTION_PRICE + np.log(pieces.sizes)) * full.scales**2
    needed *= np.clip(full.memory.inflation, 1.0, pieces.sizes)
    return fitted(slopes * (by_slope > needed), swings * (by_swing > needed))


def _with_noise(
    pieces: Pieces,
    gaps: FloatArray,
    residuals: FloatArray,
    slopes: FloatArray,
    swings: FloatArray,
    least: float,
    correlation: float | None,
) -> Lines:
    freedoms = np.maximum(pieces.sizes - 1.0 - (slopes != 0) - (swings != 0), 0.0)
    fitted = int(len(residuals) - freedoms.sum())
    if correlation is None:
        rough = _scales(pieces.sums(residuals**2), freedoms, least)[0]
        memory = Memory.of(residuals / pieces.by_row(rough), gaps, pieces.edges, fitted)
    else:
        memory = Memory(correlation, gaps)
    squares = pieces.sums(memory.innovations(residuals, pieces.edges) ** 2)
    scales, scale = _scales(squares, freedoms, least)
    return Lines(pieces, residuals, slopes, swings, scales, scale, memory, least)


def _scales(squares: FloatArray, freedoms: FloatArray, least: float) -> tuple[FloatArray, float]:
    """Each segment's deviation, and the one that most rows share."""
    variances = np.maximum(squares / np.maximum(freedoms, 1.0), least**2)
    order = np.argsort(variances)
    usual = variances[order[np.searchsorted(freedoms[order].cumsum(), freedoms.sum() / 2)]]
    ratios = variances / usual
    gains = freedoms / 2 * (ratios - 1 - np.log(ratios))
    is_own = gains > OPTION_PRICE + np.log1p(freedoms) / 2
    shared = max(squares[~is_own].sum() / max(freedoms[~is_own].sum(), 1.0), least**2)
    return np.sqrt(np.where(is_own, variances, shared)), float(shared**0.5)
