"""Seasonal cycles for given cuts: forward selection from the periodogram, with backfitting."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from segflow import FloatArray
from segflow_bayes.auto import overrides
from segflow_bayes.auto.components import periodogram
from segflow_bayes.auto.components.profiles import Cycle, PhaseBins
from segflow_bayes.auto.noise.ar_p import fit_ar_p
from segflow_bayes.auto.priors import CYCLE_PENALTY, ENOUGH_PERIODS, FEW_PERIODS_PENALTY
from segflow_bayes.common.ar1 import AR1
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.signals import Signal

MAX_CYCLES = 5
# An unmodelled step makes spurious low-frequency peaks. So after a rejected peak, only periods
# MISS_RATIO times shorter are tried, and the search ends at MAX_MISSES rejections.
MAX_MISSES, MISS_RATIO = 2, 3.0
MIN_ROWS = 12
# One refit moves a frequency by at most this many cycles per series.
MAX_DRIFT = 0.3
# Fitting stops when a sweep gains less than this many nats.
SETTLED, MAX_SWEEPS = 0.5, 12
# A Fourier profile with a penalty over this is also tried as a piecewise-linear one.
SIMPLE_PENALTY = 25.0
# A cycle that repeats this often cannot be mistaken for steps or a drift.
MANY_PERIODS = 20

_log_posterior = attrgetter("log_posterior")


@dataclass(frozen=True)
class Periods:
    """In median gaps. If `given` is not None, those are the periods and no others are sought."""

    given: Sequence[float] | None
    calendar: Sequence[float]


class _Fit(NamedTuple):
    """`values` are what the cycles leave, and `residuals` the same, scaled to one variance."""

    cycles: tuple[Cycle, ...]
    values: FloatArray
    residuals: FloatArray
    ar1: AR1
    variance: float
    log_posterior: float

    def spectrum(self, frequencies: FloatArray) -> FloatArray:
        return self.variance * self.ar1.spectrum(frequencies)

    def with_ar_p(self) -> float:
        ar_p = fit_ar_p(self.residuals)
        return self.log_posterior + (ar_p.gain if ar_p else 0.0)


def sum_cycles(cycles: Sequence[Cycle], times: FloatArray) -> FloatArray | None:
    return sum((cycle(times) for cycle in cycles[1:]), cycles[0](times)) if cycles else None


def seasonal_penalty(cycles: Sequence[Cycle], signal: Signal) -> float:
    """The cycles' penalty. A fitted period is one of about `rows` choices; a fixed one, fewer."""
    rows, span, penalty = len(signal), signal.times[-1] - signal.times[0] + 1, 0.0
    for cycle in cycles:
        penalty += CYCLE_PENALTY + cycle.penalty
        if cycle.is_round:
            penalty += np.log(min(cycle.period**2, rows))
        else:
            lacking = max(ENOUGH_PERIODS - span / cycle.period, 0.0)
            penalty += np.log(rows) + FEW_PERIODS_PENALTY * lacking
    return float(penalty)


