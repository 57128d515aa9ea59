"""Contrasts: how each feature of a channel differs across a cut, as a z-score and in words."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft

from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.discrete import DiscreteModel
from segflow_bayes.auto.components.transforms import Transform
from segflow_bayes.auto.likelihoods.tilts import fit_tilts, tilted
from segflow_bayes.auto.report.words import duration, from_to, number, percents, time_unit
from segflow_bayes.common.channels import LEAST_NOISE
from segflow_bayes.common.least_squares import LineFit, fit_lines
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.regressors import Regressor
from segflow_bayes.common.signals import Signal

# A segment oscillates if this share of its variance lies within this ratio of its peak's frequency,
# and it holds so many of those cycles.
PEAK_SHARE, PEAK_RATIO, PEAK_CYCLES = 0.3, 1.15, 3
# A feature is named if it changed by this many standard errors.
CLEAR = 3.5
# A rise to this many times the level is no longer given in percent.
MOST_RELATIVE = 10.0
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
    correlation: float | None = None,
    model: ContinuousModel | None = None,
) -> Iterator[Contrast]:
    """Level, slope and spread of a transformed `signal`, and the amplitudes of a `model`.

    The signal then has the model's cycles, curve and effects taken out.
    """
    pieces = model.recut(edges) if model else Partition(signal.times, edges)
    columns, bend = (model.columns, model.bend) if model else ([], np.zeros_like)
    noise_floor = LEAST_NOISE * signal.values.std() or 1e-150
    lines = fit_lines(pieces, signal.gaps, signal.values, columns, noise_floor, correlation)
    variances, levels = lines.long_run_variances, lines.levels
    by_slope = variances * lines.leverages[:, 0]

    # Both lines are evaluated at the later segment's first row. One that merely joins two or three
    # rows could lead anywhere, and is not carried on.
    ahead = pieces.offsets[edges[1:-1]]
    behind = pieces.offsets[edges[1:-1] - 1] + signal.gaps[edges[1:-1]] * (pieces.sizes[:-1] > 3)
    before, after = levels[:-1] + lines.slopes[:-1] * behind, levels[1:] + lines.slopes[1:] * ahead
    own, tilted = variances / pieces.totals, by_slope * (lines.slopes != 0)
    step_variance = own[:-1] + own[1:] + tilted[:-1] * behind**2 + tilted[1:] * ahead**2
    # A misplaced kink leaves a gap of about the noise between its lines, which looks like a step.
    kinks = _errors(lines.slopes, by_slope)
    step_variance += (kinks > CLEAR) * lines.scales[1:] ** 2 / 2
    at = signal.times[edges[1:-1]]
    bent, bending = bend(at), bend(at + 0.5) - bend(at - 0.5)
    low, high = transform.backward(before + bent), transform.backward(after + bent)

    def level(cut: int) -> str:
        step = high[cut] - low[cut]
        is_relative = transform.name == "log" and 0 < high[cut] < MOST_RELATIVE * low[cut]
        percent = 100 * abs(step / low[cut]) if is_relative else 0.0
        size = f"{number(percent, min(percent, 10))}%" if is_relative else ""
        words = f"level {'up' if step > 0 else 'down'} by {size or number(abs(step), step)}"
        return f"{words} ({from_to(low[cut], high[cut])})"

    # Under correlated noise, the first difference at a cut can show a step better than the means.
    moves = np.diff(signal.values)[edges[1:-1] - 1] - lines.slopes[:-1] * signal.gaps[edges[1:-1]]
    scales = np.maximum(lines.units[edges[1:-1] - 1], lines.units[edges[1:-1]])
    usual = 2 * (1 - lines.ar1.lag_weights()[edges[1:-1]]) * scales**2
    step = after - before
    by_lines = np.abs(step) / np.sqrt(step_variance + TINY)
    by_move = moves * np.sign(step) / np.sqrt(usual) * (not signal.regressors)
    yield Contrast(np.maximum(by_lines, by_move), level)
    name, length = time_unit(trajectory, signal)

    def slope(cut: int) -> str:
        slopes = (lines.slopes[cut : cut + 2] + bending[cut]) * length
        if transform.name == "log":
            return f"growth {percents(*np.expm1(slopes))} per {name}"
        stretch = 2 * (before[cut] + bent[cut]) if transform.name == "sqrt" else 1.0
        return f"slope {from_to(*slopes * stretch)} per {name}"

    yield Contrast(kinks, slope)
    yield _spread(lines, transform, levels + pieces.sums(bend(signal.times)) / pieces.sizes)
    if model:
        yield from _amplitudes(model, lines)


def _amplitudes(model: ContinuousModel, lines: LineFit) -> Iterator[Contrast]:
    variances = list(lines.long_run_variances * lines.leverages[:, 1:].T)
    amplitudes = list(lines.amplitudes.T)
    if model.cycles:
        sizes = 1 + amplitudes.pop(0)
        words = lambda cut: f"cycle's size {percents(*sizes[cut : cut + 2])} of its usual"  # noqa: E731
        # A faint cycle many times magnified only stands in for some other movement.
        is_cycle = np.maximum(abs(sizes[:-1]), abs(sizes[1:])) < MOST_RELATIVE
        yield Contrast(_errors(sizes, variances.pop(0)) * is_cycle, words)
    scale = {"plain": "", "log": " on the log scale", "sqrt": " on the square-root scale"}
    each = zip(model.signal.regressors, model.effects, amplitudes, variances, strict=True)
    for regressor, usual, own, variance in each:
        yield effect_contrast(regressor, usual, own, variance, scale[model.transform.name])


def effect_contrast(
    regressor: Regressor, usual: float, own: FloatArray, variances: FloatArray, scale: str
) -> Contrast:
    """Each segment's coefficient of the standardised regressor is `usual` plus its `own`."""

    def words(cut: int) -> str:
        both = usual + own[cut : cut + 2]
        if regressor.kind == "input":
            return (
                f"coefficient of {regressor.name!r} {from_to(*both / regressor.moments[1])}{scale}"
            )
        if regressor.kind == "calendar":
            return f"effect of {regressor.name} {percents(*both / usual)} of its usual"
        return regressor.name

    return Contrast(_errors(own, variances), words)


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


