"""Importance weights read from traces of the Pyro model and guide: the reference likelihood."""

from typing import Any, NamedTuple

import torch
from pyro import poutine
from pyro.poutine.messenger import Messenger
from torch import Tensor

from segflow.variational import Laplace
from segflow_latent_ode.net.network import Batch, Network
from segflow_latent_ode.scoring.map_fit.optimiser import diagonal


class Traced(NamedTuple):
    """The guide's Gaussians, their particles (B, P, L), and two log densities of those (B, P)."""

    proposal: Laplace
    particles: Tensor
    log_joint: Tensor
    log_proposal: Tensor


class _SharedDraws(Messenger):
    """Turns given noise into the guide's sample, so that no score depends on its batch."""

    def __init__(self, noise: Tensor) -> None:
        super().__init__()
        self._noise = noise

    def _pyro_sample(self, message: dict[str, Any]) -> None:
        if message["name"] == "z0":
            message["value"] = message["fn"].mean + message["fn"].stddev * self._noise


def trace_particles(network: Network, batch: Batch, noise: Tensor) -> Traced:
    """Run the guide with standard normal `noise` (P, L), and replay the model on its draws."""
    # Hides these sites from outer Pyro handlers, such as a caller's own trace.
    with poutine.block():
        with _SharedDraws(noise):
            guide = poutine.trace(network.guide).get_trace(batch)
        model = poutine.trace(poutine.replay(network.model, guide)).get_trace(batch)
    latent = guide.nodes["z0"]
    mean, deviation = latent["fn"].mean[:, 0], latent["fn"].stddev[:, 0]
    log_joint = _log_density(model.nodes["z0"]) + _log_density(model.nodes["x"])
    # A particle that blew up has no weight.
    log_joint = torch.where(log_joint.isfinite(), log_joint, -torch.inf)
    return Traced(diagonal(mean, deviation), latent["value"], log_joint, _log_density(latent))


def _log_density(site: dict[str, Any]) -> Tensor:
    # The trace's own totals sum over the segments, and each segment needs its own.
    return site["fn"].log_prob(site["value"]).double()
