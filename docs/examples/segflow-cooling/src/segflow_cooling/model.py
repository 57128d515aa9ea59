import pyro
import pyro.distributions as dist
import torch

from segflow.variational import PyroModel


def cooling(noise: float = 0.5) -> PyroModel:
    """A temperature that relaxes towards its surroundings."""

    def segment(times: torch.Tensor, values: torch.Tensor) -> None:
        start = pyro.sample("start", dist.Normal(60.0, 40.0))
        ambient = pyro.sample("ambient", dist.Normal(60.0, 40.0))
        rate = pyro.sample("rate", dist.LogNormal(-1.0, 0.7))
        mean = ambient + (start - ambient) * torch.exp(-rate * times)
        pyro.sample("temperature", dist.Normal(mean, noise), obs=values)

    return PyroModel(segment, channels=1)
