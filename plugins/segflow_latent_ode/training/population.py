"""The aggregate posterior of the training pieces, as a Gaussian mixture fitted by EM."""

import numpy as np
import torch

from segflow import FloatArray, IntArray
from segflow.variational import as_array, proposal_noise, scoring_mode
from segflow_latent_ode.config import Population
from segflow_latent_ode.net.trained import Trained
from segflow_latent_ode.scoring.map_fit.likelihood import CurveTarget
from segflow_latent_ode.scoring.map_fit.optimiser import fit_map
from segflow_latent_ode.scoring.predictive.ensemble_sampler import component_densities
from segflow_latent_ode.training.augmentation import Augmentation, PieceBank

# A component needs this many pieces per latent dimension for a steady covariance.
PIECES_PER_DIMENSION = 30
MAX_COMPONENTS = 16
EM_ROUNDS = 60
# Added to each variance, so that no component is so thin that a sampler cannot move along it.
RIDGE = 0.02
# Importance samples per piece, as in scoring.
SAMPLES = 16
PIECES_PER_BATCH = 256


def fit_population(trained: Trained, bank: PieceBank, most: int, seed: int) -> Population | None:
    """From up to `most` pieces. None if they are too few to improve on the standard normal."""
    rng = np.random.default_rng(seed)
    chosen = rng.permutation(len(bank))[:most]
    components = len(chosen) // (PIECES_PER_DIMENSION * trained.config.architecture.latent)
    if not components:
        return None
    batches = np.array_split(chosen, len(chosen) // PIECES_PER_BATCH + 1)
    draws = np.concatenate([_posterior_draws(trained, bank, batch, rng) for batch in batches])
    draws = draws[np.isfinite(draws).all(axis=1)]
    return fit_mixture(draws, min(components, MAX_COMPONENTS)) if len(draws) >= components else None


def fit_mixture(points: FloatArray, components: int) -> Population:
    """By expectation maximisation, from the first points as centres."""
    nearest = np.square(points[:, None] - points[:components]).sum(axis=2).argmin(axis=1)
    shares = np.eye(components)[nearest].T
    for _ in range(EM_ROUNDS):
        counts = shares.sum(axis=1) + np.finfo(float).eps
        means = shares @ points / counts[:, None]
        offsets = points - means[:, None]
        covariances = (shares[..., None] * offsets).swapaxes(1, 2) @ offsets / counts[:, None, None]
        roots = np.linalg.cholesky(np.linalg.inv(covariances + RIDGE * np.eye(points.shape[1])))
        logs = component_densities(counts / len(points), means, roots, points)
        shares = np.exp(logs - np.logaddexp.reduce(logs))
    return Population((counts / len(points)).tolist(), means.tolist(), roots.tolist())


def _posterior_draws(
    trained: Trained, bank: PieceBank, chosen: IntArray, rng: np.random.Generator
) -> FloatArray:
    """One per piece. Peaks would not do: they all lie at zero where the data say nothing."""
    network, fine = trained.network, trained.config.fine
    with scoring_mode():
        rows = bank.draw(rng, chosen, Augmentation(False, False, False), network.device)
        target = CurveTarget(network, rows, fine)
        size, seed = network.architecture.latent, int(rng.integers(2**31))
        noise = proposal_noise(seed, len(chosen) * SAMPLES, size, network.device)
        particles, log_proposal = fit_map(target).draw(torch.unflatten(noise, 0, (-1, SAMPLES)))
        logs = as_array(target.log_joint(particles) - log_proposal)
    picks = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
    return as_array(particles)[np.arange(len(chosen)), picks]