class CycleFitter:
    """Backfitting: each cycle, and the segments' lines, are fitted to the others' residuals."""

    def __init__(
        self, signal: Signal, pieces: Partition, periods: Periods, noise_floor: float
    ) -> None:
        self._signal, self._times, self._pieces = signal, signal.times, pieces
        self._periods, self._noise_floor = periods, noise_floor
        self._span = signal.times[-1] - signal.times[0] + 1

    def fit(self, residuals: FloatArray, known: Sequence[Cycle]) -> tuple[Cycle, ...]:
        """`residuals` are what the `known` cycles leave."""
        fit = self._evaluate(tuple(known), residuals)
        if self._periods.given is not None:
            for period in self._periods.given[len(known) :]:
                fit = self._add(fit, period, is_round=True)
            return self._backfit(fit).cycles
        if len(residuals) < MIN_ROWS:
            return ()
        fit = self._prune(self._backfit(fit))
        longest, misses = self._span, 0
        while len(fit.cycles) < MAX_CYCLES and misses < MAX_MISSES:
            found = [cycle.period for cycle in fit.cycles]
            weighted = self._pieces.weighted(fit.values)
            peak = periodogram.peak_period(self._times, weighted, fit.spectrum, found, longest)
            if peak is None:
                break
            tried = self._best_near(fit, peak)
            if tried.log_posterior > fit.log_posterior + SETTLED:
                fit = self._prune(self._backfit(tried))
            else:
                longest, misses = peak / MISS_RATIO, misses + 1
        # A resonant AR(p) also has a spectral peak, so each cycle must beat that too.
        for number in reversed(range(len(fit.cycles))) if self._signal.is_even else ():
            tried = self._without(fit, number)
            if fit.residuals.var() > (1 - overrides.CLEAR_CYCLE_SHARE) * tried.residuals.var():
                fit = max(fit, tried, key=_Fit.with_ar_p)
        return fit.cycles

    def _without(self, fit: _Fit, number: int) -> _Fit:
        others = fit.cycles[:number] + fit.cycles[number + 1 :]
        return self._evaluate(others, fit.values + fit.cycles[number](self._times))

    def _best_near(self, fit: _Fit, peak: float) -> _Fit:
        free, span = self._add(fit, peak, is_round=False), periodogram.covered_time(self._times)
        natural = [*self._periods.calendar, *(cycle.period for cycle in fit.cycles)]
        rounded = periodogram.round_periods(free.cycles[-1].period, self._span, natural)
        tried = [free, *(self._add(fit, period, is_round=True) for period in rounded)]
        allows = partial(overrides.jumps_repeat_enough, span=span, natural=natural)
        allowed = [x for x in tried if x.cycles[-1].is_smooth or allows(x.cycles[-1].period)]
        return max(allowed, key=_log_posterior, default=fit)

    def _add(self, fit: _Fit, period: float, is_round: bool) -> _Fit:
        """With one more cycle, last, whose profile is a Fourier series or piecewise linear."""
        bins = self._bins(fit.values, period, is_round)
        # The residuals still hold the cycle, so the first noise variance is from differences.
        variance = max(float(np.square(np.diff(fit.residuals)).mean()) / 2, self._noise_floor**2)
        variances = np.full(len(bins.harmonics), min(variance, fit.variance))
        smooth = self._backfit(self._with(fit, bins.fourier(variances)), only_last=True)
        fourier = smooth.cycles[-1]
        if fourier.penalty < SIMPLE_PENALTY:
            return smooth
        values = smooth.values + fourier(self._times)
        bins = self._bins(values, fourier.period, is_round)
        jumpy = self._with(fit, bins.pieces(variance))
        return max(smooth, self._backfit(jumpy, only_last=True), key=_log_posterior)

    def _bins(self, values: FloatArray, period: float, is_round: bool) -> PhaseBins:
        return PhaseBins(self._times, values, period, is_round, self._pieces.weights)

    def _with(self, fit: _Fit, cycle: Cycle) -> _Fit:
        return self._evaluate((*fit.cycles, cycle), fit.values - cycle(self._times))

    def _backfit(self, fit: _Fit, only_last: bool = False) -> _Fit:
        numbers = range(len(fit.cycles))
        for _ in range(MAX_SWEEPS):
            before = fit.log_posterior
            for number in numbers[-1:] if only_last else numbers:
                fit = max(fit, self._refit(fit, number), key=_log_posterior)
            if fit.log_posterior < before + SETTLED:
                break
        return fit

    def _refit(self, fit: _Fit, number: int) -> _Fit:
        old, times = fit.cycles[number], self._times
        values, period = fit.values + old(times), old.period
        if old.is_smooth and not old.is_round:
            # One Gauss-Newton step in frequency, of less than the peak's width.
            regressor = self._pieces.without_lines(old.rate(times) * (times - times.mean()))
            regressor = self._pieces.standardised(regressor)
            step = float(regressor @ fit.residuals) / (float(regressor @ regressor) or 1.0)
            frequency = 1 / period + np.clip(step * self._span, -MAX_DRIFT, MAX_DRIFT) / self._span
            period = 1 / float(np.clip(frequency, periodogram.MIN_CYCLES / self._span, 0.5))
        bins = self._bins(values, period, old.is_round)
        variances = fit.spectrum(bins.harmonics / period)
        new = bins.fourier(variances) if old.is_smooth else bins.pieces(float(variances[0]))
        cycles = (*fit.cycles[:number], new, *fit.cycles[number + 1 :])
        return self._evaluate(cycles, values - new(times))

    def _prune(self, fit: _Fit) -> _Fit:
        """Backward elimination. A cycle whose period is a multiple may absorb the one dropped."""
        for number in reversed(range(len(fit.cycles))):
            tried = self._without(fit, number)
            multiples = np.array([x.period for x in tried.cycles]) / fit.cycles[number].period
            if ((np.abs(multiples - multiples.round()) < 0.01) & (multiples > 0.5)).any():
                tried = self._backfit(tried)
            fit = max(fit, tried, key=_log_posterior)
        return fit

    def _evaluate(self, cycles: tuple[Cycle, ...], values: FloatArray) -> _Fit:
        values, edges = self._pieces.without_lines(values), self._pieces.edges
        residuals = self._pieces.standardised(values)
        ar1 = AR1.of(residuals, self._signal.gaps, edges, 0)
        mean_square = float(np.square(ar1.innovations(residuals, edges)).mean())
        variance = max(mean_square, self._noise_floor**2)
        rows = len(values)
        penalty = seasonal_penalty(cycles, self._signal)
        log_posterior = -rows / 2 * np.log(variance) + ar1.gain - penalty
        return _Fit(cycles, values, residuals, ar1, variance, float(log_posterior))
