"""A Bayesian linear trend per segment."""

from typing import NamedTuple

import numpy as np

import segflow
from segflow import FloatArray, IntArray
from segflow_bayes.channels import Channel, residual_correlation, trimmed_variance
from segflow_bayes.evidence import ChannelEvidence, ClosedFormModel, log_student

# Across one typical gap. Noise that is more persistent cannot be told from a changing trend.
MAX_CORRELATION = 0.8
# How firmly a segment's noise is tied to the whole series', in rows' worth of data.
FREEDOM = 6.0
# Prior variances, in squared spreads, of a segment's level and of its rise from end to end.
LEVEL_VARIANCE = 1.0
RISE_VARIANCE = 4.0
NORMAL_90 = 1.645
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
    max_values = 10_000_000

    def __init__(self, floor: float = 0.2, noise: float | None = None, outliers: bool = True):
        if not 0 <= floor < np.inf or not (noise is None or 0 < noise < np.inf):
            raise segflow.SegflowError("floor must be 0 or more and noise above 0. Correct them.")
        super().__init__(outliers and noise is None)
        self.floor, self.noise = floor, noise

    def channel_evidence(self, channel: Channel) -> ChannelEvidence:
        return _TrendEvidence(channel, self.floor, self.noise)


def _noise_of(channel: Channel, floor: float) -> tuple[float, float, float]:
    """The floor's variance, then the variance and correlation of the noise with the floor added."""
    rows = len(channel.values)
    found = residual_correlation(channel)
    wanders = np.clip((found - 0.25) / 0.2, 0.0, 1.0)
    jitter = max(floor * wanders, channel.resolution) ** 2
    # Too low a correlation invents changes, so the estimate is raised by its standard error.
    correlation = float(np.clip(found + 1.5 / rows**0.5, 0.0, MAX_CORRELATION))
    # Second differences are blind to the trend, but a very short series has too few of them.
    bends = np.diff(channel.values, 2 if rows >= 12 else 1)
    own = trimmed_variance(bends) / (2 * (1 - correlation) * (3 - correlation if rows >= 12 else 1))
    return jitter, own + jitter, correlation * own / (own + jitter)


class _Regression(NamedTuple):
    """Posterior of level (at `middle`) and slope. Each has one value per segment."""

    flat: FloatArray  # log evidence with no slope
    sloped: FloatArray
    middle: FloatArray
    level: FloatArray
    slope: FloatArray
    level_precision: FloatArray
    slope_precision: FloatArray
    tilt: FloatArray  # how the level moves with the slope
    squares: FloatArray


