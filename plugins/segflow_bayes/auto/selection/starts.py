"""Where the search for a column's best `Amounts` starts, and which near rivals it prefers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.auto import overrides
from segflow_bayes.auto.candidates.continuous import Amounts
from segflow_bayes.auto.candidates.continuous_fitter import AmountsFitter
from segflow_bayes.auto.candidates.coordinate_ascent import MANY_EDGES, Rival, climb
from segflow_bayes.auto.components.periodogram import covered_time, slow_periods, slow_waves
from segflow_bayes.auto.components.profiles import MAX_HARMONICS, Cycle
from segflow_bayes.auto.components.seasonality import JUMP_CYCLES, SURE_CYCLES
from segflow_bayes.common.channels import OUTLIER_DEVIATIONS, trimmed_variance
from segflow_bayes.common.least_squares import Pieces

# Two scales within this many nats are much alike, and other starts would end the same on both.
CONTEST = 15.0
# A reading with a curve, this many cuts or this correlation may have missed a slow cycle.
BUSY_CUTS, BUSY_CORRELATION = 2, 0.5

_merit = attrgetter("merit")
_Found = tuple[Amounts, list[Rival]]


def seek(fitter: AmountsFitter, rivals: list[Rival]) -> Amounts:
    """The best reading on the fitter's scale. Those that it beat are added to `rivals`."""
    found: list[Rival] = []
    best = climb(_starts(fitter), fitter.refit, found)
    best = max([best, *_with_slow_cycles(fitter, best, found)], key=_merit)
    best, found = _steps_for_cycle(fitter, best) or _steps_for_memory(fitter, best) or (best, found)
    rivals += found
    return best


def challenge(fitter: AmountsFitter, holder: Amounts, rivals: list[Rival]) -> Amounts:
    """This scale's best if it beats the `holder`, whose cuts show if it is worth seeking."""
    alike = fitter.fit(holder.edges, ())
    if alike.merit > holder.merit + CONTEST or holder.curve is not None:
        alike = max(alike, seek(fitter, rivals), key=_merit)
    elif alike.merit > holder.merit - CONTEST:
        alike = climb([alike], fitter.refit, rivals)
    return max(holder, alike, key=_merit)


def _starts(fitter: AmountsFitter) -> Iterator[Amounts]:
    """Many changes with the cycles, none, only the leaps, and many in place of slower cycles."""
    times, unchanged = fitter.column.times, _unchanged(fitter)
    cleaned = unchanged.cleaned + unchanged.bend(times)
    if len(edges := fitter.many_edges(cleaned, unchanged.cycles)) > 2:
        yield fitter.fit(edges, unchanged.cycles)
    yield unchanged
    if 2 < len(leaps := _leaps(cleaned, edges)) < len(edges):
        # Between the leaps may lie a curve, which slow cycles would take before it could.
        quick = _quick_cycles(unchanged)
        yield fitter.told(periods=_periods(fitter, quick)).fit(leaps, quick)
    if fitter.settings.periods is not None:
        return
    cycles = sorted(unchanged.cycles, key=lambda cycle: cycle.period)
    rounds = covered_time(times) / np.array([cycle.period for cycle in cycles])
    counts = {int((rounds >= least).sum()) for least in (JUMP_CYCLES, SURE_CYCLES)}
    for count in sorted(counts - {len(cycles)}, reverse=True):
        values = cleaned + sum(cycle(times) for cycle in cycles[count:])
        yield fitter.fit(fitter.many_edges(values, cycles[:count]), cycles[:count])


def _unchanged(fitter: AmountsFitter) -> Amounts:
    found = fitter.fit(fitter.whole, ())
    if found.is_spike.sum() < max(JUMP_CYCLES, len(fitter.column) / MAX_HARMONICS / 2):
        return found
    # So many spikes may be a cycle, which cannot be seen once they are taken out.
    cycles = fitter.told(outliers=False).fit(fitter.whole, ()).cycles
    return max(found, fitter.fit(fitter.whole, cycles), key=_merit) if cycles else found


