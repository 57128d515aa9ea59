"""Laplace's approximation, with the MAP found by Levenberg-Marquardt steps.

At the peak z of the log joint, with curvature H: log p(x) ≈ log p(x, z) + ½ log det(2π H⁻¹).
Shapes: B segments, P particles, R rows, L latent dimensions.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

# Damping strengths tried side by side at each step, relative to the mean curvature.
DAMPINGS = (0.0, 1e-4, 2e-3, 4e-2, 1.0)
# The finite-difference step for the prior: small beside its deviation of 1, large beside rounding.
SLOPE_STEP = 1e-6
LOG_2PI = math.log(2 * math.pi)


class Quadratic(NamedTuple):
    """A log density near a point: value (B,), gradient (B, L), positive curvature (B, L, L)."""

    value: Tensor
    gradient: Tensor
    curvature: Tensor


class Target(ABC):
    """The unnormalised posteriors of a batch of segments, over unconstrained latent vectors."""

    _dampings: tuple[float, ...] = DAMPINGS

    @abstractmethod
    def row_terms(self, latent: Tensor) -> Tensor:
        """(B, P, L) to (B, P, R): each row's log likelihood given those before; 0 for padding."""

    @abstractmethod
    def linearise(self, latent: Tensor) -> Quadratic:
        """The log joint around `latent` (B, L), in float64."""

    @abstractmethod
    def select(self, segments: Tensor) -> "Target":
        """The same target for some of its segments."""

    def log_prior(self, latent: Tensor) -> Tensor:
        """(B, P, L) to (B, P). The default is the standard normal."""
        return standard_normal(latent)

    def log_joint(self, latent: Tensor) -> Tensor:
        """(B, P, L) to (B, P). A particle that blew up gets -inf, which is zero weight."""
        rows = self.row_terms(latent).sum(-1, dtype=torch.float64)
        return without_nan(rows + self.log_prior(latent))


@dataclass(frozen=True)
class Laplace:
    """Gaussians at the peaks `mode` (B, L). `root` (B, L, L) is the precision's Cholesky factor."""

    mode: Tensor
    root: Tensor

    def draw(self, noise: Tensor) -> tuple[Tensor, Tensor]:
        """Standard normal noise, (P, L) or (B, P, L), to particles and their log density."""
        noise = noise.expand(len(self.mode), -1, -1).to(self.root.dtype)
        offsets = torch.linalg.solve_triangular(self.root, noise, upper=False, left=False)
        particles = (self.mode[:, None] + offsets).to(self.mode.dtype)
        return particles, standard_normal(noise) + self._log_scale()

    def log_density(self, particles: Tensor) -> Tensor:
        """(B, P, L) to (B, P)."""
        offsets = (particles - self.mode[:, None]).to(self.root.dtype)
        return standard_normal(offsets @ self.root) + self._log_scale()

    def _log_scale(self) -> Tensor:
        return self.root.diagonal(dim1=-2, dim2=-1).log().sum(-1, keepdim=True)


def standard_normal(points: Tensor) -> Tensor:
    """The standard normal log density over the last axis."""
    return -0.5 * (points.square().sum(-1) + points.shape[-1] * LOG_2PI)


def without_nan(log_density: Tensor) -> Tensor:
    return log_density.nan_to_num(nan=-math.inf, posinf=-math.inf, neginf=-math.inf)


def best_guess(target: Target, guesses: Tensor) -> Tensor:
    """Of each segment's guesses (B, P, L), the most probable."""
    if guesses.shape[1] == 1:
        return guesses[:, 0]
    winners = target.log_joint(guesses).argmax(1)
    return guesses[torch.arange(len(guesses), device=guesses.device), winners]


def climb(target: Target, start: Tensor, steps: int, tolerance: float = 0.3) -> Laplace:
    """Levenberg-Marquardt ascent from `start` (B, L). Each segment stops on its own."""
    peak = start.clone()
    identity = torch.eye(peak.shape[-1], dtype=torch.float64, device=peak.device)
    dampings = identity.new_tensor(target._dampings)[:, None, None] * identity
    curvatures = identity.repeat(len(peak), 1, 1)
    moving = torch.arange(len(peak), device=peak.device)
    for _ in range(steps):
        here = peak[moving]
        value, gradient, curvature = target.linearise(here)
        usable = (gradient.sum(-1) + curvature.sum((-2, -1))).isfinite()
        curvature = torch.where(usable[:, None, None], curvature, identity)
        curvatures[moving] = curvature
        size = curvature.diagonal(dim1=-2, dim2=-1).mean(-1)
        damped = curvature[:, None] + size[:, None, None, None] * dampings
        gradients = torch.where(usable[:, None], gradient, 0.0)[:, None, :, None]
        moves = torch.linalg.solve_ex(damped, gradients).result[..., 0]
        candidates = (here[:, None] + moves).to(peak.dtype)
        reached, winners = target.log_joint(candidates).max(1)
        gain = reached - without_nan(value)
        best = candidates[torch.arange(len(candidates), device=peak.device), winners]
        peak[moving] = torch.where(gain[:, None] > 0, best, here)
        unsettled = (gain > tolerance).nonzero()[:, 0]
        if not len(unsettled):
            break
        if len(unsettled) < len(moving):
            moving, target = moving[unsettled], target.select(unsettled)
    root, failed = torch.linalg.cholesky_ex(curvatures)
    return Laplace(peak, torch.where(failed[:, None, None] > 0, identity, root))


def laplace_evidence(target: Target, laplace: Laplace) -> Tensor:
    """(B,) Laplace's approximation of the log evidence."""
    peaks = laplace.mode[:, None]
    return (target.log_joint(peaks) - laplace.log_density(peaks))[:, 0]


def height_and_slope(
    log_prior: Callable[[Tensor], Tensor], points: Tensor
) -> tuple[Tensor, Tensor]:
    """(B,) and (B, S) of `log_prior`, which takes (B, P, S) to (B, P), at `points` (B, S)."""
    steps = torch.eye(points.shape[1] + 1, dtype=torch.float64, device=points.device)[:, 1:]
    heights = log_prior(points.double()[:, None] + SLOPE_STEP * steps)
    return heights[:, 0], (heights[:, 1:] - heights[:, :1]) / SLOPE_STEP


def proposal_noise(seed: int, count: int, size: int, device: torch.device) -> Tensor:
    """(count, size) standard normal draws that all segments share, the first of them zero.

    Shared draws make a score independent of batching and order. The zero puts one particle on the
    peak, so a curved posterior that the others all miss costs at most log(count).
    """
    generator = torch.Generator().manual_seed(seed)
    noise = torch.randn(count, size, generator=generator, dtype=torch.float32, device="cpu")
    noise[0] = 0.0
    return noise.to(device)


def summarise_weights(log_weights: Tensor) -> tuple[Tensor, Tensor]:
    """Log importance weights (..., P) to the log evidence and the effective sample size."""
    total = log_weights.logsumexp(-1)
    effective = (2 * total - (2 * log_weights).logsumexp(-1)).exp().nan_to_num(0.0)
    return total - math.log(log_weights.shape[-1]), effective
