"""Fitting every parameter of a `ContinuousModel`, for given edges."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.components.outliers import spike_term, without_spikes
from segflow_bayes.auto.components.polynomial import fit_curve
from segflow_bayes.auto.components.profiles import Cycle
from segflow_bayes.auto.components.seasonality import (
    CycleFitter,
    seasonal_penalty,
    sum_cycles,
)
from segflow_bayes.auto.components.transforms import PLAIN, Transform
from segflow_bayes.auto.likelihoods.regression import Regression
from segflow_bayes.auto.noise.prewhitening import prewhiten
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.priors import TRANSFORM_PENALTY, change_penalty, total_penalty, with_gaps
from segflow_bayes.auto.search import find_edges
from segflow_bayes.common.ar1 import AR1
from segflow_bayes.common.channels import trimmed_variance
from segflow_bayes.common.least_squares import LineFit, Partition, SegmentPriors, fit_lines
from segflow_bayes.common.signals import Signal

# The noise floor is a share of the median absolute first difference, or of the interdecile range
# times √rows if more. Below the latter, running sums of squares lose the noise to rounding.
JUMP_NOISE, RANGE_NOISE = 5e-4, 2e-8
# Data are often simulated from the same small seed, and the dither must not repeat their draws.
OWN_STREAM = 0x5E6F10
# A change's penalty when one comes about every fifty rows.
FREQUENT_PENALTY = 4.0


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
        penalty = TRANSFORM_PENALTY * (transform != PLAIN)
        self._transform_term = transform.log_jacobian(values) - penalty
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
        signal, rows = self.signal, len(values)
        noise = max((trimmed_variance(np.diff(values)) / 2) ** 0.5, self._noise_floor)
        cycle, ar1 = sum_cycles(cycles, signal.times), AR1(0.0, signal.gaps)
        priors, penalty = SegmentPriors(), float(change_penalty(rows, 0))
        if are_frequent:
            priors = SegmentPriors(penalty, penalty, penalty, jump=noise)
            penalty = min(penalty, FREQUENT_PENALTY)
        white = Regression(signal.times, values, cycle, ar1, noise, rows, priors)
        return find_edges(with_gaps(white, signal.times), rows, penalty)

    def fit(self, edges: IntArray, cycles: Sequence[Cycle]) -> ContinuousModel:
        """Every parameter for these edges, starting from these cycles."""
        signal, options, times = self.signal, self.options, self.signal.times
        pieces, values, cycle = Partition(times, edges), self._values, sum_cycles(cycles, times)
        cleaned, spikes, lines = self._without_spikes(pieces, values, cycle)
        fitter = CycleFitter(signal, pieces, options.periods_for(signal), self._noise_floor)
        had_cycles, cycles = bool(cycles), fitter.fit(lines.residuals, cycles)
        if cycles or had_cycles:
            cycle = sum_cycles(cycles, times)
            cleaned, spikes, lines = self._without_spikes(pieces, values, cycle)
        curve = fit_curve(times, lines) if options.curve else None
        if curve is not None:
            cleaned, spikes, lines = self._without_spikes(pieces, values - curve(times), cycle)

        terms = self._transform_term + spike_term(spikes, lines)
        terms -= seasonal_penalty(cycles, signal) + (curve.penalty if curve else 0.0)
        allows_ar_p = signal.is_even and options.correlation is None
        whitened, noise = cleaned, prewhiten(lines, allows_ar_p, not options.normal)
        if noise is not None:
            whitened = cleaned - lines.residuals + noise.residuals
            lines = self.lines(pieces, whitened, cycles)

        rows, evidence = len(whitened), self.evidence(lines, whitened, cycles)
        log_posterior = with_gaps(evidence, times)(edges[:-1], edges[1:]).sum() + terms
        log_posterior += noise.term if noise else 0.0
        log_posterior -= total_penalty(rows, len(edges) - 2) + lines.ar1.penalty
        is_normal = noise is None or noise.is_normal
        found = (cycles, curve, is_normal, spikes != 0, cleaned, whitened, lines, evidence)
        return ContinuousModel(signal, self._transform, *found, terms, float(log_posterior))

    def lines(self, pieces: Partition, values: FloatArray, cycles: Sequence[Cycle]) -> LineFit:
        return self._lines(pieces, values, sum_cycles(cycles, self.signal.times))

    def evidence(self, lines: LineFit, values: FloatArray, cycles: Sequence[Cycle]) -> Regression:
        times, dof = self.signal.times, len(values) - lines.coefficients
        cycle, priors = sum_cycles(cycles, times), lines.priors(values)
        return Regression(times, values, cycle, lines.ar1, lines.scale, dof, priors)

    def _lines(self, pieces: Partition, values: FloatArray, cycle: FloatArray | None) -> LineFit:
        gaps, given = self.signal.gaps, self.options.correlation
        return fit_lines(pieces, gaps, values, cycle, self._noise_floor, given)

    def _without_spikes(
        self, pieces: Partition, values: FloatArray, cycle: FloatArray | None
    ) -> tuple[FloatArray, FloatArray, LineFit]:
        """The values less cycle and spikes, the spikes, and the lines fitted to those values."""
        values = values if cycle is None else values - cycle
        if not self.options.outliers:
            return values, np.zeros(len(values)), self._lines(pieces, values, cycle)
        longest = 1 if self.options.outliers is not True and self.options.outliers == 1 else 2
        cleaned, lines = without_spikes(values, lambda x: self._lines(pieces, x, cycle), longest)
        return cleaned, values - cleaned, lines


def _noise_floor(values: FloatArray) -> float:
    jumps = np.abs(np.diff(values))
    low, high = np.quantile(values, [0.1, 0.9])
    rounding = RANGE_NOISE * len(values) ** 0.5 * (high - low)
    return float(max(JUMP_NOISE * np.median(jumps[jumps > 0]), rounding))
