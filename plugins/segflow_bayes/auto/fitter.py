"""Fitting `Amounts` to a column."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.auto.amounts import Amounts
from segflow_bayes.auto.climb import Rival, climb
from segflow_bayes.auto.column import Column
from segflow_bayes.auto.curves import fit_curve
from segflow_bayes.auto.cycles import (
    JUMP_CYCLES,
    SURE_CYCLES,
    CycleFitter,
    price_of,
    total,
)
from segflow_bayes.auto.evening import even_out
from segflow_bayes.auto.folds import MAX_HARMONICS, Cycle
from segflow_bayes.auto.periods import covered_time
from segflow_bayes.auto.regression import Regression
from segflow_bayes.auto.scales import PLAIN, Scale
from segflow_bayes.auto.search import candidates, change_price, find_edges, total_price, with_gaps
from segflow_bayes.auto.settings import Settings
from segflow_bayes.auto.spikes import spike_term, without_spikes
from segflow_bayes.auto.stairs import (
    ALLOWANCE,
    HIDING,
    ROUGH,
    WHITE,
    are_many_and_white,
    are_steps,
    may_be_steps,
)
from segflow_bayes.channels import trimmed_variance
from segflow_bayes.lines import OPTION_PRICE, Lines, Pieces, Priors, fit_lines
from segflow_bayes.memory import Memory

# No noise counts as less than a share of the usual jump between rows. Nor than a share of the range
# per root row, below which sums of squares lose it to rounding.
JUMP_NOISE, RANGE_NOISE = 5e-4, 2e-8
# Data are often simulated from the same small seed, and the dither must not repeat their draws.
OWN_STREAM = 0x5E6F10
# Two scales within this many nats are much alike, and other starts would end the same on both.
CONTEST = 15.0
# The price of a change when one comes about every fifty rows.
FREQUENT_PRICE = 4.0


class AmountsFitter:
    """Reads one column on one scale."""

    def __init__(self, column: Column, scale: Scale, settings: Settings) -> None:
        self._column, self._scale, self._settings = column, scale, settings
        # Rounded values are spread over their steps, so that a tie is no evidence of less noise.
        rng = np.random.default_rng([settings.seed, OWN_STREAM])
        values = column.values + column.quantum * rng.uniform(-0.5, 0.5, len(column))
        # Exact data would give infinite evidence, so all get a trace of noise.
        self._least = _least_noise(scale.forward(values))
        self._values = scale.forward(values) + 2 * self._least * rng.normal(size=len(column))
        self._scale_term = scale.log_jacobian(values) - OPTION_PRICE * (scale != PLAIN)
        self._whole = np.array([0, len(column)])

    def best(self, rivals: list[Rival]) -> Amounts:
        found: list[Rival] = []
        best = climb(self._starts(), self._refit, found)
        best, found = self._steps_for_cycle(best) or self._steps_for_memory(best) or (best, found)
        rivals += found
        return best

    def _steps_for_cycle(self, best: Amounts) -> tuple[Amounts, list[Rival]] | None:
        sure, found = self._sure_periods(best), list[Rival]()
        if len(sure) == len(best.cycles) or self._settings.periods is not None:
            return None
        steps = self._with(periods=sure).best(found)
        return (steps, found) if are_steps(steps.lines, best.lines) else None

    def _steps_for_memory(self, best: Amounts) -> tuple[Amounts, list[Rival]] | None:
        column, times, found = self._column, self._column.times, list[Rival]()
        if self._settings.correlation is not None or best.lines.memory.correlation < HIDING:
            return None
        quick = [x for x in best.cycles if SURE_CYCLES * x.period <= covered_time(times)]
        values = best.cleaned + best.background(times) - sum(cycle(times) for cycle in quick)
        edges = self._many_edges(values, (), are_frequent=True)
        if not are_many_and_white(Pieces(times, edges).centred(values), edges, ROUGH):
            return None
        periods = self._settings.periods or tuple(x.period * column.gap for x in quick)
        white = self._with(periods=periods, correlation=0.0, curve=False)
        steps = climb([white.fit(edges, quick)], white._refit, found)
        allowance = ALLOWANCE * (len(steps.edges) - 2)
        is_white = are_many_and_white(steps.lines.residuals, steps.edges, WHITE)
        if not is_white or steps.merit + allowance <= best.merit:
            return None
        raised = [x._replace(merit=x.merit + allowance) for x in found]
        return replace(steps, merit=steps.merit + allowance, allowance=allowance), raised

    def _with(self, **settings: Any) -> "AmountsFitter":
        return AmountsFitter(self._column, self._scale, replace(self._settings, **settings))

    def challenge(self, holder: Amounts, rivals: list[Rival]) -> Amounts:
        """This scale's best if it beats the `holder`, whose cuts show if it is worth seeking."""
        alike = self.fit(holder.edges, ())
        if alike.merit > holder.merit + CONTEST or holder.curve is not None:
            alike = climb(chain([alike], self._starts()), self._refit, rivals)
        elif alike.merit > holder.merit - CONTEST:
            alike = climb([alike], self._refit, rivals)
        return max(holder, alike, key=lambda x: x.merit)

    def _sure_periods(self, reading: Amounts) -> tuple[float, ...]:
        """In the trajectory's own time, those of its cycles that cannot be steps."""
        calendar, sure = self._settings.periods_for(self._column).calendar, []
        for cycle in reading.cycles:
            others = [other.period for other in reading.cycles if other is not cycle]
            if not may_be_steps(cycle, reading.lines, [*calendar, *others]):
                sure.append(cycle.period * self._column.gap)
        return tuple(sure)

    def _refit(self, state: Amounts, edges: IntArray) -> Amounts:
        return self.fit(edges, state.cycles)

    def bare(self) -> Amounts:
        """With no change, curve or found cycle."""
        bare = self._with(periods=self._settings.periods or (), normal=True, curve=False)
        return bare.fit(self._whole, ())

    def _starts(self) -> Iterator[Amounts]:
        """Many changes with the cycles, none, and many in place of the slower cycles."""
        times, unchanged = self._column.times, self._unchanged()
        cleaned = unchanged.cleaned + unchanged.bend(times)
        if len(edges := self._many_edges(cleaned, unchanged.cycles)) > 2:
            yield self.fit(edges, unchanged.cycles)
        yield unchanged
        if self._settings.periods is not None:
            return
        cycles = sorted(unchanged.cycles, key=lambda cycle: cycle.period)
        rounds = covered_time(times) / np.array([cycle.period for cycle in cycles])
        counts = {int((rounds >= least).sum()) for least in (JUMP_CYCLES, SURE_CYCLES)}
        for count in sorted(counts - {len(cycles)}, reverse=True):
            values = cleaned + sum(cycle(times) for cycle in cycles[count:])
            yield self.fit(self._many_edges(values, cycles[:count]), cycles[:count])

    def _unchanged(self) -> Amounts:
        found = self.fit(self._whole, ())
        if found.is_spike.sum() < max(JUMP_CYCLES, len(self._values) / MAX_HARMONICS / 2):
            return found
        # So many spikes may be a cycle, which cannot be seen once they are taken out.
        cycles = self._with(outliers=False).fit(self._whole, ()).cycles
        return max(found, self.fit(self._whole, cycles), key=lambda x: x.merit) if cycles else found

    def _many_edges(
        self, values: FloatArray, cycles: Sequence[Cycle], are_frequent: bool = False
    ) -> IntArray:
        """As if the noise were white, and no larger than neighbouring rows suggest."""
        column, rows = self._column, len(values)
        noise = max((trimmed_variance(np.diff(values)) / 2) ** 0.5, self._least)
        cycle, memory = total(cycles, column.times), Memory(0.0, column.gaps)
        priors, price = Priors(), float(change_price(rows, 0))
        if are_frequent:
            priors, price = Priors(price, price, price, jump=noise), min(price, FREQUENT_PRICE)
        white = Regression(column.times, values, cycle, memory, noise, rows, priors)
        score = with_gaps(white, column.times)
        return find_edges(score, candidates(score, rows, price), price)

    def fit(self, edges: IntArray, cycles: Sequence[Cycle]) -> Amounts:
        """Every parameter for these edges, starting from these cycles."""
        column, settings, times = self._column, self._settings, self._column.times
        pieces, values, cycle = Pieces(times, edges), self._values, total(cycles, times)
        cleaned, spikes, lines = self._without_spikes(pieces, values, cycle)
        fitter = CycleFitter(column, pieces, settings.periods_for(column), self._least)
        had_cycles, cycles = bool(cycles), fitter.fit(lines.residuals, cycles)
        if cycles or had_cycles:
            cycle = total(cycles, times)
            cleaned, spikes, lines = self._without_spikes(pieces, values, cycle)
        curve = fit_curve(times, lines) if settings.curve else None
        if curve is not None:
            cleaned, spikes, lines = self._without_spikes(pieces, values - curve(times), cycle)

        terms = self._scale_term + spike_term(spikes, lines)
        terms -= price_of(cycles, column) + (curve.price if curve else 0.0)
        may_remember = column.is_even and settings.correlation is None
        evened, noise = cleaned, even_out(lines, may_remember, not settings.normal)
        if noise is not None:
            evened = cleaned - lines.residuals + noise.residuals
            lines = self._lines(pieces, evened, cycle)

        rows = len(evened)
        freedom = rows - lines.coefficients
        evidence = Regression(
            times, evened, cycle, lines.memory, lines.scale, freedom, lines.priors(evened)
        )
        merit = with_gaps(evidence, times)(edges[:-1], edges[1:]).sum() + terms
        merit += noise.term if noise else 0.0
        merit -= total_price(rows, len(edges) - 2) + lines.memory.price
        is_normal = noise is None or noise.is_normal
        found = (cycles, curve, is_normal, spikes != 0, cleaned, evened, lines, evidence)
        return Amounts(column, self._scale, *found, terms, float(merit))

    def _lines(self, pieces: Pieces, values: FloatArray, cycle: FloatArray | None) -> Lines:
        gaps, given = self._column.gaps, self._settings.correlation
        return fit_lines(pieces, gaps, values, cycle, self._least, given)

    def _without_spikes(
        self, pieces: Pieces, values: FloatArray, cycle: FloatArray | None
    ) -> tuple[FloatArray, FloatArray, Lines]:
        """The values less the cycle and the spikes, the spikes, and lines through the first."""
        values = values if cycle is None else values - cycle
        if not self._settings.outliers:
            return values, np.zeros(len(values)), self._lines(pieces, values, cycle)
        cleaned, lines = without_spikes(values, lambda x: self._lines(pieces, x, cycle))
        return cleaned, values - cleaned, lines


def _least_noise(values: FloatArray) -> float:
    jumps = np.abs(np.diff(values))
    low, high = np.quantile(values, [0.1, 0.9])
    return float(
        max(
            JUMP_NOISE * np.median(jumps[jumps > 0]),
            RANGE_NOISE * len(values) ** 0.5 * (high - low),
        )
    )
