"""The Latent ODE as a Pyro model with two guides. Parameters stay out of Pyro's global store."""

import math

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor, nn

from segflow_latent_ode.config import Architecture, ResidualModel
from segflow_latent_ode.dynamics import Dynamics
from segflow_latent_ode.encoder import Encoder
from segflow_latent_ode.rows import Rows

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
        scale = (white.square() + (sensor * rows.slopes).square()).sqrt()[:, None]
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
    """The weights. `noise` goes with the encoder's posterior, `fine_noise` with the refined one."""

    def __init__(self, architecture: Architecture, fixed_noise: list[float] | None = None) -> None:
        super().__init__()
        self.architecture = size = architecture
        self.encoder = Encoder(size)
        self.dynamics = Dynamics(size.state, size.constants, size.width, size.channels)
        self.noise = Noise(size.channels, fixed_noise)
        self.fine_noise = Noise(size.channels, fixed_noise)

    @property
    def device(self) -> torch.device:
        return self.noise.slow_logs.device

    def model(self, rows: Rows, noise: Noise, draws: int = 1, kl_weight: float = 1.0) -> None:
        """p(z₀) p(x | z₀) for `draws` latent vectors per segment."""
        zeros = rows.values.new_zeros(self.architecture.latent)
        segments, particles = _plates(rows, draws)
        with segments, particles:
            with poutine.scale(scale=kl_weight):
                prior = dist.Normal(zeros, 1.0, validate_args=False).to_event(1)
                latent = pyro.sample("z0", prior)
            curves = self.dynamics.curve(
                latent, rows.positions, rows.lengths, self.architecture.solver
            )
            observed = noise.around(curves, rows).mask(rows.seen[:, None] > 0).to_event(2)
            pyro.sample("x", observed, obs=rows.values[:, None])

    def guide(self, rows: Rows, bins: Rows, kl_weight: float = 1.0) -> Tensor:
        """q(z₀ | x) from the encoder. Returns its mean."""
        mean, deviation = self.encoder(bins)
        posterior = dist.Normal(mean[:, None], deviation[:, None], validate_args=False)
        segments, particles = _plates(rows, 1)
        with segments, particles, poutine.scale(scale=kl_weight):
            pyro.sample("z0", posterior.to_event(1))
        return mean

    def refined_guide(self, rows: Rows, latent: Tensor, log_density: Tensor) -> None:
        """q(z₀ | x) given as draws (B, P, L) from the Laplace Gaussian, with their log density."""
        segments, particles = _plates(rows, latent.shape[1])
        with segments, particles:
            pyro.sample("z0", dist.Delta(latent, log_density, event_dim=1, validate_args=False))


def _plates(rows: Rows, draws: int) -> tuple[pyro.plate, pyro.plate]:
    device = rows.values.device
    return (
        pyro.plate("segments", len(rows.values), dim=-2, device=device),
        pyro.plate("draws", draws, dim=-1, device=device),
    )
