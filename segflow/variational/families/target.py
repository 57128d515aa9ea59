"""A family's log joint on a batch of segments, linearised by Fisher scoring."""

import copy
from typing import Self

import torch
from torch import Tensor

from segflow.variational.families.angles import wrapped
from segflow.variational.families.rows import RowBatch
from segflow.variational.families.series_family import JointTerms, SeriesFamily
from segflow.variational.inference.laplace import Quadratic, Target, without_nan

# The finite-difference step: small beside a prior deviation of 1, large beside float64 rounding.
DIFF_STEP = 1e-7


def with_differences(latent: Tensor) -> Tensor:
    """(B, L) to (B, L + 1, L): each vector, and then a `DIFF_STEP` along each of its axes."""
    return latent[:, None] + DIFF_STEP * torch.eye(latent.shape[-1] + 1).to(latent)[:, 1:]


class FamilyTarget(Target):
    # With little noise the curvature spans many orders of magnitude, so the dampings do too.
    _dampings = (0.0, 1e-7, 1e-5, 5e-4, 2e-2, 1.0)

    def __init__(self, family: SeriesFamily, rows: RowBatch) -> None:
        self.family, self.rows = family, rows

    def joint_terms(self, latent: Tensor) -> JointTerms:
        return self.family.evaluate_rows(latent, self.rows)

    def row_terms(self, latent: Tensor) -> Tensor:
        return self._by_row(self.joint_terms(latent))

    def log_joint(self, latent: Tensor) -> Tensor:
        terms = self.joint_terms(latent)
        return without_nan(terms.log_prior + self._by_row(terms).sum(-1))

    def linearise(self, latent: Tensor) -> Quadratic:
        """Fisher scoring: exact gradients, and curvature from how the mean and spread move."""
        terms = self.joint_terms(with_differences(latent))
        joint, found = terms.log_prior + self._by_row(terms).sum(-1), terms.observation
        centre, spread = found.centre[:, :1], found.spread[:, :1]
        counted = self._counted(terms)
        scale = 1 / DIFF_STEP if terms.weights is None else terms.weights[:, :1].sqrt() / DIFF_STEP
        curvature = _gram((found.centre[:, 1:] - centre) * (scale / spread), counted)
        if found.spread_weight[0, 0, 0].max() > 0:
            # Far from the fit, the scale's observed information far exceeds the expected.
            surprise = self._squares(terms).nanmean((2, 3), keepdim=True).nan_to_num().clamp(min=1)
            weight = (found.spread_weight[:, :1] * surprise).sqrt() * scale
            curvature += _gram((found.spread[:, 1:] / spread - 1) * weight, counted)
        curvature += torch.eye(latent.shape[-1]).to(latent)
        # Corrects the forward difference's bias, which would swamp the gradient along a narrow
        # ridge.
        bias = DIFF_STEP / 2 * curvature.diagonal(0, 1, 2)
        return Quadratic(joint[:, 0], (joint[:, 1:] - joint[:, :1]) / DIFF_STEP + bias, curvature)

    def squares(self, latent: Tensor) -> Tensor:
        """(B, R, C): each value's squared residual at `latent` (B, L), in deviations, or NaN."""
        return self._squares(self.joint_terms(latent[:, None]))[:, 0]

    def residuals(self, latent: Tensor) -> Tensor:
        """As `squares`, with their signs and not squared."""
        return self._residuals(self.joint_terms(latent[:, None]))[:, 0]

    def select(self, segments: Tensor) -> Self:
        chosen = copy.copy(self)
        chosen.rows = self.rows.select(segments)
        return chosen

    def _by_row(self, terms: JointTerms) -> Tensor:
        seen, by_value = self.rows.seen[:, None], terms.observation.log_likelihood
        if any(self.family.rounding_steps):
            by_value = by_value - self._rounding_penalty(terms)
        first, *others = torch.where(seen, by_value, 0.0).unbind(-1)
        return sum(others, first)

    def _rounding_penalty(self, terms: JointTerms) -> Tensor:
        """log²(step / 2σ) for a spread σ under half a step, or constant rows would drive σ to 0.

        They then give σ = 0.30 steps, about the rounding error's own, with a normal's curvature.
        """
        _, _, spread, information = terms.observation
        shortfall = (spread.new_tensor(self.family.rounding_steps) / 2 / spread).clamp(min=1).log()
        penalty = torch.where(information > 0, shortfall.square(), 0.0)
        return penalty if terms.weights is None else terms.weights * penalty.nan_to_num()

    def _counted(self, terms: JointTerms) -> Tensor:
        """(B, 1, R, C) The values that count for the first particle."""
        seen = self.rows.seen[:, None]
        return seen if terms.weights is None else seen & (terms.weights[:, :1] > 0)

    def _squares(self, terms: JointTerms) -> Tensor:
        return self._residuals(terms).square()

    def _residuals(self, terms: JointTerms) -> Tensor:
        found = terms.observation
        errors = self.rows.values[:, None] - found.centre[:, :1]
        if angles := list(self.family.angle_channels):
            errors[..., angles] = wrapped(errors[..., angles])
        scaled = torch.where(errors == 0, 0.0, errors / found.spread[:, :1])
        return torch.where(self._counted(terms), scaled.nan_to_num(torch.inf), torch.nan)


def _gram(slopes: Tensor, counted: Tensor) -> Tensor:
    # A count with a mean of exactly zero has no variance, so its slope is undefined: drop it.
    slopes = torch.where(counted, slopes, 0.0).nan_to_num_(0.0, 0.0, 0.0).flatten(2)
    return slopes @ slopes.mT
