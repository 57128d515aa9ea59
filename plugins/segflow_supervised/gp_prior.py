"""A Gaussian process per channel, with a learned prior on its kernel's parameters.

k(τ) = a² exp(-γτ) (cos ωτ + γ/ω sin ωτ) + σ² exp(-λτ) / 2λ + a constant, plus white noise: a damped
oscillator and an Ornstein-Uhlenbeck level. A small network maps a piece's standard normal constants
to those parameters. The likelihood conditions each bin on the `LAGS` - 1 before it.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor, nn

from segflow import FloatArray
from segflow.variational import scoring_mode

CONSTANTS, WIDTH = 4, 32
# The window of Vecchia's approximation. Earlier bins add next to nothing to a prediction.
LAGS = 32
# Innovations are Student-t, so that a spike or a glitch is not a change.
FREEDOM = 5.0
# In squared median differences. A piece's level has a diffuse prior, and no sensor is exact.
LEVEL_VARIANCE, LEAST_VARIANCE = 1e4, 1e-5
# What the untrained network gives, as logits or logarithms: frequency, damping, amplitude, the
# level's noise, the sensor's noise, and the level's reversion.
INITIAL_OUTPUTS = (-2.0, -2.0, 0.5, -1.0, -1.0, -4.0)
# The highest frequency, in radians per bin: just under Nyquist's.
FASTEST = 3.0
LARGEST_LOG = 7.0
# Prior draws behind the evidence. With half as many, unfamiliar recordings vary widely by seed.
PRIOR_DRAWS = 256
# Bins filtered at once.
CHUNK = 4096


class KernelPrior(nn.Module):
    """With `is_joint` one draw of the constants serves all channels. Otherwise each has its own."""

    def __init__(self, channels: int, is_joint: bool) -> None:
        super().__init__()
        self.channels, self.is_joint = channels, is_joint
        outputs = channels * len(INITIAL_OUTPUTS)
        self.bent = nn.Sequential(nn.Linear(CONSTANTS, WIDTH), nn.Tanh(), nn.Linear(WIDTH, outputs))
        self.straight = nn.Linear(CONSTANTS, outputs, bias=False)
        self.double()

    def covariance(self, constants: Tensor, lags: Tensor) -> tuple[Tensor, Tensor]:
        """The state's, (draws, channels, *lags), and the sensor's, (draws, channels)."""
        outputs = self.bent(constants) + self.straight(constants)
        raw = outputs.view(len(constants), self.channels, -1)
        raw = (raw + raw.new_tensor(INITIAL_OUTPUTS)).clamp(-LARGEST_LOG, LARGEST_LOG)
        frequency = FASTEST * torch.sigmoid(raw[..., :1])
        damping, amplitude, drift, sensor, reversion = raw[..., 1:].exp().split(1, dim=-1)
        flat = lags.abs().flatten()
        wave = torch.cos(frequency * flat) + damping / frequency * torch.sin(frequency * flat)
        state = amplitude**2 * torch.exp(-damping * flat) * wave
        state = state + drift**2 / (2 * reversion) * torch.exp(-reversion * flat) + LEVEL_VARIANCE
        return state.view(*raw.shape[:2], *lags.shape), sensor[..., 0] ** 2 + LEAST_VARIANCE

    def factors(self, constants: Tensor) -> Tensor:
        """Cholesky's, of `LAGS` bins: (draws, channels, bins, bins)."""
        bins = torch.arange(LAGS, dtype=constants.dtype, device=constants.device)
        state, sensor = self.covariance(constants, bins)
        lags = (bins[:, None] - bins).abs().long()
        return torch.linalg.cholesky(state[..., lags] + sensor[..., None, None] * (lags == 0))

    def model(self, pieces: Tensor, mask: Tensor, draws: int) -> None:
        """The Pyro model of `pieces`, which is (channels, `LAGS`, pieces), for many draws."""
        zeros = pieces.new_zeros(CONSTANTS)
        with pyro.plate("particles", draws, device=pieces.device):
            constants = pyro.sample("constants", dist.Normal(zeros, 1.0).to_event(1))
        factors = self.factors(constants)
        scales = factors.diagonal(dim1=-1, dim2=-2)[..., None]
        errors = scales * torch.linalg.solve_triangular(factors, pieces, upper=False)
        pyro.sample("innovations", dist.StudentT(FREEDOM, 0.0, scales).mask(mask), obs=errors)

    def log_likelihoods(self, constants: Tensor, values: Tensor) -> Tensor:
        """Each bin's, given its past: (bins, channels, draws). One pass serves all starts."""
        factors = self.factors(constants)
        last = torch.zeros_like(factors[..., :1])
        last[..., -1, :] = 1.0
        weights = torch.linalg.solve_triangular(factors.mT, last, upper=True)[..., 0]
        padded = torch.cat([values[:1].expand(LAGS - 1, -1), values])
        errors = torch.einsum("tcm,kcm->tck", padded.unfold(0, LAGS, 1), weights)
        constant = math.lgamma((FREEDOM + 1) / 2) - math.lgamma(FREEDOM / 2)
        constant -= math.log(math.pi * FREEDOM) / 2
        terms = -(FREEDOM + 1) / 2 * torch.log1p(errors**2 / FREEDOM) + weights[..., -1].log().T
        return terms + constant


@dataclass(frozen=True)
class ProcessPrior:
    """The kernel's prior, and per channel the median difference that it takes as its unit."""

    prior: KernelPrior
    units: list[float]

    def log_likelihoods(
        self, values: FloatArray, seed: int, device: torch.device, is_known: np.ndarray
    ) -> FloatArray:
        """(bins, groups, draws), where a group is the channels that share their constants."""
        parts = []
        with scoring_mode():
            prior, constants = copy.deepcopy(self.prior).to(device), prior_draws(seed).to(device)
            scaled = torch.tensor((values - values.mean(axis=0)) / self.units, device=device)
            for first in range(0, len(values), CHUNK):
                lead, end = min(first, LAGS), first + CHUNK
                terms = prior.log_likelihoods(constants, scaled[first - lead : end])[lead:]
                known = np.where(is_known[first:end, :, None], terms.cpu().numpy(), 0.0)
                parts.append(known.sum(axis=1, keepdims=True) if prior.is_joint else known)
        return np.concatenate(parts)


def prior_draws(seed: int) -> torch.Tensor:
    return torch.tensor(np.random.default_rng(seed).normal(size=(PRIOR_DRAWS, CONSTANTS)))
