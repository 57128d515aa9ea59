"""A network's Pyro model and guide, run on a batch with the latent values that segflow chooses.

The guide's sites are joined into one latent vector of size L.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from pyro import poutine
from pyro.distributions import Distribution
from pyro.poutine.messenger import Messenger
from torch import Tensor, distributions, nn

from segflow.common.errors import SegflowError
from segflow.variational.neural.batches import Batch


class Encoded(NamedTuple):
    """The guide's Gaussians: means and deviations (B, L), and each site's size."""

    means: Tensor
    deviations: Tensor
    sizes: dict[str, int]


class Decoded(NamedTuple):
    """The log prior (B,), its variances (B, L), and the observations' distribution (B, R, C)."""

    log_prior: Tensor
    prior_variances: Tensor
    observation: Distribution


class _Sites(Messenger):
    """Records each site's distribution, and draws nothing."""

    def __init__(self, value_of: Callable[[str, Any], Tensor]) -> None:
        super().__init__()
        self._value_of = value_of
        self.latent: dict[str, Any] = {}
        self.observed: list[Any] = []

    def _pyro_sample(self, message: dict[str, Any]) -> None:
        if poutine.util.site_is_subsample(message) or message["infer"].get("_deterministic"):
            return
        distribution = message["fn"]
        while isinstance(distribution, distributions.Independent):
            distribution = distribution.base_dist
        if message["is_observed"]:
            self.observed.append(distribution)
        else:
            self.latent[message["name"]] = distribution
            message["value"] = self._value_of(message["name"], distribution)

    def _pyro_param(self, message: dict[str, Any]) -> None:
        """`pyro.module` is harmless: its weights are kept out of Pyro's global store."""
        weights = message["args"][1:2]
        if not (weights and isinstance(weights[0], nn.Parameter)):
            raise SegflowError(
                f"The network calls pyro.param({message['name']!r}), which would be neither "
                "trained nor saved. Make it an nn.Parameter of the network."
            )
        message["value"], message["done"], message["stop"] = weights[0], True, True

    def run(self, function: Callable[..., Any], *arguments: Tensor) -> "_Sites":
        # Blocked, so that a caller's own Pyro handlers see none of it.
        with poutine.block(), self:
            function(*arguments)
        return self


def encode(network: Any, batch: Batch) -> Encoded:
    def mean(name: str, distribution: Any) -> Tensor:
        shape = distribution.batch_shape
        if (
            not isinstance(distribution, distributions.Normal)
            or shape[:-1] != batch.times.shape[:1]
        ):
            raise SegflowError(
                f"The guide's site {name!r} is {type(distribution).__name__} of shape "
                f"{tuple(shape)}. Give a Normal of shape (pieces, size), and transform it in the "
                "model if it needs bounds."
            )
        return distribution.loc

    sites = _Sites(mean).run(network.guide, *batch.binned()).latent
    if not sites:
        raise SegflowError("The guide samples nothing. Give it a site for each of the model's.")
    means, deviations = (
        torch.cat([getattr(x, k) for x in sites.values()], 1) for k in ("loc", "scale")
    )
    return Encoded(means, deviations, {name: x.batch_shape[1] for name, x in sites.items()})


def decode(network: Any, batch: Batch, latent: Tensor, sizes: dict[str, int]) -> Decoded:
    """`latent` is (B, L)."""
    given = dict(zip(sizes, latent.split(list(sizes.values()), 1), strict=True))

    def value(name: str, distribution: Any) -> Tensor:
        if name not in given or distribution.support is not distributions.constraints.real:
            raise SegflowError(
                f"The model's site {name!r} needs a site of that name in the guide, and a prior on "
                "all real numbers, such as a Normal."
            )
        return given[name]

    sites = _Sites(value).run(network.model, batch.times, batch.values)
    shapes = [tuple(x.batch_shape) for x in sites.observed]
    if sites.latent.keys() != given.keys() or shapes != [tuple(batch.values.shape)]:
        raise SegflowError(
            f"The model has the latent sites {list(sites.latent)} and observes shapes {shapes}. It "
            f"needs the guide's sites {list(given)}, and one observation of each value, shaped "
            f"(pieces, rows, channels), here {tuple(batch.values.shape)}."
        )
    log_prior = torch.stack([sites.latent[k].log_prob(x).sum(1) for k, x in given.items()]).sum(0)
    variances = [sites.latent[name].variance.to(x).expand_as(x) for name, x in given.items()]
    return Decoded(log_prior, torch.cat(variances, 1), sites.observed[0])


def row_terms(observation: Distribution, batch: Batch) -> Tensor:
    """(B, R) Each row's log likelihood."""
    return torch.where(batch.seen > 0, observation.log_prob(batch.values), 0.0).sum(-1)
