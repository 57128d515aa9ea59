"""Adaptive importance sampling of one posterior, which may have a long, curved ridge.

Draws from the Laplace Gaussian stay near the peak, so their weights can look even while they miss a
ridge. Its widest directions are therefore tested by their profile likelihood. If it fails, those
are sampled first, as anchors, and the rest from a Laplace Gaussian conditional on each.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from segflow.variational.inference import laplace
from segflow.variational.inference.laplace import Laplace, Quadratic, Target

# Quantiles need this effective sample size. The weights are tempered until it is reached.
LEAST_SAMPLES = 25.0
# Laplace draws per wanted sample, and how many deviations out the profile likelihood is tested.
PEAK_DRAWS, PROBE_DEVIATIONS = 1.5, 2.5
# Anchors span the 1 to MOST_DIRECTIONS widest axes: those with over WIDE of the prior's deviation.
MOST_DIRECTIONS, WIDE = 4, 0.15
# A Gaussian penalty with this many times the peak's precision holds a fit at its anchor.
ANCHOR_PRECISION = 1e4
# The proposal for the anchors adapts in rounds. Its deviations are FIRST_SPREAD times the peak's,
# up to PRIOR_SPREAD times the prior's, and then LATER_SPREAD times the weighted draws'.
MOST_ROUNDS, FIRST_SPREAD, PRIOR_SPREAD, LATER_SPREAD = 3, 2.0, 1.3, 1.25
# In the peak's deviations: a floor on that spread, in case one draw has all the weight.
LEAST_SPREAD = 0.3
STEPS, TOLERANCE = 12, 0.1


class Draws(NamedTuple):
    """Particles (N, L), weights (N,) that sum to 1, and the effective sample size."""

    particles: Tensor
    weights: Tensor
    effective_samples: float

    def evenly(self, count: int) -> Tensor:
        """(count, L) particles of equal weight, by systematic resampling."""
        marks = (torch.arange(count).to(self.weights) + 0.5) / count
        picks = torch.searchsorted(self.weights.cumsum(0), marks)
        return self.particles[picks.clamp(max=len(self.weights) - 1)]


class GaussianTilt(Target):
    """A target times exp(slope · d - d' precision d / 2), where d is the offset from `centre`.

    Shapes: `centre` and `slope` (B, L), `precision` (B, L, L).
    """

    def __init__(self, target: Target, centre: Tensor, slope: Tensor, precision: Tensor) -> None:
        self._target, self._centre, self._slope, self._precision = target, centre, slope, precision
        self._dampings = target._dampings

    def row_terms(self, latent: Tensor) -> Tensor:
        return self._target.row_terms(latent)

    def log_joint(self, latent: Tensor) -> Tensor:
        return self._target.log_joint(latent) + self._factor(latent)

    def linearise(self, latent: Tensor) -> Quadratic:
        value, gradient, curvature = self._target.linearise(latent)
        pull = self._slope - (self._precision @ (latent - self._centre)[:, :, None])[:, :, 0]
        factor = self._factor(latent[:, None])[:, 0]
        return Quadratic(value + factor, gradient + pull, curvature + self._precision)

    def select(self, segments: Tensor) -> "GaussianTilt":
        parts = (self._centre, self._slope, self._precision)
        return GaussianTilt(self._target.select(segments), *(part[segments] for part in parts))

    def _factor(self, latent: Tensor) -> Tensor:
        offsets = latent - self._centre[:, None]
        return ((self._slope[:, None] - offsets @ self._precision / 2) * offsets).sum(-1)


class SamplingBudget(NamedTuple):
    """How well a posterior is to be sampled.

    Attributes:
        samples: The effective sample size that is wanted.
        least_effective_share: The Gaussian's own draws serve only if this share is effective,
        excess: and if no tested point has over this many nats more mass than the Gaussian gives it.
        most_fits: The anchors that can be afforded.
    """

    samples: int
    least_effective_share: float
    excess: float
    most_fits: int = 10**6


def sample_posterior(target: Target, peak: Laplace, batch: int, budget: SamplingBudget) -> Draws:
    """For a `target` of one segment. At most about `batch` particles are evaluated at once."""
    particles, log_proposal = peak.draw(_mirrored(PEAK_DRAWS * budget.samples, peak.mode[0], 0))
    log_joint = torch.cat([target.log_joint(x)[0] for x in particles.split(max(1, batch), 1)])
    if not log_joint.isfinite().any():
        return Draws(peak.mode, peak.mode.new_ones(1), 0.0)
    plain = _draws(particles[0, :, None], (log_joint - log_proposal[0])[:, None])
    if budget.most_fits < budget.samples:
        return plain
    ridge = _RidgeSampler(target, peak, batch)
    if (
        plain.effective_samples > budget.least_effective_share * len(log_joint)
        and ridge.excess() < budget.excess
    ):
        return plain
    return ridge.sample(budget.samples, min(MOST_ROUNDS, budget.most_fits // budget.samples))


class _RidgeSampler:
    """Anchors are offsets from the peak along its widest directions, in its deviations there."""

    def __init__(self, target: Target, peak: Laplace, batch: int) -> None:
        self._target, self._peak = target, peak.mode[0]
        self._batch = max(1, batch // (len(self._peak) + 1))
        precisions, axes = torch.linalg.eigh(peak.root[0] @ peak.root[0].T)
        count = int((precisions < WIDE**-2).sum().clamp(1, MOST_DIRECTIONS))
        self._widths, self._axes = precisions[:count].clamp(min=1).rsqrt(), axes[:, :count]

    def excess(self) -> float:
        steps = torch.diag(torch.full_like(self._widths, PROBE_DEVIATIONS))
        anchors = torch.cat([0 * steps[:1], steps, -steps])
        parts = (laplace.laplace_evidence(*self._fit(part)) for part in anchors.split(self._batch))
        excess = torch.cat(list(parts)) - laplace.standard_normal(anchors)
        return float(laplace.without_nan(excess[1:]).max() - excess[0])

    def sample(self, wanted: int, rounds: int) -> Draws:
        spread = (PRIOR_SPREAD / self._widths).clamp(max=FIRST_SPREAD)
        proposals = [Laplace(0 * spread[None], torch.diag(1 / spread)[None])]
        found: list[tuple[Tensor, Tensor, Tensor]] = []
        for seed in range(rounds):
            fresh = proposals[-1].draw(_mirrored(wanted, spread, seed))[0][0]
            found += [(part, *self._particles(part, seed)) for part in fresh.split(self._batch)]
            anchors, particles, log_weights = map(torch.cat, zip(*found, strict=True))
            # Deterministic mixture weights: each anchor counts as drawn from all the rounds'
            # mixture.
            densities = torch.cat([x.log_density(anchors[None]) for x in proposals]).logsumexp(0)
            draws = _draws(particles, log_weights - densities[:, None])
            if draws.effective_samples >= wanted / 2:
                break
            shares = draws.weights.reshape(len(anchors), -1).sum(1)
            covariance = torch.atleast_2d(anchors.T.cov(correction=0, aweights=shares))
            floor = torch.diag(0 * spread + LEAST_SPREAD**2)
            root = torch.linalg.cholesky(torch.linalg.inv(LATER_SPREAD**2 * covariance + floor))
            proposals.append(Laplace((shares @ anchors)[None], root[None]))
        return draws

    def _particles(self, anchors: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        """A mirrored pair (N, 2, L) for each, and log weights that omit the anchor's density."""
        held, fitted = self._fit(anchors)
        noise = _mirrored(2 * len(anchors), self._peak, MOST_ROUNDS + seed)
        particles, log_proposal = fitted.draw(noise.unflatten(0, (2, -1)).transpose(0, 1))
        return particles, held.log_joint(particles) - log_proposal

    def _fit(self, anchors: Tensor) -> tuple[Target, Laplace]:
        # Starting at the anchor takes fewer steps than following a curved ridge from the peak.
        centres = self._peak + (anchors * self._widths) @ self._axes.T
        precision = self._axes * ANCHOR_PRECISION / self._widths**2 @ self._axes.T
        anchoring = precision.expand(len(anchors), -1, -1)
        copies = self._target.select(anchors.new_zeros(len(anchors), dtype=torch.long))
        held = GaussianTilt(copies, centres, 0 * centres, anchoring)
        return held, laplace.climb(held, centres, STEPS, TOLERANCE)


def _mirrored(count: float, like: Tensor, seed: int) -> Tensor:
    """Standard normal vectors from a Sobol sequence, in antithetic pairs, to reduce variance."""
    sobol = torch.quasirandom.SobolEngine(len(like), True, seed)
    shares = sobol.draw(int(count / 2), dtype=like.dtype)
    half = torch.special.ndtri(shares.clamp(1e-9, 1 - 1e-9)).to(like)
    return torch.cat([half, -half])


def _draws(particles: Tensor, log_weights: Tensor) -> Draws:
    """From (N, G, L) and (N, G). A group of G counts as one sample."""
    log_weights = laplace.without_nan(log_weights).clamp(min=-1e300)
    effective = float(laplace.summarise_weights(log_weights.logsumexp(1) - log_weights.max())[1])
    least = min(LEAST_SAMPLES, int((log_weights.amax(1) > -1e300).sum()) / 2)
    log_weights = log_weights - log_weights.max()
    while laplace.summarise_weights(log_weights.logsumexp(1))[1] < least:
        log_weights = log_weights / 2
    return Draws(particles.flatten(0, 1).nan_to_num(), log_weights.flatten().softmax(0), effective)