def _quick_cycles(reading: Amounts) -> list[Cycle]:
    span = covered_time(reading.column.times)
    return [x for x in reading.cycles if SURE_CYCLES * x.period <= span]


def _periods(fitter: AmountsFitter, cycles: Sequence[Cycle]) -> tuple[float, ...]:
    """The settings' own, or else these cycles', in the trajectory's time."""
    return fitter.settings.periods or tuple(x.period * fitter.column.gap for x in cycles)


def _leaps(values: FloatArray, edges: IntArray) -> IntArray:
    if len(edges) > MANY_EDGES:
        return edges
    moves = np.diff(values)
    sizes = np.abs(moves[edges[1:-1] - 1] - np.median(moves))
    return edges[np.r_[True, sizes > OUTLIER_DEVIATIONS * trimmed_variance(moves) ** 0.5, True]]


def _with_slow_cycles(
    fitter: AmountsFitter, best: Amounts, found: list[Rival]
) -> Iterator[Amounts]:
    """An uncut kink hides a slow cycle's peak, and cuts then trace the cycle. So it is imposed."""
    column, settings, cuts = fitter.column, fitter.settings, len(best.edges) - 2
    is_busy = best.curve or cuts >= BUSY_CUTS or best.lines.memory.correlation > BUSY_CORRELATION
    if settings.periods is not None or not is_busy or cuts > 2 * SURE_CYCLES:
        return
    span = covered_time(column.times)
    quick = _quick_cycles(best)
    values = best.cleaned + best.background(column.times) - sum(x(column.times) for x in quick)
    calendar = settings.periods_for(column).calendar
    slow = slow_periods(column.times, values, calendar, span / SURE_CYCLES)
    if not slow:
        return
    periods = [*(cycle.period for cycle in quick), *slow]
    told = fitter.told(periods=tuple(column.gap * x for x in periods), curve=False)
    edges = told.many_edges(values - slow_waves(column.times, values, slow), ())
    imposed = climb([told.fit(edges, quick)], told.refit, [])
    cycles = list(imposed.cycles)
    cycles[-1] = replace(cycles[-1], is_round=slow[-1] in calendar)
    yield climb([fitter.fit(imposed.edges, cycles)], fitter.refit, found)


def _steps_for_cycle(fitter: AmountsFitter, best: Amounts) -> _Found | None:
    calendar, sure, found = fitter.settings.periods_for(fitter.column).calendar, [], list[Rival]()
    for cycle in best.cycles:
        others = [other.period for other in best.cycles if other is not cycle]
        if not overrides.may_be_steps(cycle, best.lines, [*calendar, *others]):
            sure.append(cycle.period * fitter.column.gap)
    if len(sure) == len(best.cycles) or fitter.settings.periods is not None:
        return None
    steps = seek(fitter.told(periods=tuple(sure)), found)
    return (steps, found) if overrides.are_steps(steps.lines, best.lines) else None


def _steps_for_memory(fitter: AmountsFitter, best: Amounts) -> _Found | None:
    times, found = fitter.column.times, list[Rival]()
    if fitter.settings.correlation is not None or best.lines.memory.correlation < overrides.HIDING:
        return None
    quick = _quick_cycles(best)
    values = best.cleaned + best.background(times) - sum(cycle(times) for cycle in quick)
    edges = fitter.many_edges(values, (), are_frequent=True)
    if not overrides.are_many_and_white(
        Pieces(times, edges).centred(values), edges, overrides.ROUGH
    ):
        return None
    white = fitter.told(periods=_periods(fitter, quick), correlation=0.0, curve=False)
    steps = climb([white.fit(edges, quick)], white.refit, found)
    allowance = overrides.ALLOWANCE * (len(steps.edges) - 2)
    is_white = overrides.are_many_and_white(steps.lines.residuals, steps.edges, overrides.WHITE)
    if not is_white or steps.merit + allowance <= best.merit:
        return None
    raised = [x._replace(merit=x.merit + allowance) for x in found]
    return replace(steps, merit=steps.merit + allowance, allowance=allowance), raised
