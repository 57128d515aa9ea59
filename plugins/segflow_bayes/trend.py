"""Bayesian linear regression per segment: y = level + slope · t + AR(1) noise.

Coefficients are normal and the variance inverse-gamma, so the evidence is Student-t. It is averaged
over having a slope or none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import segflow
from segflow import FloatArray, IntArray
from segflow_bayes.closed_form import ChannelEvidence, ClosedFormModel
from segflow_bayes.common.ar1 import LEAST_GAP, gaps_of
from segflow_bayes.common.arrays import in_batches
from segflow_bayes.common.channels import (
    LEAST_NOISE,
    Channel,
    residual_correlation,
    trimmed_variance,
)
from segflow_bayes.common.diagnostics import EXACT_RESOLUTIONS, WANDERS, check_innovations
from segflow_bayes.common.least_squares import fit_lines
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.running_totals import RunningTotals
from segflow_bayes.common.student import log_student

# The cap on ρ across a median gap. More persistent noise cannot be told from a changing trend.
MAX_CORRELATION = 0.8
# Degrees of freedom of the prior that ties a segment's noise variance to the series'.
PRIOR_DOF = 6.0
# Prior variances of a segment's level and its end-to-end rise, in units of the channel's variance.
LEVEL_VARIANCE = 1.0
RISE_VARIANCE = 4.0
# `floor` is phased in over this range of noise correlations, so that white noise gets none.
WANDERING_FROM, WANDERING_SPAN = 0.25, 0.2
# Too low a correlation invents changes, so it is raised by this many standard errors.
CAUTION = 1.5
# Second differences remove a linear trend, but a shorter series has too few of them.
MIN_ROWS_FOR_BENDS = 12
# Half the width of a normal distribution's central 90%, in standard deviations.
NORMAL_90 = 1.645
# Segments scored at once, which keeps the many temporary arrays small.
BATCH = 8192


class Trend(ClosedFormModel):
    """A straight line per segment, with correlated noise and priors scaled from the data.

    Args:
        floor: For series that wander, departures smaller than this share of the standard
            deviation count as noise. Lower it to find finer changes.
        noise: A known standard deviation of white noise. It makes the model exactly
            linear-Gaussian: no floor, no correlation and no outliers.
        outliers: Whether to leave out isolated spikes of one or two rows.
    """

    label = "trend"
    parameter_names = ("level", "rise")
    # A memory cap: each value takes over a dozen running totals.
    max_values = 10_000_000

    def __init__(self, floor: float = 0.2, noise: float | None = None, outliers: bool = True):
        if not 0 <= floor < np.inf or not (noise is None or 0 < noise < np.inf):
            raise segflow.SegflowError("floor must be 0 or more and noise above 0. Correct them.")
        super().__init__(outliers and noise is None)
        self.floor, self.noise = floor, noise

    def channel_evidence(self, channel: Channel) -> ChannelEvidence:
        return _TrendEvidence(channel, self.floor, self.noise)

    def describe(self, parts: Sequence[ChannelEvidence]) -> str:
        lines = "A straight line per segment"
        if self.noise is not None:
            return f"{lines}, with white noise of deviation {self.noise:g}"
        if any(isinstance(part, _TrendEvidence) and part.has_floor for part in parts):
            return (
                f"{lines}, with correlated noise that includes departures of up to "
                f"{self.floor:g} standard deviations of the series"
            )
        return f"{lines}, with noise that may be correlated"


def _noise_of(channel: Channel, floor: float) -> tuple[float, float, float]:
    """The floor's variance, then the variance and correlation of the noise with the floor added."""
    rows = len(channel.values)
    found = residual_correlation(channel)
    wanders = np.clip((found - WANDERING_FROM) / WANDERING_SPAN, 0.0, 1.0)
    jitter = max(floor * wanders, channel.resolution) ** 2
    correlation = float(np.clip(found + CAUTION / rows**0.5, 0.0, MAX_CORRELATION))
    is_long = rows >= MIN_ROWS_FOR_BENDS
    bends = np.diff(channel.values, 2 if is_long else 1)
    own = trimmed_variance(bends) / (2 * (1 - correlation) * (3 - correlation if is_long else 1))
    return jitter, own + jitter, correlation * own / (own + jitter)


