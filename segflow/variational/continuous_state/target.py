"""The log joint of a stretch of rows with a few changes, given the filtered state before it.

Its latent vector has L values for that filtered state. Each change adds the K values of the new
segment's own dynamics, and one for its time, which is uniform within a span.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from segflow.variational.continuous_state.state_family import PathSpec, StateFamily
from segflow.variational.families.rows import RowSource
from segflow.variational.families.series_family import JointTerms
from segflow.variational.families.target import DIFF_STEP, FamilyTarget, with_differences
from segflow.variational.inference.laplace import Laplace, standard_normal
from segflow.variational.numerics.windows import Windows

# A span of time that no row reaches, for a dummy change that pads a batch.
NEVER = (1e300, 1e300)


@dataclass(frozen=True)
class FilteredState:
    """The filtering distribution of the dynamics and the state, given the rows before `row`.

    That is a Gaussian, `mean + root @ z`, with the state taken at the row before, and by its
    logarithm where `is_log`. At row 0 it stands for the priors, and z is the family's own latent.
    """

    row: int
    mean: Tensor
    root: Tensor
    is_log: Tensor

    @classmethod
    def first(cls, family: StateFamily, device: torch.device) -> "FilteredState":
        zeros = torch.zeros(family.size, dtype=torch.float64, device=device)
        return cls(0, zeros, torch.diag(zeros + 1), zeros[-len(family.start_names) :] > 0)


class Stretch(NamedTuple):
    """The rows from `filtered.row` to `end`, and for each change the span of time that holds it."""

    filtered: FilteredState
    spans: Sequence[tuple[float, float]]
    end: int


class StretchTarget(FamilyTarget):
    """A batch of stretches with equally many changes."""

    family: StateFamily

    def __init__(
        self, family: StateFamily, source: RowSource, stretches: Sequence[Stretch]
    ) -> None:
        starts = np.array([x.filtered.row for x in stretches])
        windows = Windows.forwards(starts, np.array([x.end for x in stretches]))
        origins = np.maximum(starts - 1, 0)
        super().__init__(family, source.cut(Windows(origins, windows.rows, windows.lengths)))
        self._stretches, times = list(stretches), self.rows.times
        spans = np.reshape([x.spans for x in stretches], (len(stretches), -1, 2))
        self._spans = times.new_tensor(spans - source.times[origins, None, None])
        self._is_first = times.new_tensor(starts) == 0
        self._means = torch.stack([x.filtered.mean for x in stretches])
        self._roots = torch.stack([x.filtered.root for x in stretches])
        self._is_log = torch.stack([x.filtered.is_log for x in stretches])
        self._common, self._dynamic = family.common_size, family.dynamic_size
        self.size = family.size + spans.shape[1] * (self._dynamic - self._common + 1)

    def path_spec(self, latent: Tensor) -> PathSpec:
        family, common, dynamic = self.family, self._common, self._dynamic
        inherited = self._means[:, None] + latent[..., : family.size] @ self._roots.mT
        later = self._later(latent)
        shared = inherited[:, :, None, :common].expand(*later.shape[:3], -1)
        after_changes = torch.cat([shared, later[..., :-1]], 3)
        dynamics = torch.cat([inherited[:, :, None, :dynamic], after_changes], 2)
        start = inherited[..., dynamic:]
        start = torch.where(self._is_log[:, None], start.exp(), start)
        if self._is_first.any():
            start = torch.where(self._is_first[:, None, None], family.start(inherited), start)
        low, high = self._spans[:, None].unbind(-1)
        return PathSpec(dynamics, start, low + (high - low) * torch.special.ndtr(later[..., -1]))

    def joint_terms(self, latent: Tensor) -> JointTerms:
        family, spec = self.family, self.path_spec(latent)
        inherited = latent[..., : family.size]
        # One call gives the first segment's priors and the later ones' own.
        whole = torch.nn.functional.pad(spec.dynamics, (0, family.size - self._dynamic))
        whole[:, :, 0] = inherited
        priors = family.log_priors(whole)
        at_start = priors[:, :, 0].sum(-1)
        log_prior = torch.where(self._is_first[:, None], at_start, standard_normal(inherited))
        log_prior += priors[:, :, 1:, self._common : self._dynamic].sum((2, 3))
        log_prior += standard_normal(self._later(latent)[..., -1])
        return JointTerms(log_prior, family.solve_path(spec, self.rows).observation)

    def select(self, segments: Tensor) -> Self:
        chosen = super().select(segments)
        chosen._stretches = [self._stretches[k] for k in segments.tolist()]
        for name in ("_spans", "_is_first", "_means", "_roots", "_is_log"):
            setattr(chosen, name, getattr(self, name)[segments])
        return chosen

    def filtered_at_end(self, peak: Laplace) -> FilteredState:
        """At the end of a batch's only stretch, by linearising about its `peak`."""
        spec = self.path_spec(with_differences(peak.mode))
        _, states, covariance = self.family.solve_path(spec, self.rows)
        is_log = torch.tensor(self.family.is_positive).to(states.device) & (states[0, 0] > 0).all(0)
        last = states[0, :, -1]
        running = int((spec.switches[0, 0] <= self.rows.times[0, -1]).sum())
        points = torch.cat([spec.dynamics[0, :, running], torch.where(is_log, last.log(), last)], 1)
        slopes = (points[1:] - points[:1]) / DIFF_STEP
        by_latent = torch.linalg.solve_triangular(peak.root[0], slopes, upper=False)
        variances, axes = torch.linalg.eigh(covariance[0, 0].nan_to_num(0.0, 0.0, 0.0))
        by_noise = (axes * variances.clamp(min=0).sqrt()).T / torch.where(is_log, last[0], 1.0)
        by_noise = torch.nn.functional.pad(by_noise, (self._dynamic, 0))
        # QR gives a triangular root even of a singular covariance, as with a conserved total.
        root = torch.linalg.qr(torch.cat([by_latent, by_noise]).nan_to_num(0.0, 0.0, 0.0)).R.T
        return FilteredState(self._stretches[0].end, points[0], root, is_log)

    def _later(self, latent: Tensor) -> Tensor:
        """(B, P, changes, K + 1)"""
        shape = (*latent.shape[:2], self._spans.shape[1], self._dynamic - self._common + 1)
        return latent[..., self.family.size :].reshape(shape)
