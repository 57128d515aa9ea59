"""The marginal posterior of the parameters that a mode shares, with the start integrated out."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from segflow.variational.clustering.agglomerative import Peaks
from segflow.variational.clustering.joint_fit import shared_first
from segflow.variational.families.target import FamilyTarget
from segflow.variational.inference.laplace import (
    Laplace,
    height_and_slope,
    laplace_evidence,
    proposal_noise,
    standard_normal,
)
from segflow.variational.inference.screening import as_array

# Draws that integrate the initial state out of the prior. It is nearly normal, so few are needed.
START_DRAWS = 16


def mixtures(target: FamilyTarget, shared: Tensor, optima: Sequence[Laplace]) -> list[Peaks | None]:
    """Per segment, a Gaussian mixture over its local `optima`; None if none has finite density."""
    axes = shared_first(shared).to(target.rows.values)
    found = Peaks.joined([_peaks(target, axes, len(shared), laplace) for laplace in optima])
    is_possible = np.isfinite(found.log_weights + found.intercepts + found.tilts.sum(axis=1))
    by_segment = np.arange(len(found)).reshape(len(optima), -1).T
    possible = (own[is_possible[own]] for own in by_segment)
    return [found[own].as_posterior() if len(own) else None for own in possible]


def _peaks(target: FamilyTarget, axes: Tensor, size: int, laplace: Laplace) -> Peaks:
    evidence, means = laplace_evidence(target, laplace), laplace.mode @ axes[:, :size]
    # With the initial state ordered first, R's last block factors the marginal precision.
    root = torch.linalg.qr(laplace.root.mT @ axes.roll(-size, 1)).R[:, -size:, -size:]
    height, slope = height_and_slope(partial(log_shared_prior, target, axes), means)
    tilts = slope + means
    intercepts = height - standard_normal(means) - (tilts * means).sum(-1)
    return Peaks(*map(as_array, (evidence, means, root.mT @ root, tilts, intercepts)))


def log_shared_prior(target: FamilyTarget, axes: Tensor, points: Tensor) -> Tensor:
    """(B, P, S) to (B, P), by importance sampling over the start."""
    size = points.shape[-1]
    draws = START_DRAWS if size < len(axes) else 1
    starts = proposal_noise(0, draws, len(axes) - size, points.device).to(points)
    latent = (points @ axes[:, :size].T)[:, :, None] + starts @ axes[:, size:].T
    rows = target.rows if target.family.priors_read_segment else target.rows.take(slice(1))
    log_prior = target.family.evaluate_rows(latent.flatten(1, 2), rows).log_prior
    weights = log_prior.unflatten(1, (-1, draws)) - standard_normal(starts)
    return weights.logsumexp(-1) - np.log(draws)
