"""A Pyro effect handler that sets the latent sites, and records priors and observations."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import torch
from pyro.distributions import MaskedDistribution, Unit, VonMises
from pyro.distributions.torch_distribution import ExpandedDistribution
from pyro.distributions.util import scale_and_mask
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import site_is_subsample
from torch import Tensor, distributions

from segflow.common.errors import SegflowError

# A von Mises distribution with this concentration is uniform, and has no ends.
FLAT = 1e-6


def site_error(name: str, problem: str) -> SegflowError:
    return SegflowError(f"Site {name!r} of the Pyro model {problem}")


class Observed(NamedTuple):
    """An observation site in one run.

    Attributes:
        distribution: Of one value at a time.
        value: What was passed as `obs`.
        weight: The product of all its masks and scales, or None if it has none.
        shape: That of the distribution as it was written, with its event dimensions.
    """

    distribution: distributions.Distribution
    value: Tensor
    weight: Tensor | None
    shape: torch.Size


class _EnoughError(Exception):
    """Ends a run whose remaining work nobody needs."""


class Sites(Messenger):
    """One run of the function. Without `unconstrained`, latent sites are drawn from their priors.

    The run stops early once it has `enough` latent sites. With `earlier`, the latent sites and
    their priors are those of that run, whatever this one's rows. The sites in `circles` get a
    uniform prior on the circle, and the function gets those in `shifts` with that much added.

    Attributes:
        latents: Each latent site's value, and `deterministic` those of `pyro.deterministic`.
        priors: Each latent site's distribution, as it was written.
        unconstrained: Each latent site's value before its constraint's transform.
        log_priors: Of each site's unconstrained value.
    """

    def __init__(
        self,
        unconstrained: dict[str, Tensor] | None = None,
        enough: int | None = None,
        earlier: "Sites | None" = None,
        circles: Collection[str] = (),
        shifts: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__()
        self._is_drawing, self._enough = unconstrained is None, enough
        self.unconstrained, self._earlier = unconstrained or {}, earlier
        self._circles, self._shifts = circles, shifts or {}
        self.priors: dict[str, distributions.Distribution] = {}
        self.latents: dict[str, Tensor] = {}
        self.deterministic: dict[str, Tensor] = {}
        self.log_priors: dict[str, Tensor] = {}
        self.observed: dict[str, Observed] = {}
        self._last = ""

    def run(self, function: Callable[..., Any], *arguments: Tensor) -> "Sites":
        try:
            with self:
                function(*arguments)
        except _EnoughError:
            pass
        except SegflowError:
            raise
        except Exception as error:
            place = f"after site {self._last!r}" if self._last else "before its first site"
            remedy = (
                "It must take (times, values), and use only float64 torch operations on what it "
                "samples: no `if`, .item(), NumPy or in-place writes. Use torch.where to branch."
            )
            if not arguments[0].is_cpu and "device" in str(error):
                remedy = (
                    "A tensor that was made outside it is on another device. Use the device cpu."
                )
            raise SegflowError(
                f"The Pyro model failed {place} ({type(error).__name__}: {error}). {remedy}"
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
        # Hides the site from outer Pyro handlers, such as a caller's own trace.
        message["stop"] = True
        if site_is_subsample(message):
            plate = message["fn"]
            if message["value"] is not None or (plate.subsample_size or plate.size) < plate.size:
                raise site_error(name, "is a plate that subsamples. Give it every row.")
            return
        if message["infer"].get("_deterministic"):
            self.deterministic[name] = torch.as_tensor(message["value"])
        elif message["is_observed"]:
            self._observe(message)
        else:
            message["value"] = self._latent(message)
            if name in self._shifts:
                message["value"] = message["value"] + self._shifts[name]
        self._last = name
        if len(self.latents) == self._enough:
            raise _EnoughError

    def _observe(self, message: dict[str, Any]) -> None:
        name, distribution = message["name"], message["fn"]
        if name in self.observed:
            raise site_error(name, "is observed twice. Give each site its own name.")
        if isinstance(distribution, Unit):
            raise site_error(
                name, "is a pyro.factor, which belongs to no value. Write it as a prior or an obs=."
            )
        shape = distribution.batch_shape + distribution.event_shape
        events = len(distribution.event_shape)
        factors = [(message["scale"], events), (message["mask"], events)]
        wrappers = (distributions.Independent, MaskedDistribution, ExpandedDistribution)
        while isinstance(distribution, wrappers):
            if isinstance(distribution, MaskedDistribution):
                factors.append((distribution._mask, distribution.event_dim))
            distribution = distribution.base_dist
        if distribution.event_shape:
            raise site_error(
                name,
                f"is a joint {type(distribution).__name__}. Use a distribution of single values, "
                "such as Normal, StudentT or Poisson.",
            )
        weight = None
        for factor, dimensions in factors:
            if isinstance(factor, Tensor) or factor not in (None, 1):
                # A mask or scale covers only batch dimensions, so it is broadcast over the event's.
                factor = torch.as_tensor(factor).double()[(..., *[None] * dimensions)]
                weight = factor if weight is None else weight * factor
        value = torch.as_tensor(message["value"]).double()
        self.observed[name] = Observed(distribution, value, weight, shape)

    def _latent(self, message: dict[str, Any]) -> Tensor:
        name, prior = message["name"], message["fn"]
        if name in self.latents:
            raise site_error(name, "is sampled twice. Give each site its own name.")
        if message["value"] is not None:
            raise site_error(name, "has its value set by a handler. Sample it, or use a constant.")
        self.priors[name] = prior
        if name in self._circles:
            prior = VonMises(torch.zeros(prior.shape()), FLAT).to_event(prior.event_dim)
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
        elif self._earlier is not None:
            self.latents[name] = self._earlier.latents[name]
            self.log_priors[name] = self._earlier.log_priors[name]
        else:
            free = self.unconstrained[name]
            self.latents[name] = value = transform(free)
            density = scale_and_mask(prior.log_prob(value), message["scale"], message["mask"])
            log_jacobian = transform.log_abs_det_jacobian(free, value).sum()
            self.log_priors[name] = density.sum() + log_jacobian
        return self.latents[name]
