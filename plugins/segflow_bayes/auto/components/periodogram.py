"""Candidate periods: peaks of the periodogram, and the calendar or integer periods near them."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import next_fast_len, rfft

from segflow import FloatArray

# The series must hold this many periods of a cycle.
MIN_CYCLES = 2.0
# In `covered_time`, a gap is capped at this share of the number of rows, in median gaps.
LONG_GAP_SHARE = 0.05
# Frequencies tried per Fourier frequency.
OVERSAMPLING = 3
# Uneven rows are binned on a grid of at most so many cells per row; a longer span wraps round.
MAX_CELLS_PER_ROW = 16
# A peak is compared with the median power of this many Fourier frequencies around it.
BAND = 16
# Of peaks with this share of the top power, take the lowest frequency: others may be harmonics.
FUNDAMENTAL_SHARE = 0.5
# A peak within this many Fourier frequencies of a known cycle is a sideband of that cycle.
SIDEBAND = 2.5
# A calendar or integer period is tried if its phase drifts from the peak's by under this many
# cycles over the series. The peak may be any of its harmonics up to MAX_MULTIPLE.
ROUND_DRIFT = 0.4
MAX_MULTIPLE = 8
# With few periods the peak is imprecise, so only these multiples are tried, as in a day or a week.
SLOW_MULTIPLES = (1, 7)
SLOW_HARMONICS = (1, 2, 3)
DAY = 86_400.0
CALENDAR = {"hourly": 3_600.0, "daily": DAY, "weekly": 7 * DAY, "yearly": 365.25 * DAY}


def covered_time(times: FloatArray) -> float:
    """The span of `times`, with long gaps cut short."""
    gaps = np.diff(times)
    return float(np.minimum(gaps, max(LONG_GAP_SHARE * len(times), 1.0)).sum()) + 1


def peak_period(
    times: FloatArray,
    residuals: FloatArray,
    spectrum: Callable[[FloatArray], FloatArray],
    known: Sequence[float],
    longest: float,
) -> float | None:
    """The period of a peak that stands above its neighbours and the noise's `spectrum`, if any."""
    covered = covered_time(times)
    step = 1.0 if np.abs(times - times.round()).max() < 0.25 else 0.5
    cells = np.round((times - times[0]) / step).astype(np.int64)
    size = next_fast_len(OVERSAMPLING * min(int(cells[-1]) + 1, MAX_CELLS_PER_ROW * len(times)))
    power = np.abs(rfft(np.bincount(cells % size, residuals), size)) ** 2
    frequencies = np.arange(len(power)) / (size * step)
    is_wanted = (frequencies >= MIN_CYCLES / covered) & (frequencies <= 0.5)
    frequencies, power = frequencies[is_wanted], power[is_wanted]
    if len(power) < 2:
        return None
    band = int(np.clip(BAND * size * step / covered, 1, len(power)))
    starts = np.append(np.arange(0, len(power) - band, max(band // 2, 1)), len(power) - band)
    windows = np.lib.stride_tricks.sliding_window_view(power, band)[starts]
    medians = np.partition(windows, band // 2, axis=1)[:, band // 2]
    background = np.interp(np.arange(len(power)), starts + band / 2, medians) / np.log(2)
    around = np.pad(power, 1)
    is_peak = (power >= around[2:]) & (power >= around[:-2])
    is_peak &= (power > np.log(len(times)) * background) & (frequencies > 1 / longest)
    by_chance = np.log(len(times)) * len(times) * spectrum(frequencies[is_peak])
    is_peak[is_peak] = power[is_peak] > by_chance
    for period in known:
        # A long period's harmonics are dense, so only its fundamental is ruled out.
        is_quick = covered / period > BAND
        harmonics = np.maximum((frequencies * period).round(), 1) if is_quick else 1
        is_peak &= np.abs(frequencies - harmonics / period) > SIDEBAND / covered
    if not is_peak.any():
        return None
    frequencies, power = frequencies[is_peak], power[is_peak]
    lowest = frequencies[power >= FUNDAMENTAL_SHARE * power.max()][0]
    # Gaps and uneven weights give a peak side lobes, nearer than any two of its harmonics.
    is_near = np.abs(frequencies / lowest - 1) < 1 / MAX_MULTIPLE
    return float(1 / frequencies[is_near][power[is_near].argmax()])


def round_periods(period: float, span: float, natural: Sequence[float]) -> list[float]:
    """The multiple of a `natural` period, or the whole number of rows, that `period` may be."""

    def is_near(tried: float, harmonic: int) -> bool:
        return abs(harmonic / tried - 1 / period) * span < ROUND_DRIFT

    # In a series of few periods, any period is near a whole number, and near some multiple.
    is_precise = period / span < ROUND_DRIFT / 2
    for unit in natural:
        for harmonic in range(1, MAX_MULTIPLE + 1):
            tried = unit * round(harmonic * period / unit)
            multiple = round(tried / unit)
            is_simple = harmonic == 1 or multiple <= MAX_MULTIPLE
            is_simple &= is_precise or multiple in SLOW_MULTIPLES
            if tried and is_simple and is_near(tried, harmonic) and MIN_CYCLES * tried <= span:
                return [tried]
    return [float(round(period))] if is_precise and is_near(round(period), 1) else []


def slow_harmonics(times: FloatArray, values: FloatArray, periods: Sequence[float]) -> FloatArray:
    """The periods' first harmonics, fitted with a polynomial of too low a degree to mimic them."""
    span = times[-1] - times[0] + 1
    angles = 2 * np.pi * np.outer(times, np.outer(1 / np.array(periods), SLOW_HARMONICS))
    fourier = np.hstack([np.cos(angles), np.sin(angles)])
    trend = legvander(
        2 * (times - times[0]) / span - 1, int(covered_time(times) / max(periods)) + 1
    )
    design = np.hstack([fourier, trend])
    weights = np.linalg.lstsq(design.T @ design, design.T @ values, rcond=None)[0]
    return fourier @ weights[: fourier.shape[1]]
