"""The Latent ODE as a Pyro model and guide. Parameters stay out of Pyro's global store."""

import math

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor, nn

from segflow_latent_ode.config import Architecture, ResidualModel
from segflow_latent_ode.inputs.rows import Rows
from segflow_latent_ode.net.dynamics import Dynamics
from segflow_latent_ode.net.encoder import Encoder

# Training uses Student-t noise, so that a few bad rows or mislabelled ends cannot steer it.
FREEDOM = 8.0
NOISE_FLOOR = 1e-3


class Noise(nn.Module):
    """White noise per channel: one part constant after the asinh, and one constant before it."""

    least_sensor: Tensor

    def __init__(self, channels: int, fixed: list[float] | None = None) -> None:
        super().__init__()
        self.fixed = fixed
        # Early on the model's own error dwarfs the sensor's, whose part would shrink to nothing.
        self.register_buffer("least_sensor", torch.zeros(channels))
        # Logarithms over 10: the optimiser's steps suit weights, and these must travel further.
        self.slow_logs = nn.Parameter(torch.full((2 * channels,), math.log(0.4) / 10))

    def parts(self) -> tuple[Tensor, Tensor]:
        if self.fixed is not None:
            sensor = self.slow_logs.new_tensor(self.fixed)
            return torch.zeros_like(sensor), sensor
        white, sensor = (10 * self.slow_logs).exp().chunk(2)
        return white + NOISE_FLOOR, sensor + self.least_sensor

    def around(self, curves: Tensor, rows: Rows) -> dist.Distribution:
        white, sensor = self.parts()
        scale = (white.square() + (sensor * rows.slopes).square()).sqrt()
        if self.fixed is not None:
            return dist.Normal(curves, scale, validate_args=False)
        return dist.StudentT(FREEDOM, curves, scale, validate_args=False)

    def as_residual_model(self, heavy_tails: bool) -> ResidualModel:
        white, sensor = (part.tolist() for part in self.parts())
        freedom = FREEDOM if heavy_tails and self.fixed is None else None
        return ResidualModel.uncorrelated(white, sensor, freedom)


def log_standard_density(squares: Tensor, freedom: float | None) -> Tensor:
    """The log density of a standard Student-t, or normal if `freedom` is None, given x²."""
    if freedom is None:
        return -0.5 * (squares + math.log(2 * math.pi))
    constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
    constant -= 0.5 * math.log(freedom * math.pi)
    return constant - (freedom + 1) / 2 * torch.log(1 + squares / freedom)


class Network(nn.Module):
    """The weights, with the Pyro model and guide over them."""

    def __init__(self, architecture: Architecture, fixed_noise: list[float] | None = None) -> None:
        super().__init__()
        self.architecture = size = architecture
        self.encoder = Encoder(size)
        self.dynamics = Dynamics(size.state, size.constants, size.width, size.channels)
        self.noise = Noise(size.channels, fixed_noise)

    @property
    def device(self) -> torch.device:
        return self.noise.slow_logs.device

    def model(self, rows: Rows, bins: Rows, kl_weight: float = 1.0) -> None:
        """p(z₀) p(x | z₀)."""
        zeros = rows.values.new_zeros(self.architecture.latent)
        with pyro.plate("segments", len(rows.values), device=self.device):
            with poutine.scale(scale=kl_weight):
                latent = pyro.sample("z0", dist.Normal(zeros, 1.0, validate_args=False).to_event(1))
            solver = self.architecture.solver
            curves = self.dynamics.curve(latent[:, None], rows.positions, rows.lengths, solver)
            observed = self.noise.around(curves[:, 0], rows).mask(rows.seen > 0).to_event(2)
            pyro.sample("x", observed, obs=rows.values)

    def guide(self, rows: Rows, bins: Rows, kl_weight: float = 1.0) -> None:
        """q(z₀ | x), from the encoder."""
        posterior = dist.Normal(*self.encoder(bins), validate_args=False).to_event(1)
        segments = pyro.plate("segments", len(rows.values), device=self.device)
        with segments, poutine.scale(scale=kl_weight):
            pyro.sample("z0", posterior)
