"""Angles in radians, and the von Mises distribution's Fisher information."""

import math

import torch
from torch import Tensor

TURN = 2 * math.pi
# The deviation of an angle that is uniform on the circle, which no other exceeds.
WIDEST_SPREAD = TURN / math.sqrt(12)
# Past this concentration the distribution is normal, and A′ is lost to cancellation.
NORMAL_CONCENTRATION = 1e4


def wrapped(angles: Tensor, about: Tensor | float = 0.0) -> Tensor:
    """The same directions, within half a turn of `about`."""
    return angles - TURN * ((angles - about) / TURN).round()


def gathered(particles: Tensor, about: Tensor | float) -> Tensor:
    """(P, ...) on one arc around their mean direction, which is within half a turn of `about`."""
    mean = torch.atan2(particles.sin().nanmean(0), particles.cos().nanmean(0))
    return wrapped(particles, wrapped(mean, about))


def von_mises_spread(concentration: Tensor) -> Tensor:
    """That of a normal distribution with the same information about its mean, κ A(κ)."""
    return (concentration * _resultant(concentration)).rsqrt()


def von_mises_spread_weight(concentration: Tensor) -> Tensor:
    """The information about log κ, which is κ² A′, in terms of the log of that spread."""
    kappa = concentration.clamp(max=NORMAL_CONCENTRATION)
    length = _resultant(kappa)
    slope = 1 - length / kappa - length.square()
    return 4 * kappa.square() * slope / (1 + kappa * slope / length).square()


def _resultant(concentration: Tensor) -> Tensor:
    """A(κ) = I₁(κ) / I₀(κ), the mean cosine."""
    return torch.special.i1e(concentration) / torch.special.i0e(concentration)
