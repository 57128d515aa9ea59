"""Multi-start optimisation of a `ContinuousModel`, whose posterior has many local optima."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from operator import attrgetter

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.auto import overrides
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.continuous_fitter import ContinuousFitter
from segflow_bayes.auto.candidates.coordinate_ascent import (
    MANY_EDGES,
    Visited,
    coordinate_ascent,
    one_step,
)
from segflow_bayes.auto.components.periodogram import covered_time, slow_harmonics
from segflow_bayes.auto.components.profiles import Cycle
from segflow_bayes.auto.components.seasonality import MANY_PERIODS
from segflow_bayes.auto.components.shapes import shape_regressor
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.priors import ENOUGH_PERIODS
from segflow_bayes.auto.search import MIN_SIZE
from segflow_bayes.common.channels import OUTLIER_DEVIATIONS, trimmed_variance

# At the same edges, another transform is dropped if it trails by this many nats, and gets starts of
# its own if it leads by as many.
CONTEST = 15.0
# A model with a polynomial, this many cuts or this correlation may have missed a long-period cycle.
BUSY_CUTS, BUSY_CORRELATION = 2, 0.5
# A calendar period is imposed only if the series holds it this many times.
CALENDAR_PERIODS = 1.4
# A fitted period within this share of a fixed one stands for it.
NEAR_PERIOD = 0.1

_log_posterior = attrgetter("log_posterior")
_Found = tuple[ContinuousModel, list[Visited]]


def fit_from_all_starts(fitter: ContinuousFitter, visited: list[Visited]) -> ContinuousModel:
    """The best model under the fitter's transform. Those that it beat are added to `visited`."""
    if fitter.options.is_hurried:
        return one_step(islice(_starts(fitter), 2), fitter.refit, visited)
    found: list[Visited] = []
    best = coordinate_ascent(_starts(fitter), fitter.refit, found)
    best = max([best, *_with_calendar_cycles(fitter, best, found)], key=_log_posterior)
    steps = _steps_for_cycle(fitter, best) or _steps_for_correlation(fitter, best)
    best, found = steps or (best, found)
    visited += found
    return best


def try_transform(
    fitter: ContinuousFitter, incumbent: ContinuousModel, visited: list[Visited]
) -> ContinuousModel:
    """The better of `incumbent` and the fitter's transform, first tried at the same edges."""
    alike = fitter.fit(incumbent.edges, ())
    if alike.log_posterior > incumbent.log_posterior + CONTEST:
        alike = max(alike, fit_from_all_starts(fitter, visited), key=_log_posterior)
    elif alike.log_posterior > incumbent.log_posterior - CONTEST:
        alike = coordinate_ascent([alike], fitter.refit, visited)
    return max(incumbent, alike, key=_log_posterior)


def with_shape_changes(
    clock: FloatArray, best: ContinuousModel, options: Options, visited: list[Visited]
) -> ContinuousModel:
    """The better of `best` and a model in which a cycle of a fixed period may change its shape."""
    signal, fixed = best.signal, [x for x in best.cycles if x.is_round]
    usual = sum((x(signal.times) for x in fixed), np.zeros(len(signal)))
    values = best.undithered() + best.background(signal.times) - usual
    calendar = options.periods_for(signal).calendar if options.periods is None else []
    for period in sorted({*(x.period for x in fixed), *calendar}):
        if shape := shape_regressor(clock, signal, values, period, usual):
            shaped = replace(signal, regressors=(*signal.regressors, shape))
            fitter = ContinuousFitter(shaped, best.transform, options)
            if len(best.edges) == 2 and options.periods is None:
                # It is imposed: a period slightly off it may have hidden the change in its drift.
                others = [x.period for x in best.cycles if abs(x.period / period - 1) > NEAR_PERIOD]
                fitter = fitter.with_options(
                    periods=tuple(x * signal.gap for x in sorted([period, *others]))
                )
            tried = fit_from_all_starts(fitter, visited)
            best = max(best, tried, key=_log_posterior)
    return best


def _starts(fitter: ContinuousFitter) -> Iterator[ContinuousModel]:
    """Many cuts with the cycles; no cut; only jumps; only ramps; many cuts for the long cycles."""
    times, unchanged = fitter.signal.times, fitter.fit(fitter.whole, ())
    cleaned = unchanged.cleaned + unchanged.bend(times)
    if len(edges := fitter.many_edges(cleaned, unchanged.cycles)) > 2:
        yield fitter.fit(edges, unchanged.cycles)
    yield unchanged
    if 2 < len(jumps := _at_jumps(cleaned, edges)) < len(edges):
        # Long-period cycles are left out, or they would fit a polynomial trend between the jumps.
        quick, _ = _quick_cycles(unchanged)
        yield fitter.with_options(periods=_periods(fitter, quick)).fit(jumps, quick)
    if 2 < len(ramps := _about_ramps(cleaned)) <= MANY_EDGES:
        yield fitter.fit(ramps, unchanged.cycles)
    if fitter.options.periods is not None:
        return
    cycles = sorted(unchanged.cycles, key=lambda cycle: cycle.period)
    repeats = covered_time(times) / np.array([cycle.period for cycle in cycles])
    counts = {int((repeats >= least).sum()) for least in (ENOUGH_PERIODS, MANY_PERIODS)}
    for count in sorted(counts - {len(cycles)}, reverse=True):
        values = cleaned + sum(cycle(times) for cycle in cycles[count:])
        yield fitter.fit(fitter.many_edges(values, cycles[:count]), cycles[:count])


