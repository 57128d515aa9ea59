"""Parameters common to all segments, by block coordinate ascent on them and the split.

With the common values pinned, segments are independent again. Each segment's posterior then takes
the other segments' likelihood of those values as a Gaussian message.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from segflow.common.arrays import IntArray
from segflow.interfaces.scorer import Scores, SearchContext
from segflow.interfaces.segment_fit import SegmentFit
from segflow.variational.families.continuation import FINAL_STEPS, FINAL_TOLERANCE
from segflow.variational.families.diagnostics import warn_of_correlation
from segflow.variational.families.rows import RowBatch
from segflow.variational.families.scores import FamilyScores
from segflow.variational.families.series_family import JointTerms, SeriesFamily
from segflow.variational.families.target import FamilyTarget
from segflow.variational.inference.importance_sampling import GaussianTilt
from segflow.variational.inference.laplace import LOG_2PI, climb, height_and_slope
from segflow.variational.numerics.runtime import scoring_mode
from segflow.variational.numerics.windows import Windows

# A cap on the rounds: the split nearly always repeats in the second.
MAX_ROUNDS = 5
# The estimates of this many longest segments are starting points, as is the median over segments.
STARTS = 3
# Backtracking shares of a Gauss-Newton step on the common values, and the steps that then refit
# each segment's own values.
SHARES, OWN_STEPS = (1.0, 0.3, 0.1), 3
# In nats: it warns if separate values have this much more evidence than common ones.
SEPARATE_WINS_BY = 5.0
DIFFERS = (
    "the shared parameters would fit much better if they could change, so changes may have been "
    "added to make up for them. Share fewer."
)


class PinnedFamily(SeriesFamily):
    """A family given its common values, whose own prior it leaves out."""

    def __init__(self, family: SeriesFamily, common: Tensor) -> None:
        self._family, self._common = family, common
        self.size, self.is_pointwise = family.size - len(common), family.is_pointwise
        self.runs_backwards, self.row_cost = family.runs_backwards, family.row_cost
        self.angle_channels, self.rounding_steps = family.angle_channels, family.rounding_steps
        self._log_prior = family.common_log_prior(common[None, None])

    def whole(self, latent: Tensor) -> Tensor:
        return torch.cat([self._common.expand(*latent.shape[:-1], -1), latent], -1)

    def evaluate_rows(self, latent: Tensor, rows: RowBatch) -> JointTerms:
        terms = self._family.evaluate_rows(self.whole(latent), rows)
        return terms._replace(log_prior=terms.log_prior - self._log_prior)

    def parameters(self, latent: Tensor) -> dict[str, Tensor]:
        return self._family.parameters(self.whole(latent))

    def shared(self) -> Tensor | None:
        rows = self._family.shared()
        return None if rows is None else rows[len(self._common) :, len(self._common) :]


class _Messages(NamedTuple):
    """The slope (K, S) and curvature (K, S, S) of each segment's profile in the common values.

    `responses` (K, L - S, S) is the derivative of its own best values with respect to those.
    """

    slopes: Tensor
    curvatures: Tensor
    responses: Tensor


class CommonParameterScores(FamilyScores):
    def as_additive(self, context: SearchContext) -> Scores:
        boundaries, tried = context.search(self), list[bytes]()
        separate = _total(self, boundaries, context.penalty)
        while boundaries.tobytes() not in tried and len(tried) < MAX_ROUNDS:
            tried.append(boundaries.tobytes())
            peaks = self.joint_peaks(boundaries[:-1], boundaries[1:])
            pinned, volume = _PinnedScores(self, peaks[0]), self._log_volume(boundaries, peaks)
            boundaries = context.search(pinned)
        shared = _total(pinned, boundaries, context.penalty) + volume
        pinned.is_sharing_rejected = separate > shared + SEPARATE_WINS_BY
        return pinned

    def _log_volume(self, boundaries: IntArray, peaks: Tensor) -> float:
        """What integrating the common values out adds to the evidence with them pinned."""
        size = self.family.common_size
        with scoring_mode():
            curvatures = self._messages(boundaries[:-1], boundaries[1:], peaks).curvatures
            precision = curvatures.sum(0) + torch.eye(size).to(peaks)
            height = self.family.common_log_prior(peaks[None, :1, :size])
        return float(height + (size * LOG_2PI - precision.logdet()) / 2)

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[SegmentFit]:
        peaks, size = self.joint_peaks(starts, ends), self.family.common_size
        with scoring_mode():
            slopes, curvatures, _ = self._messages(starts, ends, peaks)
            slopes = torch.nn.functional.pad(slopes.sum(0) - slopes, (0, self.family.size - size))
            others = peaks.new_zeros(*peaks.shape, self.family.size)
            others[:, :size, :size] = curvatures.sum(0) - curvatures
            fits = []
            for k, (start, end) in enumerate(zip(starts, ends, strict=True)):
                own = FamilyTarget(self.family, self.source.segment(start, end))
                target = GaussianTilt(own, peaks[k, None], slopes[k, None], others[k, None])
                fits.append(self.fit_of(own, target, climb(target, peaks[k, None], OWN_STEPS)))
        # Every segment reports the same estimate, not its own with another Monte Carlo error.
        longest = fits[int((ends - starts).argmax())].estimates
        for fit in fits:
            fit.estimates.update({name: longest[name] for name in longest if self._is_common(name)})
        warn_of_correlation(fits)
        return fits

    def joint_peaks(self, starts: IntArray, ends: IntArray) -> Tensor:
        """(K, L) The segments' joint peak, so with equal common values."""
        size = self.family.common_size
        with scoring_mode():
            alone = torch.stack([found.mode for found in self.posteriors(starts, ends)])
            if len(starts) == 1:
                return alone
            longest = alone[np.argsort(starts - ends)[:STARTS].tolist()]
            guesses = (alone.median(0).values, *longest)
            options = [self._own_peaks(starts, ends, guess[:size]) for guess in guesses]
            height, peaks = max(options, key=lambda option: option[0])
            for _ in range(FINAL_STEPS):
                before, moves = height, self._step(starts, ends, peaks)
                for share in SHARES:
                    moved = peaks + share * moves
                    reached = self._own_peaks(starts, ends, moved[0, :size], moved[:, size:])
                    if reached[0] > height:
                        height, peaks = reached
                        break
                if not height - before > FINAL_TOLERANCE:
                    break
        return peaks

    def _is_common(self, name: str) -> bool:
        return not {name, name.partition("[")[0]}.isdisjoint(self.family.common_names)

    def _own_peaks(
        self, starts: IntArray, ends: IntArray, common: Tensor, near: Tensor | None = None
    ) -> tuple[float, Tensor]:
        """The joint height and peaks with `common` pinned: from `near`, or else from the prior."""
        family = PinnedFamily(self.family, common)
        pinned = FamilyScores(family, self.trajectory, self.options)
        peaks = common.new_empty(len(starts), family.size)
        height = float(self.family.common_log_prior(common[None, None]))
        for chunk in self._chunks(ends - starts):
            target = pinned.target(Windows.forwards(starts[chunk], ends[chunk]))
            if near is None:
                peaks[chunk] = pinned.locate(starts[chunk], ends[chunk], target).mode
            else:
                peaks[chunk] = climb(target, near[chunk], OWN_STEPS, FINAL_TOLERANCE).mode
            height += float(target.log_joint(peaks[chunk][:, None]).sum())
        return height, family.whole(peaks)

    def _step(self, starts: IntArray, ends: IntArray, peaks: Tensor) -> Tensor:
        """(K, L) Gauss-Newton's move, by the Schur complement of each segment's own values."""
        slopes, curvatures, responses = self._messages(starts, ends, peaks)
        precision = curvatures.sum(0) + torch.eye(slopes.shape[1]).to(slopes)
        move = torch.linalg.solve(precision, slopes.sum(0) + self._prior_slope(peaks))
        return torch.cat([move.expand(len(peaks), -1), responses @ move], 1)

    def _messages(self, starts: IntArray, ends: IntArray, peaks: Tensor) -> _Messages:
        size = self.family.common_size
        chunks = self._chunks(ends - starts)
        targets = (self.target(Windows.forwards(starts[x], ends[x])) for x in chunks)
        found = [target.linearise(peaks[x]) for target, x in zip(targets, chunks, strict=True)]
        order = np.concatenate(chunks).argsort()
        _, gradient, curvature = (torch.cat(parts)[order] for parts in zip(*found, strict=True))
        gradient = gradient.nan_to_num(0.0, 0.0, 0.0)
        responses = -torch.linalg.solve(curvature[:, size:, size:], curvature[:, size:, :size])
        slopes = gradient[:, :size] + (gradient[:, None, size:] @ responses)[:, 0]
        curvatures = curvature[:, :size, :size] + curvature[:, :size, size:] @ responses
        unit = torch.eye(size).to(peaks)
        return _Messages(slopes - self._prior_slope(peaks), curvatures - unit, responses)

    def _prior_slope(self, peaks: Tensor) -> Tensor:
        common = peaks[:1, : self.family.common_size]
        return height_and_slope(self.family.common_log_prior, common)[1][0]


class _PinnedScores(FamilyScores):
    def __init__(self, free: CommonParameterScores, peak: Tensor) -> None:
        with scoring_mode():
            family = PinnedFamily(free.family, peak[: free.family.common_size])
        super().__init__(family, free.trajectory, free.options)
        self._free, self.is_sharing_rejected = free, False

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[SegmentFit]:
        fits = self._free.fits(starts, ends)
        for fit in fits if self.is_sharing_rejected else ():
            fit.misfits = [*fit.misfits, DIFFERS]
        return fits


def _total(scores: Scores, boundaries: IntArray, penalty: float) -> float:
    return float(scores(boundaries[:-1], boundaries[1:]).sum() - penalty * len(boundaries))
