"""Evidence by importance sampling, p(x) ≈ mean of p(x, z) / q(z), with q the Laplace Gaussian."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.progress import progress_bar
from segflow.interfaces.cuts import Profiles, try_cuts
from segflow.interfaces.scorer import Scores
from segflow.variational.clustering.agglomerative import Peaks, group
from segflow.variational.clustering.joint_fit import log_bayes_factors, shared_first
from segflow.variational.clustering.reassignment import reassign
from segflow.variational.inference.laplace import (
    Laplace,
    Target,
    proposal_noise,
    standard_normal,
    summarise_weights,
    without_nan,
)
from segflow.variational.inference.screening import as_array
from segflow.variational.numerics.runtime import scoring_mode
from segflow.variational.numerics.windows import Windows, chunks
from segflow.variational.refinement.cut_profiles import CutProfile

# Antithetic pairs of draws behind a prediction or a parameter's interval.
PREDICTION_SAMPLES = 64
# A segment shorter than this share of a neighbour may be spurious, and straddle a single change.
SHORT_SHARE = 0.7
# A joint fit has two segments and several starts, so it needs this many times a score's memory.
JOINT_MEMORY = 8

# Segments as their starts and their ends.
Spans = tuple[IntArray, IntArray]


class _CutProposal(NamedTuple):
    """For one cut: its best row, and whether the earlier fit also explains the rows after it."""

    best_row: int
    continues: bool
    profile: CutProfile


class Posterior(NamedTuple):
    """One segment's evidence, and the weighted particles behind it."""

    log_evidence: float
    effective_samples: float
    mode: Tensor
    root: Tensor


