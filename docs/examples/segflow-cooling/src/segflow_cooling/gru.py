import pyro
import pyro.distributions as dist
import torch
from torch import nn

from segflow.variational import NeuralModel


class Autoencoder(nn.Module):
    def __init__(self, channels, width=64, latent=6, waves=24):
        super().__init__()
        self.encoder = nn.GRU(1 + 2 * channels, width, batch_first=True)
        self.posterior = nn.Linear(width, 2 * latent)
        layers = [nn.Linear(latent, 128), nn.SiLU(), nn.Linear(128, 128), nn.SiLU()]
        self.decoder = nn.Sequential(*layers, nn.Linear(128, waves * channels))
        self.log_noise = nn.Parameter(torch.full((channels,), -1.0))
        self.latent, self.waves = latent, waves

    def guide(self, times, values, seen):
        rows = torch.cat([times[..., None], values, seen], -1)
        _, state = self.encoder(rows.flip(1))
        mean, log_scale = self.posterior(state[0]).chunk(2, -1)
        pyro.sample("z", dist.Normal(mean, (log_scale - 2).exp()).to_event(1))

    def model(self, times, values):
        z = pyro.sample("z", dist.Normal(times.new_zeros(self.latent), 1).to_event(1))
        weights = self.decoder(z).unflatten(-1, (self.waves, -1))
        cosines = torch.cos(2 * (times[..., None] + 0.2) * torch.arange(self.waves).to(times))
        pyro.sample("x", dist.Normal(cosines @ weights, self.log_noise.exp()), obs=values)


class Gru(NeuralModel):
    family = "gru-autoencoder"
    network = Autoencoder
