"""Differential evolution Metropolis, for forecasts under an empirical (Gaussian mixture) prior.

The standard normal prior makes unusual training pieces far too unlikely. Within a segment that
hardly matters. Past its end the prior decides what the rows left open, and the posterior is too
curved there for importance sampling.
"""

import numpy as np
from torch import Tensor

from segflow import FloatArray
from segflow.variational import Laplace, Target, as_array, scoring_mode
from segflow_latent_ode.config import Population

# The standard normal's weight in the prior mixture, for segments unlike any training piece.
STANDARD_SHARE = 0.01
# Each half of the ensemble must span the latent space. More sweeps would lower the error further.
WALKERS = 48
SWEEPS = 400
# Annealing: over this share of the sweeps, the likelihood's power rises from FIRST_POWER to 1. That
# widens the posterior's curved ridge, so that the walkers mix sooner.
WARM_SHARE = 0.7
FIRST_POWER = 0.01
# After annealing, the walkers' positions are kept once in this many sweeps.
THINNING = 20
# Walkers start at this share of the Laplace Gaussian's spread: its tails miss a curved posterior.
FIRST_SPREAD = 0.3
# A move is one of these shares of the difference between two walkers. Short ones track a ridge.
STEP_SCALES = (0.5, 0.2, 0.07)


def component_densities(
    weights: FloatArray, means: FloatArray, roots: FloatArray, points: FloatArray
) -> FloatArray:
    """(K, P): the log of each weighted component at `points` (P, L), less (L / 2) log 2π."""
    scales = np.log(weights) + np.log(roots.diagonal(0, 1, 2)).sum(axis=1)
    return scales[:, None] - np.square((points - means[:, None]) @ roots).sum(axis=2) / 2


def sample_ensemble(target: Target, laplace: Laplace, population: Population) -> Tensor:
    """Equally weighted draws (1, P, L) for one segment, by differential evolution Metropolis."""
    rng, size = np.random.default_rng(0), laplace.mode.shape[1]
    weights = np.append((1 - STANDARD_SHARE) * np.array(population.weights), STANDARD_SHARE)
    means = np.vstack([population.means, np.zeros(size)])
    roots = np.concatenate([population.roots, [np.eye(size)]])

    def log_densities(points: FloatArray) -> FloatArray:
        """(P, 2): the likelihood and the prior."""
        joint = as_array(target.log_joint(laplace.mode.new_tensor(points[None])))[0]
        prior = np.logaddexp.reduce(component_densities(weights, means, roots, points))
        return np.stack([joint + np.square(points).sum(axis=1) / 2, prior], axis=1)

    with scoring_mode(), np.errstate(invalid="ignore"):
        noise = laplace.mode.new_tensor(rng.normal(0, FIRST_SPREAD, (WALKERS, size)))
        halves = as_array(laplace.draw(noise)[0]).reshape(2, -1, size)
        densities = np.array([log_densities(half) for half in halves])
        kept, count = [], WALKERS // 2
        for sweep, progress in enumerate(np.linspace(0, 1, SWEEPS)):
            powers = [FIRST_POWER ** max(1 - progress / WARM_SHARE, 0), 1.0]
            for own, others, density in zip(halves, halves[::-1], densities, strict=True):
                one, another = others[rng.integers(count, size=(2, count))]
                proposals = own + rng.choice(STEP_SCALES, (count, 1)) * (one - another)
                reached = log_densities(proposals)
                taken = (reached - density) @ powers > -rng.exponential(size=count)
                own[taken], density[taken] = proposals[taken], reached[taken]
            if progress >= WARM_SHARE and (SWEEPS - 1 - sweep) % THINNING == 0:
                kept.append(halves[np.isfinite(densities[..., 0])])
        draws = np.concatenate(kept)
        return laplace.mode.new_tensor(draws[None]) if len(draws) else laplace.mode[:, None]