class RefinedScores(Scores):
    """Evidence by importance sampling from the Laplace Gaussian at each segment's peak.

    A subclass supplies the likelihood (`target`) and finds the peaks (`locate`).

    Args:
        noise: (P, L) from `proposal_noise`.
        horizon_ends: For each start row, the furthest end that screening looks at.
        reach_ends: For each start row, the furthest end that merging segments can reach.
        bytes_per_row: Working memory per row of one segment.
        memory_mb: The budget for one batch.

    Attributes:
        rescores_cuts: Whether rows proposed for a cut are compared by new fits. Set it False if
            `predictive_terms` integrates the latent vector out; they then give `cut_profiles` too.
    """

    rescores_cuts: bool = True

    def __init__(
        self,
        noise: Tensor,
        horizon_ends: IntArray,
        reach_ends: IntArray,
        bytes_per_row: float,
        memory_mb: float,
    ) -> None:
        self.noise = noise
        self.horizon_ends, self._reach_ends = horizon_ends, reach_ends
        self.bytes_per_row, self.memory_mb = bytes_per_row, memory_mb
        self._posteriors: dict[tuple[int, int], Posterior] = {}
        self._proposals: dict[tuple[int, ...], _CutProposal] = {}

    def __getstate__(self) -> dict[str, object]:
        """Without the cached posteriors, whose views would each pickle a whole batch."""
        return vars(self) | {"_posteriors": {}}

    @abstractmethod
    def target(self, windows: Windows) -> Target:
        """The posterior for these rows. Backward windows reach to before their origin."""

    @abstractmethod
    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        """The segments' MAP fits; `target` is theirs. No segment may depend on the others."""

    def weigh(self, starts: IntArray, ends: IntArray) -> tuple[Laplace, Tensor]:
        """The segments' proposals, and the log importance weights (B, P) of the shared draws."""
        target = self.target(Windows.forwards(starts, ends))
        laplace = self.locate(starts, ends, target)
        particles, log_proposal = laplace.draw(self.noise)
        return laplace, target.log_joint(particles) - log_proposal

    def shared_posteriors(
        self, starts: IntArray, ends: IntArray
    ) -> tuple[FloatArray, FloatArray] | None:
        """Override this to offer `modes`: each segment's Gaussian over what a mode would share.

        Give means (B, S) and covariances (B, S, S), scaled so that the prior is standard normal.
        """
        return None

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int] | None:
        gaussians = self._shared_gaussians(starts, ends)
        return None if gaussians is None else group(gaussians)

    def refit_modes(
        self, starts: IntArray, ends: IntArray, labels: Sequence[int], shared: Tensor
    ) -> list[int]:
        """`labels`, corrected by fitting pairs of segments with `shared` as in `Family.shared`."""
        return self._refit(starts, ends, labels, shared, self._shared_gaussians(starts, ends))

    def _shared_gaussians(self, starts: IntArray, ends: IntArray) -> list[Peaks | None] | None:
        found = self.shared_posteriors(starts, ends)
        if found is None:
            return None
        gaussians = zip(*found, np.isfinite(self(starts, ends)), strict=True)
        return [Peaks.single(mean, spread) if ok else None for mean, spread, ok in gaussians]

    def _refit(
        self,
        starts: IntArray,
        ends: IntArray,
        labels: Sequence[int],
        shared: Tensor,
        gaussians: Sequence[Peaks | None] | None,
    ) -> list[int]:
        found, lengths = self.posteriors(starts, ends), ends - starts

        def log_factors(pairs: IntArray) -> FloatArray:
            factors = np.empty(len(pairs))
            for chunk in self._chunks(JOINT_MEMORY * lengths[pairs].max(axis=1)):
                sides = pairs[chunk].T
                targets = [self.target(Windows.forwards(starts[x], ends[x])) for x in sides]
                prior = partial(self._log_shared_prior, targets[0], shared)
                fitted = log_bayes_factors(targets, peaks[sides], evidence[sides], shared, prior)
                factors[chunk] = as_array(fitted)
            return factors

        with scoring_mode():
            peaks = torch.stack([x.mode for x in found]).nan_to_num()
            evidence = peaks.new_tensor([x.log_evidence for x in found], dtype=torch.float64)
            positions = as_array(peaks) @ as_array(shared_first(shared))[:, : len(shared)]
            return reassign(labels, lengths, positions, log_factors, gaussians)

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
            # Antithetic pairs cancel the sampling error wherever the curve is linear in the latent.
            noise = torch.cat([noise, -noise[1:]]).to(found.mode.dtype)
            particles, log_proposal = Laplace(found.mode[None], found.root[None]).draw(noise)
            joint = self.target(Windows.forwards(starts, ends)).log_joint(particles)
            weights = as_array((joint - log_proposal)[0].softmax(0))
        if not np.isfinite(weights).all():
            return particles[:, :1], np.ones(1)
        return particles, weights

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        moved = [proposal.best_row for proposal in self._proposals_at(boundaries, min_size)]
        return np.array(moved + self._single_cuts(boundaries), dtype=np.int64)

    def forced_cuts(self, boundaries: IntArray, min_size: int) -> IntArray:
        before, present, after = boundaries[:-2], boundaries[1:-1], boundaries[2:]
        continues = np.array([x.continues for x in self._proposals_at(boundaries, min_size)], bool)
        is_past_horizon = (self.horizon_ends[before] < after) & (after <= self._reach_ends[before])
        return present[continues & is_past_horizon]

    def cut_profiles(self, boundaries: IntArray, min_size: int) -> Profiles | None:
        if self.rescores_cuts:
            return None
        found = self._proposals_at(boundaries, min_size)
        return [(x.profile.rows, x.profile.totals) for x in found]

    def end_windows(self, starts: IntArray, ends: IntArray) -> tuple[IntArray, IntArray]:
        """For multiple shooting: where each segment's first window ends, and its last starts."""
        return ends, starts

    def predictive_terms(self, windows: Windows, starts: IntArray, ends: IntArray) -> FloatArray:
        """(B, R) Each row's log density in `windows`, under the fit to `[start, end)`.

        The windows run past those segments. The default plugs in each posterior's peak.
        """
        with scoring_mode():
            peaks = torch.stack([found.mode for found in self.posteriors(starts, ends)])
            return as_array(without_nan(self.target(windows).row_terms(peaks[:, None])[:, 0]))

    def _log_shared_prior(self, target: Target, shared: Tensor, points: Tensor) -> Tensor:
        return standard_normal(points)

    def _chunks(self, lengths: IntArray) -> list[IntArray]:
        return list(chunks(lengths, self.bytes_per_row, self.memory_mb))

    def _solve(self, starts: IntArray, ends: IntArray) -> None:
        laplace, log_weights = self.weigh(starts, ends)
        evidence, effective = summarise_weights(log_weights)
        found = zip(evidence.tolist(), effective.tolist(), laplace.mode, laplace.root, strict=True)
        for start, end, parts in zip(starts.tolist(), ends.tolist(), found, strict=True):
            self._posteriors[start, end] = Posterior(*parts)

    def _proposals_at(self, boundaries: IntArray, min_size: int) -> list[_CutProposal]:
        """One per inner boundary, computed once for each pair of neighbours that it has had."""
        first_ends, last_starts = self.end_windows(boundaries[:-1], boundaries[1:])
        triples = np.stack([last_starts[:-1], boundaries[1:-1], first_ends[1:]], axis=1)
        keys = [(min_size, *triple) for triple in triples.tolist()]
        new = np.flatnonzero([key not in self._proposals for key in keys])
        for chunk in self._chunks(triples[new, 2] - triples[new, 0]):
            proposals = self._propose(triples[new[chunk]], min_size)
            self._proposals.update(zip([keys[k] for k in new[chunk]], proposals, strict=True))
        return [self._proposals[key] for key in keys]

    def _propose(self, triples: IntArray, min_size: int) -> list[_CutProposal]:
        before, present, after = triples.T
        # A boundary moves at most half way into a neighbour, where that curve is still well fitted.
        # Another scorer's segments may be shorter than `min_size`.
        lows = np.maximum(before + min_size, (before + present) // 2).clip(max=present)
        highs = np.minimum(after - min_size, (present + after + 1) // 2).clip(min=present)
        found = self._extrapolate((before, present), (present, after), lows, highs)
        options = [profile.likely_rows(row) for profile, row in zip(found, present, strict=True)]
        rows = self._best_rows(before, after, options).tolist()
        continues = [x.continues_past(row) for x, row in zip(found, present, strict=True)]
        return list(map(_CutProposal, rows, continues, found))

    def _best_rows(self, starts: IntArray, ends: IntArray, options: list[IntArray]) -> IntArray:
        """Each stretch's best option by full scores. A lone option wins without being scored."""
        winners = np.array([rows[0] for rows in options])
        if not self.rescores_cuts:
            return winners
        counts = np.array([len(rows) for rows in options])
        stretches, rows = np.repeat(np.arange(len(options)), counts), np.concatenate(options)
        is_open = counts[stretches] > 1
        best = try_cuts(self, starts, ends, stretches[is_open], rows[is_open]).best()
        winners[best.stretches] = best.rows
        return winners

    def _single_cuts(self, boundaries: IntArray) -> list[int]:
        """Rows inside short segments at which their two neighbours could meet instead."""
        lengths = np.diff(boundaries)
        first_ends, last_starts = self.end_windows(boundaries[:-1], boundaries[1:])
        longer_neighbour = np.maximum(lengths[:-2], lengths[2:])
        is_one_curve = first_ends[1:-1] == boundaries[2:-1]
        short = 1 + np.flatnonzero((lengths[1:-1] < SHORT_SHARE * longer_neighbour) & is_one_curve)
        cuts = []
        for chunk in self._chunks(first_ends[short + 1] - last_starts[short - 1]):
            before, after = last_starts[short[chunk] - 1], first_ends[short[chunk] + 1]
            starts, ends = boundaries[short[chunk]], boundaries[short[chunk] + 1]
            found = self._extrapolate((before, starts), (ends, after), starts, ends)
            for profile, own in zip(found, self.posteriors(starts, ends), strict=True):
                if profile.can_replace(own.log_evidence):
                    cuts.append(int(profile.rows[profile.totals.argmax()]))
        return cuts

    def _extrapolate(
        self, left: Spans, right: Spans, lows: IntArray, highs: IntArray
    ) -> list[CutProfile]:
        """Run each `left` curve on to its high row, and each `right` curve back to its low row."""
        starts, (origins, ends), profiles = left[0], right, []
        forwards = self.predictive_terms(Windows.forwards(starts, highs), *left).cumsum(-1)
        backwards = self._backward_terms(Windows.backwards(lows, ends, origins), *right).cumsum(-1)
        for k, (start, end) in enumerate(zip(starts, ends, strict=True)):
            rows = np.arange(lows[k], highs[k] + 1)
            earlier, later = forwards[k, rows - start - 1], backwards[k, end - rows - 1]
            profiles.append(CutProfile(rows, earlier, later))
        return profiles

    def _backward_terms(self, windows: Windows, starts: IntArray, ends: IntArray) -> FloatArray:
        return self.predictive_terms(windows, starts, ends)
