"""The latent sites that are angles, found by turning each through a whole circle."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import torch
from torch import Tensor
from torch.distributions import Independent, Uniform, VonMises

from segflow.common.errors import SegflowError
from segflow.variational.families.angles import TURN
from segflow.variational.pyro.sites import Sites

# A prior from -3.14 to 3.14 is meant to be the whole circle.
TURN_TOLERANCE = 0.01


class Angles(NamedTuple):
    """Latent sites, by name.

    Attributes:
        names: Those where a whole turn changes no other site's density.
        middles: For those of them whose prior is on the circle too, the middle of its range.
        uniform: Those of them with a uniform prior, whose two ends a fit must be able to cross.
    """

    names: list[str]
    middles: dict[str, Tensor]
    uniform: list[str]


def find_angles(run: Callable[[Mapping[str, float]], Sites]) -> Angles:
    """`run` takes the shifts of some sites from fixed values."""
    usual, found = run({}), Angles([], {}, [])

    def is_unmoved(name: str, shift: float) -> bool:
        try:
            return torch.allclose(_densities(usual), _densities(run({name: shift})), 1e-9, 1e-9)
        except (SegflowError, RuntimeError, ValueError):  # the shift left the site's range
            return False

    for name, prior in usual.priors.items():
        if not is_unmoved(name, TURN) or is_unmoved(name, 1.0):
            continue
        found.names.append(name)
        while isinstance(prior, Independent):
            prior = prior.base_dist
        is_uniform = isinstance(prior, Uniform) and bool(
            ((prior.high - prior.low - TURN).abs() < TURN_TOLERANCE).all()
        )
        if is_uniform:
            found.uniform.append(name)
        if is_uniform or isinstance(prior, VonMises):
            found.middles[name] = prior.mean
    return found


def _densities(sites: Sites) -> Tensor:
    observed = (x.distribution.log_prob(x.value) for x in sites.observed.values())
    return torch.cat([x.flatten() for x in (*observed, *sites.log_priors.values())]).nan_to_num()