def _quick_cycles(model: ContinuousModel) -> tuple[list[Cycle], FloatArray]:
    """The cycles that repeat many times, and the values without those or outliers."""
    times = model.signal.times
    quick = [x for x in model.cycles if MANY_PERIODS * x.period <= covered_time(times)]
    return quick, model.cleaned + model.background(times) - sum(x(times) for x in quick)


def _periods(fitter: ContinuousFitter, cycles: Sequence[Cycle]) -> tuple[float, ...]:
    """The periods that the user gave, or else these cycles', in the trajectory's time."""
    return fitter.options.periods or tuple(x.period * fitter.signal.gap for x in cycles)


def _at_jumps(values: FloatArray, edges: IntArray) -> IntArray:
    """The edges at which the first difference is an outlier."""
    if len(edges) > MANY_EDGES:
        return edges
    moves = np.diff(values)
    sizes = np.abs(moves[edges[1:-1] - 1] - np.median(moves))
    return edges[np.r_[True, sizes > OUTLIER_DEVIATIONS * trimmed_variance(moves) ** 0.5, True]]


def _about_ramps(values: FloatArray) -> IntArray:
    """Edges at both ends of each smoothed step: a few large moves in a row, all one way."""
    moves = np.diff(values)
    moves = (moves - np.median(moves)) / (trimmed_variance(moves) ** 0.5 or 1.0)
    signs = np.sign(moves) * (np.abs(moves) > 1)
    runs = np.flatnonzero(np.diff(signs, prepend=np.inf, append=np.inf))
    lengths, rises = np.diff(runs), np.abs(np.add.reduceat(moves, runs[:-1]))
    is_ramp = (lengths > MIN_SIZE) & (rises > OUTLIER_DEVIATIONS * np.sqrt(lengths))
    edges = np.r_[0, np.c_[runs[:-1] + 1, runs[1:]][is_ramp].ravel(), len(values)]
    return edges if np.diff(edges).min() >= MIN_SIZE else edges[[0, -1]]


def _with_calendar_cycles(
    fitter: ContinuousFitter, best: ContinuousModel, found: list[Visited]
) -> Iterator[ContinuousModel]:
    """A start with long calendar periods imposed, as a kink hides their periodogram peaks."""
    signal, options, cuts = fitter.signal, fitter.options, len(best.edges) - 2
    is_busy = best.curve or cuts >= BUSY_CUTS or best.lines.ar1.correlation > BUSY_CORRELATION
    shortest = covered_time(signal.times) / MANY_PERIODS
    longest = (signal.times[-1] - signal.times[0] + 1) / CALENDAR_PERIODS
    slow = sorted(x for x in options.periods_for(signal).calendar if shortest < x <= longest)
    if options.periods is not None or not slow or not is_busy or cuts > 2 * MANY_PERIODS:
        return
    quick, values = _quick_cycles(best)
    periods = [*(cycle.period for cycle in quick), *slow]
    fixed = fitter.with_options(periods=tuple(signal.gap * x for x in periods), curve=False)
    edges = fixed.many_edges(values - slow_harmonics(signal.times, values, slow), ())
    imposed = coordinate_ascent([fixed.fit(edges, quick)], fixed.refit, [])
    yield coordinate_ascent([fitter.fit(imposed.edges, imposed.cycles)], fitter.refit, found)


def _steps_for_cycle(fitter: ContinuousFitter, best: ContinuousModel) -> _Found | None:
    calendar, sure, found = fitter.options.periods_for(fitter.signal).calendar, [], list[Visited]()
    for cycle in best.cycles:
        others = [other.period for other in best.cycles if other is not cycle]
        if not overrides.may_be_steps(cycle, cycle.period, best.lines, [*calendar, *others]):
            sure.append(cycle.period * fitter.signal.gap)
    if len(sure) == len(best.cycles) or fitter.options.periods is not None:
        return None
    steps = fit_from_all_starts(fitter.with_options(periods=tuple(sure)), found)
    return (steps, found) if overrides.steps_replace_cycle(steps.lines, best.lines) else None


def _steps_for_correlation(fitter: ContinuousFitter, best: ContinuousModel) -> _Found | None:
    is_correlated = best.lines.ar1.correlation >= overrides.STEPS_CORRELATION
    if fitter.options.correlation is not None or not is_correlated:
        return None
    (quick, values), found = _quick_cycles(best), list[Visited]()
    edges = fitter.many_edges(values, (), are_frequent=True)
    pieces = best.recut(edges)
    residuals = pieces.standardised(pieces.centred(values))
    if not overrides.are_real_steps(residuals, edges, overrides.NEARLY_WHITE):
        return None
    white = fitter.with_options(periods=_periods(fitter, quick), correlation=0.0, curve=False)
    steps = coordinate_ascent([white.fit(edges, quick)], white.refit, found)
    bonus = overrides.STEP_BONUS * (len(steps.edges) - 2)
    are_real = overrides.are_real_steps(steps.lines.residuals, steps.edges)
    if not are_real or steps.log_posterior + bonus <= best.log_posterior:
        return None
    raised = [x._replace(log_posterior=x.log_posterior + bonus) for x in found]
    return replace(steps, log_posterior=steps.log_posterior + bonus), raised
