"""Run a user's Pyro function with given latent values, and collect what its sites say."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from pyro.distributions import MaskedDistribution
from pyro.distributions.torch_distribution import ExpandedDistribution
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import site_is_subsample
from torch import Tensor, distributions

from segflow.common.errors import SegflowError


@contextmanager
def unchecked_float64() -> Iterator[None]:
    """Checks of values cannot run under vmap, and finite differences need double precision."""
    checks, dtype = distributions.Distribution._validate_args, torch.get_default_dtype()
    distributions.Distribution.set_default_validate_args(False)
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        distributions.Distribution.set_default_validate_args(checks)
        torch.set_default_dtype(dtype)


def site_error(name: str, problem: str) -> SegflowError:
    return SegflowError(f"Site {name!r} of the Pyro model {problem}")


class Sites(Messenger):
    """One run of the function. Without `unconstrained`, latent sites are drawn from their priors.

    Attributes:
        latents: Each latent site's value, and `deterministic` those of `pyro.deterministic`.
        unconstrained: Each latent site's value before its constraint's transform.
        log_prior: Of the unconstrained values.
        observed: The observation site's name and its distribution, one value at a time.
    """

    def __init__(self, unconstrained: dict[str, Tensor] | None = None) -> None:
        super().__init__()
        self._is_drawing = unconstrained is None
        self.unconstrained = unconstrained or {}
        self.latents: dict[str, Tensor] = {}
        self.deterministic: dict[str, Tensor] = {}
        self.log_prior: Tensor | float = 0.0
        self.observed: tuple[str, distributions.Distribution] | None = None
        self._last = ""

    def run(self, function: Callable[..., Any], times: Tensor, values: Tensor) -> "Sites":
        try:
            with self:
                function(times, values)
        except SegflowError:
            raise
        except Exception as error:
            place = f"after site {self._last!r}" if self._last else "before its first site"
            raise SegflowError(
                f"The Pyro model failed {place} ({type(error).__name__}: {error}). It must take "
                "(times, values), and use only float64 torch operations on what it samples: no "
                "`if`, .item(), NumPy or in-place writes. Use torch.where to branch."
            ) from error
        return self

    def _pyro_param(self, message: dict[str, Any]) -> None:
        raise site_error(
            message["name"],
            "is a pyro.param, which nothing would train. Give it a prior with pyro.sample, "
            "or use a constant.",
        )

    def _pyro_sample(self, message: dict[str, Any]) -> None:
        name = message["name"]
        if site_is_subsample(message):
            return
        if message["infer"].get("_deterministic"):
            self.deterministic[name] = message["value"]
        elif message["is_observed"]:
            self._observe(name, message["fn"])
        else:
            message["value"] = self._latent(name, message["fn"])
        # Handlers around the call, such as a caller's own trace, have no part in this.
        message["stop"], self._last = True, name

    def _observe(self, name: str, distribution: Any) -> None:
        if self.observed is not None:
            raise site_error(
                name,
                f"is a second observation or factor, beside {self.observed[0]!r}. Observe all "
                "channels at one site, with a mean of shape (rows, channels).",
            )
        wrappers = (distributions.Independent, MaskedDistribution, ExpandedDistribution)
        while isinstance(distribution, wrappers):
            distribution = distribution.base_dist
        if distribution.event_shape:
            raise site_error(
                name,
                f"is a joint {type(distribution).__name__}. Use a distribution of single values, "
                "such as Normal, StudentT or Poisson.",
            )
        self.observed = (name, distribution)

    def _latent(self, name: str, prior: Any) -> Tensor:
        if name in self.latents:
            raise site_error(name, "is sampled twice. Give each site its own name.")
        try:
            transform = distributions.biject_to(prior.support)
        except NotImplementedError:
            raise site_error(
                name,
                f"has a discrete or otherwise untransformable prior ({type(prior).__name__}). "
                "Use a continuous prior; if it is the observation, pass obs=values.",
            ) from None
        if self._is_drawing:
            self.latents[name] = prior.sample().double()
            self.unconstrained[name] = transform.inv(self.latents[name])
        elif name not in self.unconstrained:
            raise site_error(name, "appears in only some runs. Sample every site every time.")
        else:
            free = self.unconstrained[name]
            self.latents[name] = value = transform(free)
            volume = transform.log_abs_det_jacobian(free, value).sum()
            self.log_prior = self.log_prior + prior.log_prob(value).sum() + volume
        return self.latents[name]
