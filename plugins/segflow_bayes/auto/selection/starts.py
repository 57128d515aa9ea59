"""Where the search for a column's best `ContinuousModel` starts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.auto import overrides
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.continuous_fitter import ContinuousFitter
from segflow_bayes.auto.candidates.coordinate_ascent import MANY_EDGES, Visited, coordinate_ascent
from segflow_bayes.auto.components.periodogram import covered_time, slow_harmonics
from segflow_bayes.auto.components.profiles import Cycle
from segflow_bayes.auto.components.seasonality import MANY_PERIODS
from segflow_bayes.auto.priors import ENOUGH_PERIODS
from segflow_bayes.common.channels import OUTLIER_DEVIATIONS, trimmed_variance
from segflow_bayes.common.least_squares import Partition

# Two scales within this many nats are much alike, and other starts would end the same on both.
CONTEST = 15.0
# A reading with a curve, this many cuts or this correlation may have missed a slow cycle.
BUSY_CUTS, BUSY_CORRELATION = 2, 0.5
# A calendar period is imposed only if the series holds it this many times.
CALENDAR_PERIODS = 1.4

_log_posterior = attrgetter("log_posterior")
_Found = tuple[ContinuousModel, list[Visited]]


def fit_from_all_starts(fitter: ContinuousFitter, visited: list[Visited]) -> ContinuousModel:
    """The best reading on the fitter's scale. Those that it beat are added to `visited`."""
    found: list[Visited] = []
    best = coordinate_ascent(_starts(fitter), fitter.refit, found)
    best = max([best, *_with_slow_cycles(fitter, best, found)], key=_log_posterior)
    best, found = (
        _steps_for_cycle(fitter, best) or _steps_for_correlation(fitter, best) or (best, found)
    )
    visited += found
    return best


def try_transform(
    fitter: ContinuousFitter, incumbent: ContinuousModel, visited: list[Visited]
) -> ContinuousModel:
    """The better of `incumbent` and the fitter's transform, first tried at the same edges."""
    alike = fitter.fit(incumbent.edges, ())
    if alike.log_posterior > incumbent.log_posterior + CONTEST:
        alike = max(alike, fit_from_all_starts(fitter, visited), key=_log_posterior)
    return max(incumbent, alike, key=_log_posterior)


def _starts(fitter: ContinuousFitter) -> Iterator[ContinuousModel]:
    """Many changes with the cycles, none, only the leaps, and many in place of slower cycles."""
    times, unchanged = fitter.signal.times, fitter.fit(fitter.whole, ())
    cleaned = unchanged.cleaned + unchanged.bend(times)
    if len(edges := fitter.many_edges(cleaned, unchanged.cycles)) > 2:
        yield fitter.fit(edges, unchanged.cycles)
    yield unchanged
    if 2 < len(leaps := _leaps(cleaned, edges)) < len(edges):
        # Between the leaps may lie a curve, which slow cycles would take before it could.
        quick = _quick_cycles(unchanged)
        yield fitter.with_options(periods=_periods(fitter, quick)).fit(leaps, quick)
    if fitter.options.periods is not None:
        return
    cycles = sorted(unchanged.cycles, key=lambda cycle: cycle.period)
    rounds = covered_time(times) / np.array([cycle.period for cycle in cycles])
    counts = {int((rounds >= least).sum()) for least in (ENOUGH_PERIODS, MANY_PERIODS)}
    for count in sorted(counts - {len(cycles)}, reverse=True):
        values = cleaned + sum(cycle(times) for cycle in cycles[count:])
        yield fitter.fit(fitter.many_edges(values, cycles[:count]), cycles[:count])


def _quick_cycles(model: ContinuousModel) -> list[Cycle]:
    span = covered_time(model.signal.times)
    return [x for x in model.cycles if MANY_PERIODS * x.period <= span]


