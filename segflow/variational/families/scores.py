"""The evidence of a `Family` by Laplace importance sampling, and its fits and modes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.progress import progress_bar
from segflow.data.trajectory import Trajectory
from segflow.interfaces.cuts import Profiles
from segflow.interfaces.scorer import Screening
from segflow.interfaces.segment_fit import SegmentFit
from segflow.variational.clustering.agglomerative import Peaks, group
from segflow.variational.clustering.joint_fit import shared_first
from segflow.variational.families.continuation import Continuation
from segflow.variational.families.diagnostics import PAST_REACH, diagnose, warn_of_correlation
from segflow.variational.families.local_refits import LocalRefits
from segflow.variational.families.marginals import log_shared_prior, mixtures
from segflow.variational.families.posterior import PARTICLES, FamilyFit, estimates_of
from segflow.variational.families.rows import RowBatch, RowSource
from segflow.variational.families.series_family import SeriesFamily
from segflow.variational.families.target import FamilyTarget
from segflow.variational.inference.importance_sampling import (
    Draws,
    SamplingBudget,
    sample_posterior,
)
from segflow.variational.inference.laplace import Laplace, Target, proposal_noise
from segflow.variational.inference.screening import StartTable, as_array
from segflow.variational.numerics.runtime import scoring_mode
from segflow.variational.numerics.windows import DEFAULT_MEMORY_MB, Windows
from segflow.variational.refinement.cut_profiles import terms_from_earlier
from segflow.variational.refinement.scores import RefinedScores

# A series this short has few enough segments to fit them all.
EXHAUSTIVE_ROWS = 48
# Without a horizon in time, screening looks this many rows ahead; merging goes further.
HORIZON_ROWS = 512
# Merging stops once a segment is past both this many horizons and this much working memory.
REACH, LONGEST_FIT_MB = 16, 1024
# The first window is short enough to have one peak, yet holds more values than unknowns.
FIRST_WINDOW_ROWS = 4
VALUES_PER_LATENT = 2
# Neighbours may be one regime if no parameter differs by more than so many posterior deviations,
# plus this share of the prior's.
ALIKE_DEVIATIONS, ALIKE = 5.0, 0.05
# Enough samples to place the end of a 90% interval within about a tenth of a deviation.
BUDGET = SamplingBudget(samples=200, least_effective_share=0.8, excess=0.5)
# A longer segment is costly to sample, and its posterior is mostly narrow. It is scored with a few
# antithetic pairs, and has a smaller sampling budget and fewer particles for prediction.
LONG_ROWS, FEW_PAIRS, LONG_PARTICLES = 1200, 4, 48
LONG_BUDGET = SamplingBudget(samples=64, least_effective_share=0.3, excess=2.0)
# A long segment's budget for conditional fits, in rows times latent values: a few seconds.
LONG_WORK = 1e6
# An allowance of a dozen float64 temporaries for each value of each particle.
BYTES_PER_VALUE = 8 * 12
# Two segments of one regime may be at different peaks, such as a sine with either sign of
# amplitude. With this many random restarts each, they nearly always have one in common.
RESTARTS = 6


@dataclass(frozen=True)
class ScoringOptions:
    """A `FamilyModel`'s options, with the call's seed and device."""

    horizon: float | None
    samples: int
    guesses: int
    cells: int
    min_size: int
    seed: int
    device: torch.device


class FamilyScores(RefinedScores):
    """Each segment as if it stood alone."""

    rescores_cuts = False  # `suggest` and `cut_profiles` refit shorter windows instead
    takes_any_segments = True  # for competing forms: `fits` and `modes` need no whole split

    def __init__(
        self, family: SeriesFamily, trajectory: Trajectory, options: ScoringOptions
    ) -> None:
        self.family, self.trajectory, self.options = family, trajectory, options
        self.source, times = RowSource(trajectory, options.device), trajectory.times
        self.guesses = proposal_noise(1, options.guesses, family.size, options.device).double()
        determining_rows = math.ceil(VALUES_PER_LATENT * family.size / trajectory.channels)
        self.first_window = max(FIRST_WINDOW_ROWS, determining_rows)

        size, rows = len(trajectory), np.arange(len(trajectory))
        ahead = np.full(size, HORIZON_ROWS)
        if options.horizon is not None:
            reached = np.searchsorted(times, times + options.horizon)
            ahead = np.maximum(reached - rows, options.cells)
        if size <= EXHAUSTIVE_ROWS:
            ahead = np.full(size, size)
        self.cell_rows = max(1, int(np.minimum(ahead, size).max()) // options.cells)
        ends = np.minimum(-(-(rows + ahead) // self.cell_rows) * self.cell_rows, size)
        half = proposal_noise(options.seed, options.samples // 2 + 1, family.size, options.device)
        noise = torch.cat([half, -half[1:]])[: options.samples].double()
        particles = max(len(noise), options.guesses, family.size + 1)
        row_bytes = BYTES_PER_VALUE * trajectory.channels * particles
        reach = np.maximum(REACH * ahead, LONGEST_FIT_MB * 2**20 // row_bytes)
        super().__init__(noise, ends, np.minimum(rows + reach, size), row_bytes, DEFAULT_MEMORY_MB)

    def __getstate__(self) -> dict[str, object]:
        kept = {name: part for name, part in super().__getstate__().items() if name != "_table"}
        return kept | {"_proposals": {}}

    @property
    def scored_values(self) -> FloatArray:
        """What the scores are evidence for, which competing forms must agree on."""
        return getattr(self.family, "scored_values", self.trajectory.values)

    def target(self, windows: Windows) -> FamilyTarget:
        return FamilyTarget(self.family, self.source.cut(windows))

    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        assert isinstance(target, FamilyTarget), "`target` makes nothing else"
        return self._continuation.locate(starts, ends, target)

    def weigh(self, starts: IntArray, ends: IntArray) -> tuple[Laplace, Tensor]:
        """A long segment reuses a few draws: each is costly, and its posterior is narrow."""
        target = self.target(Windows.forwards(starts, ends))
        laplace = self.locate(starts, ends, target)
        particles, log_proposal = laplace.draw(self.noise)
        count, is_long = len(self.noise), self.is_long(ends - starts)
        numbers = np.arange(count)
        few = np.union1d(numbers[: FEW_PAIRS + 1], numbers[count // 2 + 1 :][:FEW_PAIRS])
        log_weights = torch.empty_like(log_proposal)
        for which, used in ((~is_long, np.arange(count)), (is_long, few)):
            if which.any():
                own = torch.from_numpy(np.flatnonzero(which))
                log_joint = target.select(own).log_joint(particles[own][:, used])
                found = log_joint - log_proposal[own][:, used]
                log_weights[own] = found[:, np.resize(np.arange(len(used)), count)]
        return laplace, log_weights

    def screen(self) -> Screening | None:
        if len(self.trajectory) <= EXHAUSTIVE_ROWS:
            return None
        return Screening(self.grid, self._screened)

    @cached_property
    def grid(self) -> IntArray:
        """The boundaries of screening's cells. Rows that share a time stay in one."""
        times = self.trajectory.times
        return np.union1d(np.searchsorted(times, times[:: self.cell_rows]), [len(times)])

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[SegmentFit]:
        fits = []
        with scoring_mode(), progress_bar("Sampling", len(starts), unit="segment") as bar:
            for start, end, found in zip(starts, ends, self.posteriors(starts, ends), strict=True):
                target = FamilyTarget(self.family, self.source.segment(start, end))
                peak = Laplace(found.mode[None], found.root[None])
                fits.append(self.fit_of(target, target, peak))
                bar.update(1)
        is_past_reach = (starts[1:] == ends[:-1]) & (ends[1:] > self._reach_ends[starts[:-1]])
        for number in 1 + np.flatnonzero(is_past_reach):
            three = np.append(starts[number - 1 : number + 1], ends[number])
            if self._proposals_at(three, self.options.min_size)[0].continues:
                fits[number].misfits = [*fits[number].misfits, PAST_REACH]
        warn_of_correlation(fits)
        return fits

    def fit_of(self, own: FamilyTarget, target: Target, peak: Laplace) -> FamilyFit:
        """Of one segment. `target` is its `own`, with whatever else is known of its parameters."""
        draws, particles = self.sample(own.rows, target, peak)
        predictor = partial(self.family.predictor, particles)
        named = self.family.parameters_on(draws.particles, own.rows)
        estimates = estimates_of(named, draws.weights)
        fit = FamilyFit(predictor, own.rows, estimates, self.family)
        diagnose(fit, own.residuals(peak.mode)[0], draws)
        fit.misfits = [*fit.misfits, *self.family.diagnostics(peak.mode[0], own.rows)]
        return fit

    def sample(self, rows: RowBatch, target: Target, peak: Laplace) -> tuple[Draws, Tensor]:
        """The posterior's draws, and the equally weighted particles that predict."""
        is_long = self.is_long(rows.times.shape[1])
        budget, count = (LONG_BUDGET, LONG_PARTICLES) if is_long else (BUDGET, PARTICLES)
        if is_long:
            work = rows.times.shape[1] * self.family.row_cost * (peak.mode.shape[1] + 1)
            budget = budget._replace(most_fits=int(LONG_WORK / work))
        draws = sample_posterior(target, peak, self.particles_at_once(rows), budget)
        return draws, draws.evenly(count)

    def is_long(self, rows: Any) -> Any:
        """Whether fits of so many rows, a number or an array, are too costly to make many."""
        return rows * self.family.row_cost > LONG_ROWS

    def particles_at_once(self, rows: RowBatch) -> int:
        return int(self.memory_mb * 2**20 / (BYTES_PER_VALUE * rows.values.numel()))

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int] | None:
        shared = self.family.shared()
        if shared is None:
            return None
        if len(starts) == 1 or not len(shared):
            return [0] * len(starts)
        posteriors: dict[int, Peaks | None] = {}
        with scoring_mode(), progress_bar("Modes", len(starts), unit="segment") as bar:
            for chunk in self._chunks(ends - starts):
                target = self.target(Windows.forwards(starts[chunk], ends[chunk]))
                optima = self._local_optima(starts[chunk], ends[chunk], target)
                posteriors.update(zip(chunk, mixtures(target, shared, optima), strict=True))
                bar.update(len(chunk))
        gaussians = [posteriors[number] for number in range(len(starts))]
        return self._refit(starts, ends, group(gaussians), shared, gaussians)

    def _log_shared_prior(self, target: Target, shared: Tensor, points: Tensor) -> Tensor:
        assert isinstance(target, FamilyTarget), "`target` makes nothing else"
        return log_shared_prior(target, shared_first(shared).to(points), points)

    def _local_optima(
        self, starts: IntArray, ends: IntArray, target: FamilyTarget
    ) -> list[Laplace]:
        """The peaks that were scored, and those that other guesses lead to."""
        scored = self.posteriors(starts, ends)
        peaks, roots = [x.mode for x in scored], [x.root for x in scored]
        optima = [Laplace(torch.stack(peaks), torch.stack(roots))]
        usual = self._continuation
        for restart in range(RESTARTS):
            # Antithetic guesses, as a symmetry of the model is most often a change of sign.
            seed, count = 2 + restart // 2, len(usual.guesses)
            noise = proposal_noise(seed, count, self.family.size, self.noise.device)
            other = replace(usual, guesses=(-1) ** restart * noise.double(), restarts=False)
            optima.append(other.locate(starts, ends, target))
        return optima

    def _screened(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._table(*np.searchsorted(self.grid, [starts, ends]))

    @cached_property
    def _table(self) -> StartTable:
        start_bytes = self.bytes_per_row * self.cell_rows * self.options.cells
        block = int(self.memory_mb * 2**20 / start_bytes)
        return StartTable(self._score_starts, len(self.grid) - 1, block)

    def _score_starts(self, cells: IntArray) -> FloatArray:
        spans = np.searchsorted(self.grid, self.horizon_ends[self.grid[cells]]) - cells
        return self._continuation.screen(self.grid, cells, spans)

    @property
    def _continuation(self) -> Continuation:
        return Continuation(self.target, self.guesses, self.first_window)

    def _backward_terms(self, windows: Windows, starts: IntArray, ends: IntArray) -> FloatArray:
        if self.family.runs_backwards:
            return self.predictive_terms(windows, starts, ends)
        own = self.predictive_terms(Windows.forwards(starts, ends), starts, ends)
        early = self.predictive_terms(Windows.forwards(windows.rows[:, -1], ends), starts, ends)
        terms = np.zeros(windows.rows.shape)
        for k, (rows, length) in enumerate(zip(ends - starts, windows.lengths, strict=True)):
            terms[k, :length] = terms_from_earlier(own[k, :rows], early[k, :length])[::-1]
        return terms

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        """Each cut's best row by extrapolation, and the best of those near it by local refits."""
        before, present, after = boundaries[:-2], boundaries[1:-1], boundaries[2:]
        # A cut that the next search will remove is not worth moving.
        stays = ~np.isin(present, self.forced_cuts(boundaries, min_size))
        a, b, c = (rows[~stays] for rows in (before, present, after))
        stays[~stays] = ~(self(a, c) > self(a, b) + self(b, c))
        proposals = zip(self._proposals_at(boundaries, min_size), present, stays, strict=True)
        options = [x.profile.likely_rows(row) for x, row, is_kept in proposals if is_kept]
        best = self._local_refits.best_rows(before[stays], after[stays], options)
        rows = [*(x[0] for x in options), *best, *self._single_cuts(boundaries)]
        return np.array(rows, dtype=np.int64)

    def forced_cuts(self, boundaries: IntArray, min_size: int) -> IntArray:
        """Also cuts between similar parameters, since an extrapolation soon loses its phase."""
        before, present, after = boundaries[:-2], boundaries[1:-1], boundaries[2:]
        may_go = (self.horizon_ends[before] < after) & (after <= self._reach_ends[before])
        forced, shared = super().forced_cuts(boundaries, min_size), self.family.shared()
        if shared is None or not len(shared) or not may_go.any():
            return forced
        found = self.posteriors(boundaries[:-1], boundaries[1:])
        axes = as_array(shared_first(shared))[:, : len(shared)]
        means = np.array([as_array(x.mode) for x in found]) @ axes
        spreads = np.linalg.solve(np.array([as_array(x.root) for x in found]), axes[None])
        variances = np.square(spreads).sum(1)
        slack = ALIKE_DEVIATIONS * np.sqrt(variances[:-1] + variances[1:]) + ALIKE
        return np.union1d(forced, present[may_go & (np.abs(np.diff(means, axis=0)) < slack).all(1)])

    def cut_profiles(self, boundaries: IntArray, min_size: int) -> Profiles:
        return self._local_refits.totals(boundaries, min_size)

    @property
    def _local_refits(self) -> LocalRefits:
        horizon = self.cell_rows * self.options.cells
        return LocalRefits(self, self.cell_rows, horizon, self.family.is_pointwise)
