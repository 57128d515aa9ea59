"""A parametric family of smooth pieces: a prior p(z) and a likelihood p(x | z)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, distributions

from segflow.variational.families.angles import von_mises_spread, von_mises_spread_weight

# These have a `loc` and a `scale`, even where they have no mean or variance.
LOCATION_SCALE = ("Normal", "StudentT", "Laplace", "Cauchy", "Logistic")
# The mean of these distributions fixes their variance, which therefore adds no information.
ONE_PARAMETER = ("Poisson", "Bernoulli", "Binomial", "Exponential", "Geometric")
# A normal distribution's Fisher information about its log deviation.
SPREAD_INFORMATION = 2.0
# A normal distribution's median, and one deviation either side.
DEVIATION_QUANTILES = (0.1587, 0.5, 0.8413)
# A correlation within this many standard errors of zero is taken for sampling noise.
CHANCE_ERRORS = 4


def is_one_of(distribution: distributions.Distribution, kinds: Sequence[str]) -> bool:
    return any(kind.__name__ in kinds for kind in type(distribution).__mro__)


def centre_and_spread(distribution: distributions.Distribution) -> tuple[Tensor, Tensor]:
    if is_one_of(distribution, LOCATION_SCALE):
        return distribution.loc, distribution.scale  # type: ignore[attr-defined]
    if isinstance(distribution, distributions.VonMises):
        return distribution.loc, von_mises_spread(distribution.concentration)
    return distribution.mean, distribution.stddev


def outside_support(support: distributions.constraints.Constraint | None, values: Tensor) -> Tensor:
    """A support that depends on the parameters rules out no value for all of them."""
    if support is None or any(isinstance(x, Tensor) for x in vars(support).values()):
        return torch.zeros_like(values, dtype=torch.bool)
    return ~support.check(values)


class Observation(NamedTuple):
    """A distribution at the data. Each has shape (B, P, R, C).

    `spread_weight` is the Fisher information of log `spread`, beyond what `centre` implies.
    """

    log_likelihood: Tensor
    centre: Tensor
    spread: Tensor
    spread_weight: Tensor

    @classmethod
    def of(cls, distribution: distributions.Distribution, values: Tensor) -> "Observation":
        centre, spread = centre_and_spread(distribution)
        terms = distribution.log_prob(values)
        is_tied = is_one_of(distribution, ONE_PARAMETER)
        weight = terms.new_full((), 0.0 if is_tied else SPREAD_INFORMATION)
        if isinstance(distribution, distributions.VonMises):
            weight = von_mises_spread_weight(distribution.concentration)
        return cls(*torch.broadcast_tensors(terms, centre, spread, weight))

    @classmethod
    def normal(cls, centre: Tensor, spread: Tensor | float, values: Tensor) -> "Observation":
        """The same as `of` a normal distribution, in fewer passes over the data."""
        weight = centre.new_full((), SPREAD_INFORMATION if isinstance(spread, Tensor) else 0.0)
        spread = torch.as_tensor(spread, dtype=centre.dtype, device=centre.device)
        terms = (values - centre).square_().mul_(-0.5 / spread.square())
        terms -= spread.log() + 0.5 * math.log(2 * math.pi)
        return cls(*torch.broadcast_tensors(terms, centre, spread, weight))


class Family(ABC):
    """Priors and a likelihood over float64 latent vectors, with the prior scaled to about N(0, I).

    Attributes:
        size: The latent vector's length.
    """

    size: int

    @abstractmethod
    def evaluate(self, latent: Tensor, times: Tensor, values: Tensor) -> tuple[Tensor, Observation]:
        """The log prior (B, P) and the likelihood, at times (B, R) and values (B, R, C)."""

    @abstractmethod
    def parameters(self, latent: Tensor) -> dict[str, Tensor]:
        """The named parameters of latent vectors (P, L), each of shape (P, ...)."""

    def shared(self) -> Tensor | None:
        """(S, L): the combinations of latent values that segments of one mode have in common.

        Leave out any starting state. None makes each segment a mode of its own.
        """
        return None


class Whitening:
    """The affine map from roughly standard normal vectors to a prior's unconstrained values."""

    def __init__(self, draws: Tensor) -> None:
        """`draws` (N, L) come from the prior. Quantiles and ranks cope with heavy tails."""
        low, self._centre, high = draws.quantile(draws.new_tensor(DEVIATION_QUANTILES), dim=0)
        ranks = torch.special.ndtri((draws.argsort(0).argsort(0) + 0.5) / len(draws)).to(draws)
        correlation = torch.atleast_2d(torch.corrcoef(ranks.T))
        correlation = correlation * (correlation.abs() > CHANCE_ERRORS / len(draws) ** 0.5)
        root, failed = torch.linalg.cholesky_ex(correlation)
        root = torch.eye(len(root)).to(root) if failed else root
        self._root = (high - low).clamp(min=1e-12)[:, None] / 2 * root
        self.log_determinant = float(self._root.diagonal().log().sum())

    def __call__(self, latent: Tensor) -> Tensor:
        return self._centre.to(latent) + latent @ self._root.to(latent).T

    def rows(self, chosen: Sequence[bool]) -> Tensor:
        """(S, L): the combinations of latent values that decide the chosen unconstrained ones."""
        return self._root[torch.tensor(chosen, device=self._root.device)]
