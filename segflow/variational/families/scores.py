"""Evidence for a `Family`, with no encoder: modes are followed as each window grows."""

import copy
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.progress import progress_bar
from segflow.data.trajectory import Trajectory
from segflow.interfaces.scorer import Screening
from segflow.interfaces.segment_fit import SegmentFit
from segflow.variational.evidence.grouping import Peaks, group
from segflow.variational.evidence.joint import laplace_evidence, shared_first
from segflow.variational.evidence.laplace import Laplace, Target, best_guess, climb, proposal_noise
from segflow.variational.evidence.particles import StartTable, as_array
from segflow.variational.evidence.refined import RefinedScores
from segflow.variational.families.family import Family, FamilyTarget
from segflow.variational.families.fit import FamilyFit
from segflow.variational.families.sharing import log_shared_prior, mixtures
from segflow.variational.numerics.runtime import scoring_mode
from segflow.variational.numerics.windows import Windows

# A series this short has few enough segments to fit them all.
EXHAUSTIVE_ROWS = 48
# Without a horizon in time, screening looks this many rows ahead; merging goes further.
HORIZON_ROWS = 512
# Merging stops at this many horizons, which bounds the cost of one fit.
REACH = 16
# The first window is short enough to have one mode, yet holds more values than unknowns.
FIRST_WINDOW_ROWS = 4
VALUES_PER_LATENT = 2
# A window less than doubles, so that its mode is still near that of the next.
GROWTH = 1.8
# Guesses are spread wider than the last window's posterior, which may be too sure of itself.
GUESS_SPREAD = 1.5
# Steps of a climb, and the gain in nats at which it stops. A growing window only has to stay near
# its mode, whereas the final mode centres the proposal.
GROWING_STEPS, GROWING_TOLERANCE = 3, 1.0
FINAL_STEPS, FINAL_TOLERANCE = 20, 0.02
# Screening's first window starts from the prior, so it has further to climb.
EXTRA_FIRST_STEPS = 9
# An allowance of a dozen float64 temporaries for each value of each particle.
BYTES_PER_VALUE = 8 * 12
# A misfit has residuals of three deviations on average. Each counts as ten at most, so that one
# outlier does not condemn a long segment.
MISFIT_SQUARES = 9.0
MAX_SQUARE = 100
# Two segments of one regime may have climbed different peaks, such as a sine with either sign of
# amplitude. With this many more climbs each, they nearly always have one in common.
RESTARTS = 6