class _Sums(NamedTuple):
    """Products of the whitened columns (ones, times and values), summed over each segment."""

    one_one: FloatArray
    one_time: FloatArray
    time_time: FloatArray
    one_value: FloatArray
    time_value: FloatArray
    value_value: FloatArray
    log_weights: FloatArray  # the whitening's log determinant


class _Line(NamedTuple):
    """Each segment's posterior. `*_prior` are precisions too; all are relative to the noise's."""

    level: FloatArray
    slope: FloatArray
    tilt: FloatArray  # how the level moves with the slope
    level_prior: float
    slope_prior: FloatArray
    level_precision: FloatArray
    slope_precision: FloatArray
    flat_squares: FloatArray  # what the level alone leaves unexplained
    squares: FloatArray


class _Regression(NamedTuple):
    """Each segment's log evidence with no slope and with one, and its line about `middle`."""

    flat: FloatArray
    sloped: FloatArray
    middle: FloatArray
    line: _Line


class _TrendEvidence(ChannelEvidence):
    """Whitening each row against the one before makes every sum a difference of running totals."""

    def __init__(self, channel: Channel, floor: float, noise: float | None) -> None:
        super().__init__(channel)
        self._is_exact = noise is not None
        times, values = channel.times, channel.values
        self._jitter, self._variance, correlation = 0.0, ((noise or 0.0) / channel.spread) ** 2, 0.0
        if noise is None:
            self._jitter, self._variance, correlation = _noise_of(channel, floor)
        self.has_floor = self._jitter > channel.resolution**2
        lag_weights = correlation ** np.maximum(np.diff(times, prepend=times[0]), LEAST_GAP)
        weights = 1 / np.sqrt(1 - lag_weights**2)
        ones = weights * (1 - lag_weights)
        times, values = (weights * (x - lag_weights * np.roll(x, 1)) for x in (times, values))
        terms = _Sums(
            one_one=ones * ones,
            one_time=ones * times,
            time_time=times * times,
            one_value=ones * values,
            time_value=times * values,
            # The floor is white jitter on every value, so it enters through its expected square.
            value_value=values * values + self._jitter * weights**2 * (1 + lag_weights**2),
            log_weights=np.log(weights),
        )
        self._totals = RunningTotals(np.stack(terms, axis=1))

    def log_evidence(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return in_batches(self._log_evidence, BATCH, starts, ends)

    def _log_evidence(self, starts: IntArray, ends: IntArray) -> FloatArray:
        fit = self._regress(starts, ends)
        return fit.sloped if self._is_exact else np.logaddexp(fit.flat, fit.sloped) - np.log(2)

    def predict(self, start: int, end: int, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        fit, variance, sloped = self._posterior(start, end)
        line = fit.line
        offsets = times - fit.middle - line.tilt
        spread = 1 + 1 / line.level_precision + sloped * offsets**2 / line.slope_precision
        return line.level + sloped * line.slope * offsets, np.sqrt(variance * spread)

    def diagnostics(self, name: str, edges: IntArray) -> list[str]:
        times, values, least = self.channel.times, self.channel.values, self.channel.resolution
        known = 0.0 if self._is_exact else None
        lines = fit_lines(Partition(times, edges), gaps_of(times), values, (), LEAST_NOISE, known)
        if np.abs(lines.residuals).max() < EXACT_RESOLUTIONS * least:
            return []
        if len(edges) > 2 and lines.ar1.correlation > MAX_CORRELATION and self.has_floor:
            return [WANDERS.format(name)]
        return check_innovations(name, lines.innovations, len(edges) > 2)

    def parameters(self, start: int, end: int) -> dict[str, segflow.Estimate]:
        fit, variance, _ = self._posterior(start, end)
        channel, line = self.channel, fit.line

        def estimate(mean: FloatArray, precision: FloatArray, unit: float, zero: float) -> tuple:
            reach = NORMAL_90 * np.sqrt(variance / precision)
            return tuple((zero + unit * (mean + side * reach)).item() for side in (0, -1, 1))

        level = estimate(line.level, line.level_precision, channel.spread, channel.centre)
        # The rise from end to end means the same in any time unit; a slope per second would not.
        duration = channel.times[end - 1] - channel.times[start]
        rise = estimate(line.slope, line.slope_precision, channel.spread * duration, 0.0)
        return {"level": segflow.Estimate(*level), "rise": segflow.Estimate(*rise)}

    def _posterior(self, start: int, end: int) -> tuple[_Regression, float, float]:
        """One segment's fit, its noise variance, and the chance that it has a slope."""
        fit = self._regress(np.array([start]), np.array([end]))
        prior = self._variance
        if self._is_exact:
            return fit, prior, 1.0
        variance = (PRIOR_DOF * prior + fit.line.squares.item()) / (PRIOR_DOF + end - start - 2)
        return fit, variance, np.exp(fit.sloped - np.logaddexp(fit.flat, fit.sloped)).item()

    def _regress(self, starts: IntArray, ends: IntArray) -> _Regression:
        opening, closing = self.channel.times[starts], self.channel.times[ends - 1]
        middle = (opening + closing) / 2
        sums = self._sums(starts, ends, opening, middle)
        line = _solve(sums, closing - opening, self._variance)
        flat, sloped = self._evidences(line, (ends - starts).astype(float), sums.log_weights)
        return _Regression(flat, sloped, middle, line)

    def _sums(
        self, starts: IntArray, ends: IntArray, opening: FloatArray, middle: FloatArray
    ) -> _Sums:
        """Each segment's sums, with time counted from its `middle`."""
        # A segment's first row has no predecessor, so it is added unwhitened.
        rest = _Sums(*self._totals.between(starts + 1, ends))
        time, value = opening - middle, self.channel.values[starts]
        return _Sums(
            one_one=rest.one_one + 1,
            one_time=rest.one_time - middle * rest.one_one + time,
            time_time=(
                rest.time_time - middle * (2 * rest.one_time - middle * rest.one_one) + time**2
            ),
            one_value=rest.one_value + value,
            time_value=rest.time_value - middle * rest.one_value + time * value,
            value_value=rest.value_value + value**2 + self._jitter,
            log_weights=rest.log_weights,
        )

    def _evidences(
        self, line: _Line, counts: FloatArray, log_weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The log evidence with no slope and with one, with an Occam factor per coefficient."""
        squares, variance = np.stack([line.flat_squares, line.squares]), self._variance
        if self._is_exact:
            flat, sloped = -0.5 * (squares / variance + counts * np.log(2 * np.pi * variance))
        else:
            flat, sloped = log_student(squares, counts, variance, PRIOR_DOF)
        shared = log_weights + 0.5 * np.log(line.level_prior / line.level_precision)
        slope_occam = 0.5 * np.log(line.slope_prior / line.slope_precision)
        return flat + shared, sloped + shared + slope_occam


def _solve(sums: _Sums, durations: FloatArray, variance: float) -> _Line:
    """The normal equations, by eliminating the level and then solving for the slope."""
    level_prior = variance / LEVEL_VARIANCE
    slope_prior = variance * np.maximum(durations, 1.0) ** 2 / RISE_VARIANCE
    level_precision = sums.one_one + level_prior
    level, tilt = sums.one_value / level_precision, sums.one_time / level_precision
    slope_precision = np.maximum(sums.time_time - sums.one_time * tilt, 0.0) + slope_prior
    slope = (sums.time_value - sums.one_time * level) / slope_precision
    flat_squares = np.maximum(sums.value_value - sums.one_value * level, 0.0)
    return _Line(
        level=level,
        slope=slope,
        tilt=tilt,
        level_prior=level_prior,
        slope_prior=slope_prior,
        level_precision=level_precision,
        slope_precision=slope_precision,
        flat_squares=flat_squares,
        squares=np.maximum(flat_squares - slope**2 * slope_precision, 0.0),
    )
