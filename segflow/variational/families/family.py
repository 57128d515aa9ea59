"""A parametric family of smooth pieces, and its posterior on a batch of segments."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, distributions

from segflow.variational.evidence.laplace import Quadratic, Target, without_nan

# The finite-difference step: small beside a prior deviation of 1, large beside float64 rounding.
NUDGE = 1e-6
# These have a `loc` and a `scale`, even where they have no mean or variance.
LOCATION_SCALE = ("Normal", "StudentT", "Laplace", "Cauchy", "Logistic")
# The mean of these fixes their spread, which therefore adds no information.
ONE_PARAMETER = ("Poisson", "Bernoulli", "Binomial", "Exponential", "Geometric")
# A normal distribution's Fisher information about its log deviation.
SPREAD_INFORMATION = 2.0
# A normal distribution's median, and one deviation either side.
DEVIATION_QUANTILES = (0.1587, 0.5, 0.8413)
# A correlation within this many standard errors of zero is taken for sampling noise.
CHANCE_ERRORS = 4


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
        kinds = {kind.__name__ for kind in type(distribution).__mro__}
        if kinds.intersection(LOCATION_SCALE):
            centre, spread = distribution.loc, distribution.scale  # type: ignore[attr-defined]
        else:
            centre, spread = distribution.mean, distribution.stddev
        terms = distribution.log_prob(values)
        is_tied = bool(kinds.intersection(ONE_PARAMETER))
        weight = terms.new_full((), 0.0 if is_tied else SPREAD_INFORMATION)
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


class FamilyTarget(Target):
    """`values` (B, R, C) hold a harmless filler wherever `seen` is False."""

    def __init__(self, family: Family, times: Tensor, values: Tensor, seen: Tensor) -> None:
        self.family, self.times, self.values, self.seen = family, times, values, seen

    def row_terms(self, latent: Tensor) -> Tensor:
        return self._rows(self.family.evaluate(latent, self.times, self.values)[1])

    def log_joint(self, latent: Tensor) -> Tensor:
        log_prior, observation = self.family.evaluate(latent, self.times, self.values)
        return without_nan(log_prior + self._rows(observation).sum(-1))

    def linearise(self, latent: Tensor) -> Quadratic:
        """Fisher scoring: exact gradients, and curvature from how the mean and spread move."""
        nudges = torch.eye(latent.shape[-1] + 1, dtype=latent.dtype, device=latent.device)[:, 1:]
        probes = latent[:, None] + NUDGE * nudges
        log_prior, found = self.family.evaluate(probes, self.times, self.values)
        joint = log_prior + self._rows(found).sum(-1)
        centre, spread = found.centre[:, :1], found.spread[:, :1]
        curvature = nudges[1:] + self._gram((found.centre[:, 1:] - centre) / (NUDGE * spread))
        if found.spread_weight[0, 0, 0, 0] > 0:
            # Far from the fit, the spread's true curvature is much above its expected one.
            surprise = ((self.values[:, None] - centre) / spread).square()
            surprise = torch.where(self.seen[:, None], surprise, 0.0).sum((2, 3), keepdim=True)
            surprise = (surprise / self.seen.sum((1, 2))[:, None, None, None]).clamp(min=1)
            weight = (found.spread_weight[:, :1] * surprise).sqrt()
            curvature = curvature + self._gram(
                (found.spread[:, 1:] / spread - 1) * (weight / NUDGE)
            )
        return Quadratic(joint[:, 0], (joint[:, 1:] - joint[:, :1]) / NUDGE, curvature)

    def select(self, segments: Tensor) -> "FamilyTarget":
        chosen = copy.copy(self)
        chosen.times, chosen.values = self.times[segments], self.values[segments]
        chosen.seen = self.seen[segments]
        return chosen

    def _rows(self, observation: Observation) -> Tensor:
        terms = torch.where(self.seen[:, None], observation.log_likelihood, 0.0).unbind(-1)
        return sum(terms[1:], terms[0])

    def _gram(self, slopes: Tensor) -> Tensor:
        slopes = torch.where(self.seen[:, None], slopes, 0.0).flatten(2)
        return slopes @ slopes.mT
