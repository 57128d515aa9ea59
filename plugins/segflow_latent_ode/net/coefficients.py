"""Regression of a simulator's parameters on a segment's latent vector, by a small network."""

import numpy as np
import torch
from torch import Tensor, nn

import segflow
from segflow.variational import Objective, Schedule, optimise, seeded

# The map has few inputs and outputs, so a small network will do. Stored models fix its width.
WIDTH = 64
# A count of updates, not a time, so that the result does not depend on the clock.
UPDATES = 1500
BATCH = 256
# Held-out pieces choose the best weights, and give the error that widens each interval.
HELD_OUT_SHARE = 1 / 8
# Half the width of a normal distribution's central 90%, in deviations.
NORMAL_90 = 1.645


class Regressor(nn.Module):
    """A small network, with the scale of its targets and its own held-out error."""

    centre: Tensor
    spread: Tensor
    error: Tensor

    def __init__(self, latent: int, parameters: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(latent, WIDTH),
            nn.SiLU(),
            nn.Linear(WIDTH, WIDTH),
            nn.SiLU(),
            nn.Linear(WIDTH, parameters),
        )
        for name in ("centre", "spread", "error"):
            self.register_buffer(name, torch.zeros(parameters))

    def estimates(self, draws: Tensor) -> list[segflow.Estimate]:
        """From posterior draws (P, L), the first being the peak."""
        values = self.layers(draws)
        means = self.centre + self.spread * values[0]
        widths = NORMAL_90 * self.spread * (values.var(0) + self.error.square()).sqrt()
        pairs = zip(means.tolist(), widths.tolist(), strict=True)
        return [segflow.Estimate(mean, mean - width, mean + width) for mean, width in pairs]


class _Regression(Objective):
    network: Regressor

    def __init__(self, network: Regressor, latent: Tensor, targets: Tensor) -> None:
        self.network, self._latent, self._targets = network, latent, targets
        self._held = max(1, int(HELD_OUT_SHARE * len(latent)))

    def loss(self, rng: np.random.Generator, progress: float) -> Tensor:
        rows = torch.from_numpy(rng.integers(self._held, len(self._latent), BATCH))
        return self._errors(rows.to(self._latent.device)).square().mean()

    def validation_loss(self) -> float:
        return float(self.held_out_errors().square().mean())

    def held_out_errors(self) -> Tensor:
        return self._errors(slice(self._held))

    def _errors(self, rows: Tensor | slice) -> Tensor:
        return self.network.layers(self._latent[rows]) - self._targets[rows]


def fit_regressor(latent: Tensor, parameters: np.ndarray, seed: int, seconds: float) -> Regressor:
    with seeded(seed):
        regressor = Regressor(latent.shape[1], parameters.shape[1]).to(latent.device)
    centre, spread = parameters.mean(axis=0), parameters.std(axis=0)
    regressor.centre.copy_(latent.new_tensor(centre))
    regressor.spread.copy_(latent.new_tensor(spread))
    targets = latent.new_tensor((parameters - centre) / np.where(spread > 0, spread, 1.0))
    regression = _Regression(regressor, latent, targets)
    optimise(regression, Schedule(seconds, updates=UPDATES), seed)
    with torch.no_grad():
        regressor.error.copy_(regression.held_out_errors().square().mean(0).sqrt())
    return regressor