def _periods(fitter: ContinuousFitter, cycles: Sequence[Cycle]) -> tuple[float, ...]:
    """The settings' own, or else these cycles', in the trajectory's time."""
    return fitter.options.periods or tuple(x.period * fitter.signal.gap for x in cycles)


def _leaps(values: FloatArray, edges: IntArray) -> IntArray:
    if len(edges) > MANY_EDGES:
        return edges
    moves = np.diff(values)
    sizes = np.abs(moves[edges[1:-1] - 1] - np.median(moves))
    return edges[np.r_[True, sizes > OUTLIER_DEVIATIONS * trimmed_variance(moves) ** 0.5, True]]


def _with_slow_cycles(
    fitter: ContinuousFitter, best: ContinuousModel, found: list[Visited]
) -> Iterator[ContinuousModel]:
    """An uncut kink hides a slow cycle's peak, and cuts then trace the cycle. So it is imposed."""
    signal, options, cuts = fitter.signal, fitter.options, len(best.edges) - 2
    is_busy = best.curve or cuts >= BUSY_CUTS or best.lines.ar1.correlation > BUSY_CORRELATION
    if options.periods is not None or not is_busy or cuts > 2 * MANY_PERIODS:
        return
    span, quick = signal.times[-1] - signal.times[0] + 1, _quick_cycles(best)
    values = best.cleaned + best.background(signal.times) - sum(x(signal.times) for x in quick)
    calendar = options.periods_for(signal).calendar
    shortest = covered_time(signal.times) / MANY_PERIODS
    slow = sorted(x for x in calendar if shortest < x <= span / CALENDAR_PERIODS)
    if not slow:
        return
    periods = [*(cycle.period for cycle in quick), *slow]
    with_options = fitter.with_options(periods=tuple(signal.gap * x for x in periods), curve=False)
    edges = with_options.many_edges(values - slow_harmonics(signal.times, values, slow), ())
    imposed = coordinate_ascent([with_options.fit(edges, quick)], with_options.refit, [])
    yield coordinate_ascent([fitter.fit(imposed.edges, imposed.cycles)], fitter.refit, found)


def _steps_for_cycle(fitter: ContinuousFitter, best: ContinuousModel) -> _Found | None:
    calendar, sure, found = fitter.options.periods_for(fitter.signal).calendar, [], list[Visited]()
    for cycle in best.cycles:
        others = [other.period for other in best.cycles if other is not cycle]
        if not overrides.may_be_steps(cycle, best.lines, [*calendar, *others]):
            sure.append(cycle.period * fitter.signal.gap)
    if len(sure) == len(best.cycles) or fitter.options.periods is not None:
        return None
    steps = fit_from_all_starts(fitter.with_options(periods=tuple(sure)), found)
    return (steps, found) if overrides.are_steps(steps.lines, best.lines) else None


def _steps_for_correlation(fitter: ContinuousFitter, best: ContinuousModel) -> _Found | None:
    times, found = fitter.signal.times, list[Visited]()
    if fitter.options.correlation is not None or best.lines.ar1.correlation < overrides.HIDING:
        return None
    quick = _quick_cycles(best)
    values = best.cleaned + best.background(times) - sum(cycle(times) for cycle in quick)
    edges = fitter.many_edges(values, (), are_frequent=True)
    if not overrides.are_many_and_white(
        Partition(times, edges).centred(values), edges, overrides.ROUGH
    ):
        return None
    white = fitter.with_options(periods=_periods(fitter, quick), correlation=0.0, curve=False)
    steps = coordinate_ascent([white.fit(edges, quick)], white.refit, found)
    bonus = overrides.STEP_BONUS * (len(steps.edges) - 2)
    is_white = overrides.are_many_and_white(steps.lines.residuals, steps.edges, overrides.WHITE)
    if not is_white or steps.log_posterior + bonus <= best.log_posterior:
        return None
    raised = [x._replace(log_posterior=x.log_posterior + bonus) for x in found]
    return replace(steps, log_posterior=steps.log_posterior + bonus), raised