class FamilyScores(RefinedScores):
    """A fit over a short window has one mode; a longer window's many modes include that one."""

    def __init__(
        self,
        family: Family,
        trajectory: Trajectory,
        noise: Tensor,
        guesses: int,
        horizon: float | None,
        cells: int,
        memory_mb: float,
    ) -> None:
        self._family, self._times, self._cells = family, trajectory.times, cells
        self._guesses = proposal_noise(1, guesses, family.size, noise.device).double()
        self._seen = ~np.isnan(trajectory.values)
        # Any observed value is inside the likelihood's support.
        self._filler = np.nan_to_num(
            trajectory.values[self._seen.argmax(0), np.arange(trajectory.channels)], nan=1.0
        )
        self._values = np.where(self._seen, trajectory.values, self._filler)
        determining_rows = math.ceil(VALUES_PER_LATENT * family.size / trajectory.channels)
        self._first_window = max(FIRST_WINDOW_ROWS, determining_rows)

        size, rows = len(trajectory), np.arange(len(trajectory))
        ahead = np.full(size, HORIZON_ROWS)
        if horizon is not None:
            ahead = np.maximum(np.searchsorted(self._times, self._times + horizon) - rows, cells)
        self._stride = max(1, int(np.minimum(ahead, size).max()) // cells)
        ends = np.minimum(-(-(rows + ahead) // self._stride) * self._stride, size)
        particles = max(len(noise), guesses, family.size + 1)
        row_bytes = BYTES_PER_VALUE * trajectory.channels * particles
        super().__init__(noise, ends, np.minimum(rows + REACH * ahead, size), row_bytes, memory_mb)

    def target(self, windows: Windows) -> FamilyTarget:
        times = self._times[windows.rows] - self._times[windows.origins, None]
        seen = self._seen[windows.rows] & windows.real[:, :, None]
        arrays = (times, self._values[windows.rows], seen)
        return FamilyTarget(
            self._family, *(torch.from_numpy(x).to(self.noise.device) for x in arrays)
        )

    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        # Segments that share a start share their early windows.
        firsts, which = np.unique(starts, return_inverse=True)
        furthest = np.zeros(len(firsts), dtype=np.int64)
        np.maximum.at(furthest, which, ends)
        path, found = self._prior(len(firsts)), self._prior(len(starts))
        window = self._first_window
        while (growing := np.flatnonzero(firsts + window < furthest)).size:
            self._grow(path, growing, firsts[growing], firsts[growing] + window)
            longer = np.flatnonzero(starts + window < ends)
            found.mode[longer], found.root[longer] = (
                path.mode[which[longer]],
                path.root[which[longer]],
            )
            window = int(GROWTH * window)
        return climb(target, best_guess(target, self._around(found)), FINAL_STEPS, FINAL_TOLERANCE)

    def screen(self) -> Screening | None:
        size = len(self._times)
        if size <= EXHAUSTIVE_ROWS:
            return None
        bounds = np.append(np.arange(0, size, self._stride), size)
        block = int(self.memory_mb * 2**20 / (self.bytes_per_row * self._stride * self._cells))
        table = StartTable(partial(self._score_starts, bounds), len(bounds) - 1, block)
        return Screening(bounds, lambda s, e: table(*np.searchsorted(bounds, [s, e])))

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[SegmentFit]:
        fits = []
        for start, end, found in zip(starts, ends, self.posteriors(starts, ends), strict=True):
            draw = partial(self.weighted_particles, start, end)
            fit = FamilyFit(self._family, draw, self._times[start], self._filler)
            fit.effective_samples = found.effective_samples
            if not self._mean_square(start, end, found.mode) < MISFIT_SQUARES:
                fit.misfits = [
                    "the residuals are far larger than the model's noise allows. Check the units "
                    "of time and values, widen the priors or the noise, or use the model 'gp'."
                ]
            fits.append(fit)
        return fits

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int] | None:
        shared = self._family.shared()
        if shared is None:
            return None
        if len(starts) == 1 or not len(shared):
            return [0] * len(starts)
        posteriors: dict[int, Peaks | None] = {}
        with scoring_mode(), progress_bar("Modes", len(starts), unit="segment") as bar:
            for chunk in self._chunks(ends - starts):
                target = self.target(Windows.forwards(starts[chunk], ends[chunk]))
                climbs = self._climbs(starts[chunk], ends[chunk], target)
                posteriors.update(zip(chunk, mixtures(target, shared, climbs), strict=True))
                bar.update(len(chunk))
        gaussians = [posteriors[number] for number in range(len(starts))]
        return self._refit(starts, ends, group(gaussians), shared, gaussians)

    def _log_shared_prior(self, target: Target, shared: Tensor, points: Tensor) -> Tensor:
        assert isinstance(target, FamilyTarget), "`target` makes nothing else"
        return log_shared_prior(target, shared_first(shared).to(points), points)

    def _climbs(self, starts: IntArray, ends: IntArray, target: Target) -> list[Laplace]:
        """The peaks that were scored, and those that other guesses lead to."""
        scored = self.posteriors(starts, ends)
        peaks, roots = [x.mode for x in scored], [x.root for x in scored]
        climbs = [Laplace(torch.stack(peaks), torch.stack(roots))]
        count, size = self._guesses.shape
        for restart in range(RESTARTS):
            other = copy.copy(self)
            # Mirrored pairs, as a symmetry of the model is most often a change of sign.
            noise = proposal_noise(2 + restart // 2, count, size, self.noise.device)
            other._guesses = (-1) ** restart * noise.double()
            climbs.append(other.locate(starts, ends, target))
        return climbs

    def _score_starts(self, bounds: IntArray, cells: IntArray) -> FloatArray:
        """Laplace's approximation for each start, as its window grows cell by cell."""
        starts = bounds[cells]
        spans = np.searchsorted(bounds, self.horizon_ends[starts]) - cells
        table, path = np.full((len(cells), spans.max()), -np.inf), self._prior(len(cells))
        for span in range(spans.max()):
            growing = np.flatnonzero(span < spans)
            ends = bounds[cells[growing] + span + 1]
            extra_steps = EXTRA_FIRST_STEPS if span == 0 else 0
            target = self._grow(path, growing, starts[growing], ends, extra_steps)
            reached = Laplace(path.mode[growing], path.root[growing])
            table[growing, span] = as_array(laplace_evidence(target, reached))
        return table

    def _prior(self, count: int) -> Laplace:
        zeros = self._guesses.new_zeros(count, self._family.size)
        return Laplace(zeros, torch.diag_embed(zeros + 1))

    def _around(self, laplace: Laplace) -> Tensor:
        """Several starts: the mode, and draws along whatever the window left undetermined."""
        return laplace.draw(GUESS_SPREAD * self._guesses)[0]

    def _grow(
        self, path: Laplace, which: IntArray, starts: IntArray, ends: IntArray, extra_steps: int = 0
    ) -> FamilyTarget:
        """Move the chosen members of `path` on to longer windows."""
        target = self.target(Windows.forwards(starts, ends))
        start = best_guess(target, self._around(Laplace(path.mode[which], path.root[which])))
        reached = climb(target, start, GROWING_STEPS + extra_steps, GROWING_TOLERANCE)
        path.mode[which], path.root[which] = reached.mode, reached.root
        return target

    def _mean_square(self, start: int, end: int, mode: Tensor) -> float:
        target = self.target(Windows.forwards(np.array([start]), np.array([end])))
        with scoring_mode():
            _, found = self._family.evaluate(mode[None, None], target.times, target.values)
        squares = ((target.values - found.centre[:, 0]) / found.spread[:, 0]).square()
        return float(squares[target.seen].clamp(max=MAX_SQUARE).mean())
