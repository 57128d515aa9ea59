"""Refined scores: what every model with a latent vector per segment does after screening."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.progress import progress_bar
from segflow.interfaces.scorer import Scores
from segflow.variational.evidence.laplace import (
    Laplace,
    Target,
    proposal_noise,
    summarise_weights,
    without_nan,
)
from segflow.variational.evidence.particles import as_array
from segflow.variational.numerics.runtime import scoring_mode
from segflow.variational.numerics.windows import Windows, chunks

NEIGHBOURS = np.array([0, -1, 1, -2, 2, -4, 4])
# Rows whose extrapolated evidence trails the best by less than this get a full score.
DOUBT = 10.0
# Nats per row that an extrapolation may lose and still be taken to continue.
CONTINUES = 2.0
PREDICTION_SAMPLES = 64


class Posterior(NamedTuple):
    """One segment's evidence, and the weighted particles behind it."""

    log_evidence: float
    effective_samples: float
    mode: Tensor
    root: Tensor


class RefinedScores(Scores):
    """Evidence by importance sampling from the Laplace Gaussian at each segment's mode.

    A subclass supplies the likelihood (`target`) and finds the modes (`locate`).

    Args:
        noise: (P, L) from `proposal_noise`.
        horizon_ends: For each start row, the furthest end that screening looks at.
        reach_ends: For each start row, the furthest end that merging segments can reach.
        bytes_per_row: Working memory per row of one segment.
        memory_mb: The budget for one batch.
    """

    def __init__(
        self,
        noise: Tensor,
        horizon_ends: IntArray,
        reach_ends: IntArray,
        bytes_per_row: float,
        memory_mb: float,
    ) -> None:
        self.noise = noise
        self.horizon_ends, self._reach_ends = horizon_ends.copy(), reach_ends
        self.bytes_per_row, self.memory_mb = bytes_per_row, memory_mb
        self._posteriors: dict[tuple[int, int], Posterior] = {}
        self._settled: dict[tuple[int, ...], int] = {}

    @abstractmethod
    def target(self, windows: Windows) -> Target:
        """The posterior for these rows. Backward windows reach to before their origin."""

    @abstractmethod
    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        """The segments' modes; `target` is theirs. No segment may depend on the others."""

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return np.array([found.log_evidence for found in self.posteriors(starts, ends)])

    def last_ends(self, starts: IntArray) -> IntArray:
        return self.horizon_ends[starts]

    def posteriors(self, starts: IntArray, ends: IntArray) -> list[Posterior]:
        """Each segment's posterior, computed once."""
        pairs = list(zip(starts.tolist(), ends.tolist(), strict=True))
        new = np.array(sorted({pair for pair in pairs if pair not in self._posteriors}))
        if len(new):
            with scoring_mode(), progress_bar("Refining", len(new), unit="segment") as bar:
                for chunk in self._chunks(new[:, 1] - new[:, 0]):
                    self._solve(new[chunk, 0], new[chunk, 1])
                    bar.update(len(chunk))
        return [self._posteriors[pair] for pair in pairs]

    def weighted_particles(self, start: int, end: int) -> tuple[Tensor, FloatArray]:
        """Fresh draws (1, P, L) from one segment's posterior, and weights that sum to 1."""
        starts, ends = np.array([start]), np.array([end])
        (found,) = self.posteriors(starts, ends)
        with scoring_mode():
            noise = proposal_noise(0, PREDICTION_SAMPLES, len(found.mode), found.mode.device)
            # Mirrored pairs cancel the sampling error wherever the curve is linear in the latent.
            noise = torch.cat([noise, -noise[1:]]).to(found.mode.dtype)
            particles, log_proposal = Laplace(found.mode[None], found.root[None]).draw(noise)
            joint = self.target(Windows.forwards(starts, ends)).log_joint(particles)
            weights = as_array((joint - log_proposal)[0].softmax(0))
        if not np.isfinite(weights).all():
            return particles[:, :1], np.ones(1)
        return particles, weights

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        triples = np.stack([boundaries[:-2], boundaries[1:-1], boundaries[2:]], axis=1)
        keys = [tuple(triple) for triple in triples.tolist()]
        new = triples[[key not in self._settled for key in keys]]
        with scoring_mode():
            for chunk in self._chunks(new[:, 2] - new[:, 0]):
                moved = self._move(new[chunk, 0], new[chunk, 1], new[chunk, 2], min_size)
                self._settled.update(zip(map(tuple, new[chunk].tolist()), moved, strict=True))
            single_cuts = self._single_cuts(boundaries)
        return np.array([self._settled[key] for key in keys] + single_cuts, dtype=np.int64)

    def _chunks(self, lengths: IntArray) -> list[IntArray]:
        return list(chunks(lengths, self.bytes_per_row, self.memory_mb))

    def _solve(self, starts: IntArray, ends: IntArray) -> None:
        target = self.target(Windows.forwards(starts, ends))
        laplace = self.locate(starts, ends, target)
        particles, log_proposal = laplace.draw(self.noise)
        evidence, effective = summarise_weights(target.log_joint(particles) - log_proposal)
        found = zip(evidence.tolist(), effective.tolist(), laplace.mode, laplace.root, strict=True)
        for start, end, parts in zip(starts.tolist(), ends.tolist(), found, strict=True):
            self._posteriors[start, end] = Posterior(*parts)

    def _move(
        self, before: IntArray, present: IntArray, after: IntArray, min_size: int
    ) -> list[int]:
        """Run both neighbours' curves past each boundary, and cut where one takes over."""
        lows = np.maximum(before + min_size, (before + present) // 2)
        highs = np.minimum(after - min_size, (present + after + 1) // 2)
        left = self._running_total(Windows.forwards(before, highs), before, present)
        right = self._running_total(Windows.backwards(lows, after, present), present, after)
        options = []
        for number, (start, row, end) in enumerate(zip(before, present, after, strict=True)):
            rows = np.arange(lows[number], highs[number] + 1)
            profile = left(number, rows - start) + right(number, end - rows)
            best = rows[profile.argmax()] if np.isfinite(profile.max()) else row
            near = best + NEIGHBOURS
            near = near[(near >= rows[0]) & (near <= rows[-1])]
            nearby = profile[near - rows[0]]
            # A model that is undefined before its start says nothing against moving earlier.
            options.append(near[(nearby >= profile.max() - DOUBT) | np.isneginf(nearby)])
            # A cut that only the horizon forced: let the next search try without it.
            continues = profile[-1] > profile[row - rows[0]] - CONTINUES * (rows[-1] - row)
            if self.horizon_ends[start] < end <= self._reach_ends[start] and (
                continues or rows[-1] == row
            ):
                self.horizon_ends[start] = end
        return self._best_options(before, after, options)

    def _single_cuts(self, boundaries: IntArray) -> list[int]:
        """A short segment may be bent to fit across one change. Let its neighbours meet in it."""
        lengths = np.diff(boundaries)
        short = 1 + np.flatnonzero(lengths[1:-1] < 0.7 * np.maximum(lengths[:-2], lengths[2:]))
        cuts = []
        for chunk in self._chunks(boundaries[short + 2] - boundaries[short - 1]):
            before, starts, ends, after = (boundaries[short[chunk] + k] for k in range(-1, 3))
            left = self._running_total(Windows.forwards(before, ends), before, starts)
            right = self._running_total(Windows.backwards(starts, after, ends), ends, after)
            for number, own in enumerate(self.posteriors(starts, ends)):
                rows = np.arange(starts[number], ends[number] + 1)
                earlier, later = (
                    left(number, rows - before[number]),
                    right(number, after[number] - rows),
                )
                present = earlier[0] + own.log_evidence + later[-1]
                if (earlier + later).max() > present - CONTINUES * len(rows):
                    cuts.append(int(rows[(earlier + later).argmax()]))
        return cuts

    def _best_options(
        self, before: IntArray, after: IntArray, options: list[IntArray]
    ) -> list[int]:
        counts = np.array([len(rows) for rows in options])
        owners, rows = np.repeat(np.arange(len(options)), counts), np.concatenate(options)
        totals, open_ = np.zeros(len(rows)), counts[owners] > 1
        if open_.any():
            starts = np.append(before[owners[open_]], rows[open_])
            ends = np.append(rows[open_], after[owners[open_]])
            totals[open_] = self(starts, ends).reshape(2, -1).sum(0)
        split = np.split(totals, np.cumsum(counts)[:-1])
        return [int(rows[total.argmax()]) for rows, total in zip(options, split, strict=True)]

    def _running_total(
        self, windows: Windows, starts: IntArray, ends: IntArray
    ) -> Callable[[int, IntArray], FloatArray]:
        """A look-up of the log likelihood of a window's first rows, at the segment's mode."""
        modes = torch.stack([found.mode for found in self.posteriors(starts, ends)])
        terms = without_nan(self.target(windows).row_terms(modes[:, None])[:, 0])
        totals = as_array(terms).cumsum(-1)
        return lambda number, counts: totals[number, counts - 1]
