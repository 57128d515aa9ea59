"""Fitting every parameter of a `ContinuousModel`, for given edges."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.auto.candidates.continuous import ContinuousModel, columns_of
from segflow_bayes.auto.components.effects import fit_effects
from segflow_bayes.auto.components.outliers import spike_term, without_spikes
from segflow_bayes.auto.components.polynomial import fit_curve
from segflow_bayes.auto.components.profiles import Cycle
from segflow_bayes.auto.components.seasonality import (
    CycleFitter,
    seasonal_penalty,
)
from segflow_bayes.auto.components.transforms import PLAIN, Transform
from segflow_bayes.auto.likelihoods.regression import Regression
from segflow_bayes.auto.noise.known_errors import fit_scatter, precisions
from segflow_bayes.auto.noise.prewhitening import prewhiten
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.priors import TRANSFORM_PENALTY, change_penalty, total_penalty, with_gaps
from segflow_bayes.auto.search import find_edges
from segflow_bayes.common.ar1 import AR1
from segflow_bayes.common.channels import trimmed_variance
from segflow_bayes.common.least_squares import LineFit, SegmentPriors, fit_lines
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.signals import Signal

# The noise floor is a share of the median absolute first difference, or of the interdecile range
# times √rows if more. Below the latter, running sums of squares lose the noise to rounding.
JUMP_NOISE, RANGE_NOISE = 5e-4, 2e-8
# Data are often simulated from the same small seed, and the dither must not repeat their draws.
OWN_STREAM = 0x5E6F10
# A change's penalty when one comes about every fifty rows.
FREQUENT_PENALTY = 4.0
# Known errors that hold count as a variance measured with this many degrees of freedom, at least.
KNOWN_DOF = 50


class _Cleaned(NamedTuple):
    """The values less cycles and spikes, the spikes, and the lines fitted to those values."""

    values: FloatArray
    spikes: FloatArray
    lines: LineFit


class ContinuousFitter:
    """For one signal under one transform."""

    def __init__(self, signal: Signal, transform: Transform, options: Options) -> None:
        self.signal, self._transform, self.options = signal, transform, options
        # Rounded values are dithered, so that a tie is no evidence of less noise.
        rng = np.random.default_rng([options.seed, OWN_STREAM])
        values = signal.values + signal.quantum * rng.uniform(-0.5, 0.5, len(signal))
        # Noiseless data would give infinite evidence, so every series gets a trace of noise.
        self._noise_floor = floor = _noise_floor(transform.forward(values))
        self._values = transform.forward(values) + 2 * floor * rng.normal(size=len(signal))
        penalty = TRANSFORM_PENALTY * (transform != PLAIN) + sum(
            x.penalty for x in signal.regressors
        )
        self._transform_term = transform.log_jacobian(values) - penalty
        self._errors = self._weights = None
        if signal.errors is not None:
            self._errors = signal.errors * transform.derivative(signal.values)
            self._weights = precisions(self._errors)
        self.whole = np.array([0, len(signal)])

    def with_options(self, **options: Any) -> "ContinuousFitter":
        return ContinuousFitter(self.signal, self._transform, replace(self.options, **options))

    def refit(self, state: ContinuousModel, edges: IntArray) -> ContinuousModel:
        return self.fit(edges, state.cycles)

    def bare(self) -> ContinuousModel:
        """The model with no change, polynomial trend or cycle, except cycles the user gave."""
        bare = self.with_options(periods=self.options.periods or (), normal=True, curve=False)
        return bare.fit(self.whole, ())

    def many_edges(
        self, values: FloatArray, cycles: Sequence[Cycle], are_frequent: bool = False
    ) -> IntArray:
        """An over-segmentation, under white noise whose scale comes from first differences."""
        signal, rows, weights = self.signal, len(values), self._weights
        moves = np.diff(values) / np.sqrt(
            2 if weights is None else 1 / weights[1:] + 1 / weights[:-1]
        )
        noise = max(trimmed_variance(moves) ** 0.5, self._noise_floor)
        columns, ar1 = columns_of(signal, cycles, values.std()), AR1(0.0, signal.gaps)
        priors, penalty = SegmentPriors(), float(change_penalty(rows, 0))
        if are_frequent:
            priors = SegmentPriors(penalty, penalty, penalty, jump=noise)
            penalty = min(penalty, FREQUENT_PENALTY)
        white = Regression(signal.times, values, columns, ar1, noise, rows, priors, weights)
        return find_edges(with_gaps(white, signal.times), rows, penalty)

    def fit(self, edges: IntArray, cycles: Sequence[Cycle]) -> ContinuousModel:
        """Every parameter for these edges, starting from these cycles."""
        signal, options, times = self.signal, self.options, self.signal.times
        pieces = Partition(times, edges, self._weights)
        cycles, effects, (cleaned, spikes, lines) = self._with_cycles(pieces, cycles)
        values = self._values - effects @ signal.design
        curve = fit_curve(times, lines) if options.curve else None
        if curve is not None:
            values = values - curve(times)
            cleaned, spikes, lines = self._without_spikes(pieces, values, cycles)
        terms, known_scale = self._transform_term, None
        if self._errors is not None:
            weights, known_scale, term = fit_scatter(lines.residuals, self._errors, lines.dof)
            pieces, terms = Partition(times, edges, weights), terms + term
            cleaned, spikes, lines = self._without_spikes(pieces, values, cycles)

        terms += spike_term(spikes, lines)
        terms -= seasonal_penalty(cycles, signal) + (curve.penalty if curve else 0.0)
        allows_ar_p = signal.is_even and options.correlation is None
        whitened, noise = cleaned, prewhiten(lines, allows_ar_p, not options.normal)
        if noise is not None:
            whitened = cleaned - lines.residuals + noise.residuals
            lines = self.lines(pieces, whitened, cycles)

        rows, evidence = len(whitened), self.evidence(lines, whitened, cycles, known_scale)
        log_posterior = with_gaps(evidence, times)(edges[:-1], edges[1:]).sum() + terms
        log_posterior += noise.term if noise else 0.0
        log_posterior -= total_penalty(rows, len(edges) - 2) + lines.ar1.penalty
        is_normal = noise is None or noise.is_normal
        parts = (self._transform, cycles, curve, effects, is_normal, spikes != 0, cleaned, whitened)
        found = (lines, evidence, terms, float(log_posterior), known_scale)
        return ContinuousModel(signal, *parts, *found)

    def lines(self, pieces: Partition, values: FloatArray, cycles: Sequence[Cycle]) -> LineFit:
        return self._lines(pieces, columns_of(self.signal, cycles), values)

    def evidence(
        self, lines: LineFit, values: FloatArray, cycles: Sequence[Cycle], known_scale: float | None
    ) -> Regression:
        columns = columns_of(self.signal, cycles, max(values.std(), lines.scale))
        scale, dof = (known_scale, KNOWN_DOF) if known_scale else (lines.scale, 0)
        noise = (lines.ar1, scale, max(dof, lines.dof), lines.priors(values), lines.pieces.weights)
        return Regression(self.signal.times, values, columns, *noise)

    def _lines(self, pieces: Partition, columns: list[FloatArray], values: FloatArray) -> LineFit:
        gaps, given = self.signal.gaps, self.options.correlation
        return fit_lines(pieces, gaps, values, columns, self._noise_floor, given)

    def _with_cycles(
        self, pieces: Partition, cycles: Sequence[Cycle]
    ) -> tuple[tuple[Cycle, ...], FloatArray, _Cleaned]:
        """The cycles and the regressors' effects by backfitting, and what they leave."""
        signal, values = self.signal, self._values
        fitter = CycleFitter(signal, pieces, self.options.periods_for(signal), self._noise_floor)
        effects = fit_effects(signal, pieces, values, cycles)
        left = self._without_spikes(pieces, values - effects @ signal.design, cycles)
        for _ in range(1 + bool(signal.regressors)):
            had_cycles, cycles = bool(cycles), fitter.fit(left.lines.residuals, cycles)
            if not (cycles or had_cycles or (signal.regressors and left.spikes.any())):
                break
            effects = fit_effects(signal, pieces, values - left.spikes, cycles)
            left = self._without_spikes(pieces, values - effects @ signal.design, cycles)
        return tuple(cycles), effects, left

    def _without_spikes(
        self, pieces: Partition, values: FloatArray, cycles: Sequence[Cycle]
    ) -> _Cleaned:
        columns = columns_of(self.signal, cycles)
        values, fit = (
            values - columns[0] if cycles else values,
            partial(self._lines, pieces, columns),
        )
        if not (longest := self.options.longest_spike):
            return _Cleaned(values, np.zeros(len(values)), fit(values))
        cleaned, lines = without_spikes(values, fit, longest)
        return _Cleaned(cleaned, values - cleaned, lines)


def _noise_floor(values: FloatArray) -> float:
    jumps = np.abs(np.diff(values))
    low, high = np.quantile(values, [0.1, 0.9])
    rounding = RANGE_NOISE * len(values) ** 0.5 * (high - low)
    return float(max(JUMP_NOISE * np.median(jumps[jumps > 0]), rounding))
