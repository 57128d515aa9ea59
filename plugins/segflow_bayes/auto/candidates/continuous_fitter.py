"""Fitting `Amounts` to a column, for given cuts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.auto.candidates.continuous import Amounts
from segflow_bayes.auto.components.outliers import spike_term, without_spikes
from segflow_bayes.auto.components.polynomial import fit_curve
from segflow_bayes.auto.components.profiles import Cycle
from segflow_bayes.auto.components.seasonality import (
    CycleFitter,
    price_of,
    total,
)
from segflow_bayes.auto.components.transforms import PLAIN, Scale
from segflow_bayes.auto.likelihoods.regression import Regression
from segflow_bayes.auto.noise.prewhitening import even_out
from segflow_bayes.auto.options import Settings
from segflow_bayes.auto.search import candidates, change_price, find_edges, total_price, with_gaps
from segflow_bayes.common.ar1 import Memory
from segflow_bayes.common.channels import trimmed_variance
from segflow_bayes.common.least_squares import OPTION_PRICE, Lines, Pieces, Priors, fit_lines
from segflow_bayes.common.signals import Column

# No noise counts as less than a share of the usual jump between rows. Nor than a share of the range
# per root row, below which sums of squares lose it to rounding.
JUMP_NOISE, RANGE_NOISE = 5e-4, 2e-8
# Data are often simulated from the same small seed, and the dither must not repeat their draws.
OWN_STREAM = 0x5E6F10
# The price of a change when one comes about every fifty rows.
FREQUENT_PRICE = 4.0


class AmountsFitter:
    """Reads one column on one scale."""

    def __init__(self, column: Column, scale: Scale, settings: Settings) -> None:
        self.column, self._scale, self.settings = column, scale, settings
        # Rounded values are spread over their steps, so that a tie is no evidence of less noise.
        rng = np.random.default_rng([settings.seed, OWN_STREAM])
        values = column.values + column.quantum * rng.uniform(-0.5, 0.5, len(column))
        # Exact data would give infinite evidence, so all get a trace of noise.
        self._least = _least_noise(scale.forward(values))
        self._values = scale.forward(values) + 2 * self._least * rng.normal(size=len(column))
        self._scale_term = scale.log_jacobian(values) - OPTION_PRICE * (scale != PLAIN)
        self.whole = np.array([0, len(column)])

    def told(self, **settings: Any) -> "AmountsFitter":
        return AmountsFitter(self.column, self._scale, replace(self.settings, **settings))

    def refit(self, state: Amounts, edges: IntArray) -> Amounts:
        return self.fit(edges, state.cycles)

    def bare(self) -> Amounts:
        """With no change, curve or found cycle."""
        bare = self.told(periods=self.settings.periods or (), normal=True, curve=False)
        return bare.fit(self.whole, ())

    def many_edges(
        self, values: FloatArray, cycles: Sequence[Cycle], are_frequent: bool = False
    ) -> IntArray:
        """As if the noise were white, and no larger than neighbouring rows suggest."""
        column, rows = self.column, len(values)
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
        column, settings, times = self.column, self.settings, self.column.times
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
        gaps, given = self.column.gaps, self.settings.correlation
        return fit_lines(pieces, gaps, values, cycle, self._least, given)

    def _without_spikes(
        self, pieces: Pieces, values: FloatArray, cycle: FloatArray | None
    ) -> tuple[FloatArray, FloatArray, Lines]:
        """The values less the cycle and the spikes, the spikes, and lines through the first."""
        values = values if cycle is None else values - cycle
        if not self.settings.outliers:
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
