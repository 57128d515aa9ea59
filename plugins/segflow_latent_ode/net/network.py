"""The Latent ODE as a Pyro model and guide. Parameters stay out of Pyro's global store."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

from segflow_latent_ode.config import Architecture, ResidualModel
from segflow_latent_ode.inputs.rows import ScaledRows
from segflow_latent_ode.net.dynamics import Dynamics
from segflow_latent_ode.net.encoder import Encoder

# Pyro is imported where it is used: it is slow to load, and the fast path scores without it.
if TYPE_CHECKING:
    from pyro.distributions import Distribution

# Training uses Student-t noise, so that a few bad rows or mislabelled ends cannot steer it.
FREEDOM = 8.0
# The least noise deviation, in scaled units. Noise-free data would make the likelihood unbounded.
NOISE_FLOOR = 1e-3
# An untrained network explains nothing, so the noise starts near the data's own spread.
FIRST_NOISE = 0.4
# Log noise scales are stored divided by this, so that they learn faster than the weights.
LOG_SPEED = 10


class Noise(nn.Module):
    """White noise per channel: one part constant after the asinh, and one constant before it."""

    least_sensor: Tensor

    def __init__(self, channels: int, fixed: list[float] | None = None) -> None:
        super().__init__()
        self.fixed = fixed
        # A floor on the sensor noise, which would shrink to zero while model error dwarfs it.
        self.register_buffer("least_sensor", torch.zeros(channels))
        first = math.log(FIRST_NOISE) / LOG_SPEED
        self.slow_logs = nn.Parameter(torch.full((2 * channels,), first))

    def parts(self) -> tuple[Tensor, Tensor]:
        if self.fixed is not None:
            sensor = self.slow_logs.new_tensor(self.fixed)
            return torch.zeros_like(sensor), sensor
        white, sensor = (LOG_SPEED * self.slow_logs).exp().chunk(2)
        return white + NOISE_FLOOR, sensor + self.least_sensor

    def around(self, curves: Tensor, rows: ScaledRows) -> "Distribution":
        return white_noise(curves, rows, *self.parts(), FREEDOM if self.fixed is None else None)

    def as_residual_model(self, heavy_tails: bool) -> ResidualModel:
        white, sensor = (part.tolist() for part in self.parts())
        freedom = FREEDOM if heavy_tails and self.fixed is None else None
        return ResidualModel.uncorrelated(white, sensor, freedom)


def white_noise(
    curves: Tensor, rows: ScaledRows, white: Tensor, sensor: Tensor, freedom: float | None
) -> "Distribution":
    """Around `curves` (B, P, R, C): Student-t, or normal if `freedom` is None."""
    import pyro.distributions as dist

    scale = (white.square() + (sensor * rows.slopes[:, None]).square()).sqrt()
    if freedom is None:
        return dist.Normal(curves, scale, validate_args=False)
    return dist.StudentT(freedom, curves, scale, validate_args=False)


def log_standard_density(squares: Tensor, freedom: float | None) -> Tensor:
    """The log density of a standard Student-t, or normal if `freedom` is None, given x²."""
    if freedom is None:
        return -0.5 * (squares + math.log(2 * math.pi))
    constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
    constant -= 0.5 * math.log(freedom * math.pi)
    return constant - (freedom + 1) / 2 * torch.log(1 + squares / freedom)


@dataclass(frozen=True)
class Batch:
    """What the Pyro model and guide are run on. The defaults are training's.

    Attributes:
        rows: The segments.
        bins: The same, pooled for the encoder.
        kl_weight: Scales the latent site in both model and guide.
        particles: Latent vectors per segment.
        noise: White noise to use in place of the network's own.
        solver: A solver to use in place of the architecture's.
    """

    rows: ScaledRows
    bins: ScaledRows
    kl_weight: float = 1.0
    particles: int = 1
    noise: ResidualModel | None = None
    solver: str | None = None


class Network(nn.Module):
    """The weights, with the Pyro model and guide over them."""

    def __init__(self, architecture: Architecture, fixed_noise: list[float] | None = None) -> None:
        super().__init__()
        self.architecture = size = architecture
        self.encoder = Encoder(size)
        self.dynamics = Dynamics(size.state, size.constants, size.width, size.channels, size.inputs)
        self.noise = Noise(size.channels, fixed_noise)

    @property
    def device(self) -> torch.device:
        return self.noise.slow_logs.device

    def model(self, batch: Batch) -> None:
        """p(z₀) p(x | z₀)."""
        import pyro
        import pyro.distributions as dist

        rows, zeros = batch.rows, batch.rows.values.new_zeros(self.architecture.latent)
        with self._plates(batch):
            with pyro.poutine.scale(scale=batch.kl_weight):
                latent = pyro.sample("z0", dist.Normal(zeros, 1.0, validate_args=False).to_event(1))
            solver = batch.solver or self.architecture.solver
            curves = self.dynamics.curve(
                latent, rows.positions, rows.lengths, solver, forcing=rows.forcing
            )
            if batch.noise is None:
                noise = self.noise.around(curves, rows)
            else:
                white, sensor = zeros.new_tensor([batch.noise.white, batch.noise.sensor])
                noise = white_noise(curves, rows, white, sensor, batch.noise.freedom)
            observed = noise.mask(rows.seen[:, None] > 0).to_event(2)
            pyro.sample("x", observed, obs=rows.values[:, None])

    def guide(self, batch: Batch) -> None:
        """q(z₀ | x), from the encoder."""
        import pyro
        import pyro.distributions as dist

        mean, deviation = self.encoder(batch.bins)
        posterior = dist.Normal(mean[:, None], deviation[:, None], validate_args=False)
        with self._plates(batch), pyro.poutine.scale(scale=batch.kl_weight):
            pyro.sample("z0", posterior.to_event(1))

    @contextmanager
    def _plates(self, batch: Batch) -> Iterator[None]:
        import pyro

        with (
            pyro.plate("segments", len(batch.rows.values), dim=-2, device=self.device),
            pyro.plate("particles", batch.particles, dim=-1, device=self.device),
        ):
            yield
