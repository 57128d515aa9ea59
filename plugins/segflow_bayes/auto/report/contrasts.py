"""Contrasts: how each feature of a channel differs across a cut, as a z-score and in words."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft

from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.components.transforms import Transform
from segflow_bayes.auto.report.words import duration, from_to, number, percents, time_unit
from segflow_bayes.common.channels import LEAST_NOISE
from segflow_bayes.common.least_squares import LineFit, Partition, fit_lines
from segflow_bayes.common.signals import Signal

# A segment oscillates if this share of its variance lies within this ratio of its peak's frequency,
# and it holds so many of those cycles.
PEAK_SHARE, PEAK_RATIO, PEAK_CYCLES = 0.3, 1.15, 3
# A feature is named if it changed by this many standard errors.
CLEAR = 3.5
TINY = 1e-300


class Contrast(NamedTuple):
    """One feature: its change in standard errors at each cut, and the words for a given cut."""

    errors: FloatArray
    words: Callable[[int], str]


def _errors(values: FloatArray, variances: FloatArray) -> FloatArray:
    return np.abs(np.diff(values)) / np.sqrt(variances[:-1] + variances[1:] + TINY)


def line_contrasts(
    trajectory: Trajectory,
    signal: Signal,
    edges: IntArray,
    transform: Transform,
    cycle: FloatArray | None = None,
    correlation: float | None = None,
    bend: Callable[[FloatArray], FloatArray] = np.zeros_like,
) -> Iterator[Contrast]:
    """Level, slope, spread and amplitude. `signal` is transformed, and less `cycle` and `bend`."""
    pieces = Partition(signal.times, edges)
    noise_floor = LEAST_NOISE * signal.values.std() or 1e-150
    lines = fit_lines(pieces, signal.gaps, signal.values, cycle, noise_floor, correlation)
    variances = lines.scales**2 * np.clip(lines.ar1.variance_inflation, 1.0, pieces.sizes)
    levels = pieces.sums(signal.values) / pieces.sizes
    by_slope = variances / np.maximum(pieces.sums(pieces.offsets**2), TINY**0.5)

    # Both lines are evaluated at the later segment's first row.
    ahead = pieces.offsets[edges[1:-1]]
    behind = pieces.offsets[edges[1:-1] - 1] + signal.gaps[edges[1:-1]]
    before, after = levels[:-1] + lines.slopes[:-1] * behind, levels[1:] + lines.slopes[1:] * ahead
    own, tilted = variances / pieces.sizes, by_slope * (lines.slopes != 0)
    step_variance = own[:-1] + own[1:] + tilted[:-1] * behind**2 + tilted[1:] * ahead**2
    # A misplaced kink leaves a gap of about the noise between its lines, which looks like a step.
    kinks = _errors(lines.slopes, by_slope)
    step_variance += (kinks > CLEAR) * lines.scales[1:] ** 2 / 2
    at = signal.times[edges[1:-1]]
    bent, bending = bend(at), bend(at + 0.5) - bend(at - 0.5)
    low, high = transform.backward(before + bent), transform.backward(after + bent)

    def level(cut: int) -> str:
        step = high[cut] - low[cut]
        is_relative = transform.name == "log" and low[cut] > 0
        percent = f"{number(100 * abs(step / low[cut]), 10)}%" if is_relative else ""
        size = percent or number(abs(step), step)
        return f"level {'up' if step > 0 else 'down'} by {size} ({from_to(low[cut], high[cut])})"

    # Under correlated noise, the first difference at a cut can show a step better than the means.
    moves = np.diff(signal.values)[edges[1:-1] - 1] - lines.slopes[:-1] * signal.gaps[edges[1:-1]]
    scales = np.maximum(lines.scales[:-1], lines.scales[1:])
    usual = 2 * (1 - lines.ar1.lag_weights()[edges[1:-1]]) * scales**2
    step = after - before
    by_lines = np.abs(step) / np.sqrt(step_variance + TINY)
    yield Contrast(np.maximum(by_lines, moves * np.sign(step) / np.sqrt(usual)), level)
    name, length = time_unit(trajectory, signal)

    def slope(cut: int) -> str:
        slopes = (lines.slopes[cut : cut + 2] + bending[cut]) * length
        if transform.name == "log":
            return f"growth {percents(*np.expm1(slopes))} per {name}"
        stretch = 2 * (before[cut] + bent[cut]) if transform.name == "sqrt" else 1.0
        return f"slope {from_to(*slopes * stretch)} per {name}"

    yield Contrast(kinks, slope)
    yield _spread(lines, transform, levels + pieces.sums(bend(signal.times)) / pieces.sizes)
    if cycle is not None:
        sizes = 1 + lines.amplitudes
        squares = pieces.sums(pieces.without_lines(cycle) ** 2)
        by_amplitude = variances / np.maximum(squares, TINY**0.5)
        words = lambda cut: f"cycle's size {percents(*sizes[cut : cut + 2])} of its usual"  # noqa: E731
        yield Contrast(_errors(sizes, by_amplitude), words)


def _spread(lines: LineFit, transform: Transform, levels: FloatArray) -> Contrast:
    def words(cut: int) -> str:
        centres, scales = levels[cut : cut + 2], lines.scales[cut : cut + 2]
        spreads = (transform.backward(centres + scales) - transform.backward(centres - scales)) / 2
        return f"spread {from_to(*spreads)}"

    return Contrast(_errors(np.log(lines.scales), 0.5 / lines.pieces.sizes), words)


def dynamics_contrasts(
    trajectory: Trajectory, signal: Signal, edges: IntArray
) -> Iterator[Contrast]:
    pieces = Partition(signal.times, edges)
    residuals = pieces.without_lines(signal.values)
    products = pieces.sums(residuals * np.roll(residuals, 1))
    correlations = np.clip(products / np.maximum(pieces.sums(residuals**2), TINY), -0.999, 0.999)
    parts = (np.split(x, edges[1:-1]) for x in (signal.times, residuals))
    periods = np.array([_period(*part) for part in zip(*parts, strict=True)])
    do_both_oscillate = ~np.isnan(np.diff(periods))

    def period(cut: int) -> str:
        return (
            f"period {' to '.join(duration(trajectory, signal, x) for x in periods[cut : cut + 2])}"
        )

    # A frequency's standard error is taken as a tenth of a cycle over its segment.
    spans = np.maximum(signal.times[edges[1:] - 1] - signal.times[edges[:-1]], 1.0)
    yield Contrast(np.nan_to_num(_errors(1 / periods, (0.1 / spans) ** 2)), period)
    errors = _errors(np.arctanh(correlations), 1 / (pieces.sizes * (1 - correlations**2)))
    yield Contrast(
        errors * ~do_both_oscillate,
        lambda cut: f"autocorrelation {from_to(*correlations[cut : cut + 2])}",
    )


def _period(times: FloatArray, residuals: FloatArray) -> float:
    """The period of the highest periodogram peak; NaN if that peak is not clear."""
    rows = len(times)
    if rows < 2 * PEAK_CYCLES:
        return np.nan
    even, size = np.linspace(times[0], times[-1], rows), next_fast_len(4 * rows)
    power = np.abs(rfft(np.interp(even, times, residuals), size)) ** 2
    peak = int(power.argmax())
    near = power[int(peak / PEAK_RATIO) : int(peak * PEAK_RATIO) + 2].sum()
    is_clear = peak * rows >= PEAK_CYCLES * size and near > PEAK_SHARE * power.sum()
    return size / peak * (even[1] - even[0]) if is_clear else np.nan


def mean_contrast(name: str, events: FloatArray, edges: IntArray, is_share: bool) -> Contrast:
    sizes = np.diff(edges)
    means = np.add.reduceat(events, edges[:-1]) / sizes
    variances = (means * (1 - means) if is_share else means) / sizes + 1 / sizes**2
    between = percents if is_share else from_to
    errors = _errors(means, variances)
    return Contrast(errors, lambda cut: f"{name} from {between(*means[cut : cut + 2])}")