def mean_contrast(
    name: str, events: FloatArray, edges: IntArray, is_share: bool, trials: FloatArray | None = None
) -> Contrast:
    sizes = np.diff(edges) if trials is None else np.add.reduceat(trials, edges[:-1])
    means = np.add.reduceat(events, edges[:-1]) / sizes
    variances = (means * (1 - means) if is_share else means) / sizes + 1 / sizes**2
    return between_contrast(name, means, _errors(means, variances), is_share)


def between_contrast(name: str, means: FloatArray, errors: FloatArray, is_share: bool) -> Contrast:
    between = percents if is_share else from_to
    return Contrast(errors, lambda cut: f"{name} from {between(*means[cut : cut + 2])}")


def tilt_contrasts(name: str, model: DiscreteModel, edges: IntArray) -> Iterator[Contrast]:
    """The rate or share at the regressors' means, and their coefficients."""
    signal, is_share = model.signal, model.events.shape[1] > 1
    pieces = Partition(signal.times, edges)
    tilts = fit_tilts(pieces, model.events, model.expected, signal.design, is_pooled=False)
    variances = model.variance_ratio * np.linalg.inv(tilts.precisions).diagonal(0, 1, 2).T
    intercepts, *own = tilts.coefficients.T
    means = tilted(pieces.sums(model.background(signal.times)) / pieces.sizes[:, None], intercepts)
    yield between_contrast(name, means[:, -1], _errors(intercepts, variances[0]), is_share)
    scale = " in log odds" if is_share else " on the log scale"
    for each in zip(signal.regressors, model.effects, own, variances[1:], strict=True):
        yield effect_contrast(*each, scale)
