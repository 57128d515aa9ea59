"""The posterior of a network's latent vector. Shapes: B segments, P particles, R rows."""

from typing import Any

import torch
from torch import Tensor

from segflow.variational.inference.laplace import SLOPE_STEP, Quadratic, Target, without_nan
from segflow.variational.neural.batches import Batch
from segflow.variational.neural.program import Decoded, decode, row_terms


class NetworkTarget(Target):
    def __init__(self, network: Any, batch: Batch, sizes: dict[str, int]) -> None:
        self.network, self.batch, self._sizes = network, batch, sizes

    def select(self, segments: Tensor) -> "NetworkTarget":
        return NetworkTarget(self.network, self.batch.select(segments), self._sizes)

    def row_terms(self, latent: Tensor) -> Tensor:
        return self._decoded(latent)[1]

    def log_prior(self, latent: Tensor) -> Tensor:
        return self._decoded(latent)[0].log_prior.view(latent.shape[:2])

    def log_joint(self, latent: Tensor) -> Tensor:
        return self._log_joint(*self._decoded(latent))

    def moments(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """(B, P, R, C) The observations' means and standard deviations."""
        return self._moments(self._decoded(latent)[0], latent)

    def linearise(self, latent: Tensor) -> Quadratic:
        """By finite differences, with the Fisher information of a mean and a deviation."""
        steps = torch.eye(latent.shape[1] + 1).to(latent)[:, 1:]
        points = latent[:, None] + SLOPE_STEP * steps
        decoded, terms = self._decoded(points)
        joint, (means, deviations) = self._log_joint(decoded, terms), self._moments(decoded, points)
        moves = torch.cat([means / deviations[:, :1], 2**0.5 * deviations.log()], -1)
        seen = self.batch.seen.repeat(1, 1, 2)[:, None] > 0
        slopes = torch.where(seen, moves[:, 1:] - moves[:, :1], 0.0).flatten(2) / SLOPE_STEP
        prior = torch.diag_embed(1 / decoded.prior_variances.view(points.shape)[:, 0])
        gradient = (joint[:, 1:] - joint[:, :1]) / SLOPE_STEP
        return Quadratic(joint[:, 0], gradient, slopes @ slopes.mT + prior)

    def _decoded(self, latent: Tensor) -> tuple[Decoded, Tensor]:
        """Each particle is a piece of its own to the network."""
        copies = Batch(*(x.repeat_interleave(latent.shape[1], 0) for x in self.batch))
        decoded = decode(self.network, copies, latent.flatten(0, 1), self._sizes)
        return decoded, row_terms(decoded.observation, copies).unflatten(0, latent.shape[:2])

    def _log_joint(self, decoded: Decoded, terms: Tensor) -> Tensor:
        return without_nan(terms.sum(-1) + decoded.log_prior.view(terms.shape[:2]))

    def _moments(self, decoded: Decoded, latent: Tensor) -> tuple[Tensor, Tensor]:
        means, deviations = decoded.observation.mean, decoded.observation.stddev
        return means.unflatten(0, latent.shape[:2]), deviations.unflatten(0, latent.shape[:2])