class _TrendEvidence(ChannelEvidence):
    """Whitening each row against the one before makes every sum a difference of running totals."""

    def __init__(self, channel: Channel, floor: float, noise: float | None) -> None:
        super().__init__(channel)
        self._is_exact = noise is not None
        times, values = channel.times, channel.values
        self._jitter, self._variance, correlation = 0.0, ((noise or 0.0) / channel.spread) ** 2, 0.0
        if noise is None:
            self._jitter, self._variance, correlation = _noise_of(channel, floor)
        # Rows that share a time still carry their own measurement error.
        carried = correlation ** np.maximum(np.diff(times, prepend=times[0]), 0.5)
        weights = 1 / np.sqrt(1 - carried**2)
        ones = weights * (1 - carried)
        slopes, targets = (weights * (x - carried * np.roll(x, 1)) for x in (times, values))
        # The floor is white jitter on every value, so it enters through its expected square.
        terms = [
            *(ones * ones, ones * slopes, slopes * slopes, ones * targets, slopes * targets),
            targets * targets + self._jitter * weights**2 * (1 + carried**2),
            np.log(weights),
        ]
        self._totals = _RunningTotals(np.stack(terms, axis=1))

    def log_evidence(self, starts: IntArray, ends: IntArray) -> FloatArray:
        evidence = np.empty(len(starts))
        for first in range(0, len(starts), BATCH):
            batch = slice(first, first + BATCH)
            fit = self._regress(starts[batch], ends[batch])
            either = np.logaddexp(fit.flat, fit.sloped) - np.log(2)
            evidence[batch] = fit.sloped if self._is_exact else either
        return evidence

    def predict(self, start: int, end: int, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        fit, variance, sloped = self._posterior(start, end)
        offsets = times - fit.middle - fit.tilt
        spread = 1 + 1 / fit.level_precision + sloped * offsets**2 / fit.slope_precision
        return fit.level + sloped * fit.slope * offsets, np.sqrt(variance * spread)

    def parameters(self, start: int, end: int) -> dict[str, segflow.Estimate]:
        fit, variance, _ = self._posterior(start, end)
        channel = self.channel

        def estimate(mean: FloatArray, precision: FloatArray, unit: float, zero: float) -> tuple:
            reach = NORMAL_90 * np.sqrt(variance / precision)
            return tuple(float(zero + unit * (mean + side * reach)) for side in (0, -1, 1))

        level = estimate(fit.level, fit.level_precision, channel.spread, channel.centre)
        # The rise from end to end means the same in any time unit; a slope per second would not.
        duration = channel.times[end - 1] - channel.times[start]
        rise = estimate(fit.slope, fit.slope_precision, channel.spread * duration, 0.0)
        return {"level": segflow.Estimate(*level), "rise": segflow.Estimate(*rise)}

    def _posterior(self, start: int, end: int) -> tuple[_Regression, float, float]:
        """One segment's fit, its noise variance, and the chance that it has a slope."""
        fit = _Regression(*(part[0] for part in self._regress(np.array([start]), np.array([end]))))
        prior = self._variance
        if self._is_exact:
            return fit, prior, 1.0
        variance = (FREEDOM * prior + fit.squares) / (FREEDOM + end - start - 2)
        return fit, float(variance), float(np.exp(fit.sloped - np.logaddexp(fit.flat, fit.sloped)))

    def _regress(self, starts: IntArray, ends: IntArray) -> _Regression:
        times, first = self.channel.times, self.channel.values[starts]
        opening, closing = times[starts], times[ends - 1]
        middle, counts = (opening + closing) / 2, (ends - starts).astype(float)
        # A segment's first row has no predecessor, so it enters unwhitened.
        oo, ot, tt, oy, ty, yy, log_weights = self._totals.between(starts + 1, ends)
        lead = opening - middle
        tt = tt - middle * (2 * ot - middle * oo) + lead**2
        ot, ty = ot - middle * oo + lead, ty - middle * oy + lead * first
        oy, yy = oy + first, yy + first**2 + self._jitter

        level_prior = self._variance / LEVEL_VARIANCE
        slope_prior = self._variance * np.maximum(closing - opening, 1.0) ** 2 / RISE_VARIANCE
        level_precision = oo + 1 + level_prior
        level, tilt = oy / level_precision, ot / level_precision
        slope_precision = np.maximum(tt - ot * tilt, 0.0) + slope_prior
        slope = (ty - ot * level) / slope_precision
        flat_squares = np.maximum(yy - oy * level, 0.0)
        squares = np.maximum(flat_squares - slope**2 * slope_precision, 0.0)

        both = np.stack([flat_squares, squares])
        if self._is_exact:
            flat, sloped = -0.5 * (
                both / self._variance + counts * np.log(2 * np.pi * self._variance)
            )
        else:
            flat, sloped = log_student(both, counts, self._variance, FREEDOM)
        shared = log_weights + 0.5 * np.log(level_prior / level_precision)
        sloped = sloped + shared + 0.5 * np.log(slope_prior / slope_precision)
        precisions = (level_precision, slope_precision)
        return _Regression(flat + shared, sloped, middle, level, slope, *precisions, tilt, squares)


class _RunningTotals:
    """Cumulative sums with their rounding errors kept, so short sums stay exact in long series."""

    def __init__(self, terms: FloatArray) -> None:
        self._sums = np.zeros((len(terms) + 1, terms.shape[1]))
        np.cumsum(terms, axis=0, out=self._sums[1:])
        self._errors = np.zeros_like(self._sums)
        np.cumsum(terms - np.diff(self._sums, axis=0), axis=0, out=self._errors[1:])

    def between(self, starts: IntArray, ends: IntArray) -> FloatArray:
        totals = self._sums.take(ends, axis=0) - self._sums.take(starts, axis=0)
        totals += self._errors.take(ends, axis=0) - self._errors.take(starts, axis=0)
        return np.ascontiguousarray(totals.T)
