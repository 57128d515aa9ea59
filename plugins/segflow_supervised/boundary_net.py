"""The boundary classifier: dilated convolutions give each bin the log odds of a change."""

import copy
from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
from torch import Tensor, nn

from segflow import FloatArray
from segflow.variational import scoring_mode

WIDTH = 24
# The receptive field is 32 bins either way.
DILATIONS = (1, 2, 4, 8, 16)
# Up to this many channels, logits are averaged over all sign flips; beyond, over x and -x only.
MAX_FLIPPED = 3


class BoundaryNet(nn.Module):
    """Dilated convolutions from differences and levels to a boundary's logit, then each mode's."""

    def __init__(self, channels: int, modes: int) -> None:
        super().__init__()
        self.first = nn.Conv1d(3 * channels + 1, WIDTH, 3, padding=1)
        self.layers = nn.ModuleList(
            nn.Conv1d(WIDTH, WIDTH, 3, padding=x, dilation=x) for x in DILATIONS
        )
        self.last = nn.Conv1d(WIDTH, 1 + modes, 1)
        self.float()

    def forward(self, differences: Tensor, levels: Tensor) -> Tensor:
        """Both are (batch, channels, bins)."""
        speed = differences.square().sum(dim=1, keepdim=True).sqrt().asinh()
        squashed = differences.asinh()
        hidden = self.first(torch.cat([squashed, levels, squashed.abs(), speed], dim=1))
        for layer in self.layers:
            hidden = hidden + layer(nn.functional.gelu(hidden))
        return self.last(nn.functional.gelu(hidden))


@dataclass(frozen=True)
class BoundaryEnsemble:
    """An ensemble of networks, with the invariances that they were trained under.

    Attributes:
        units: Per channel, the median difference; None if each recording is taken in its own.
        is_signless: Whether a channel means the same when negated.
    """

    nets: nn.ModuleList
    units: list[float] | None
    is_signless: bool

    def logits(self, values: FloatArray, device: torch.device) -> FloatArray:
        """(bins, 1 + modes)."""
        inputs = net_inputs(values, None if self.units is None else np.array(self.units))
        differences, levels = (torch.tensor(x.T, device=device).float()[None] for x in inputs)
        choices = sign_choices(len(differences[0]))[: None if self.is_signless else 1]
        with scoring_mode():
            nets = copy.deepcopy(self.nets).to(device)
            signs = (differences.new_tensor(x)[:, None] for x in choices)
            total = sum(net(x * differences, x * levels)[0] for x in signs for net in nets)
            return torch.as_tensor(total).T.double().cpu().numpy() / len(choices) / len(nets)


def net_inputs(values: FloatArray, units: FloatArray | None) -> tuple[FloatArray, FloatArray]:
    """Differences in `units`, or else in their own median size, and standardised levels."""
    values = np.nan_to_num(values)
    differences = np.diff(values, axis=0, prepend=values[:1])
    units = median_differences([values]) if units is None else units
    spreads = values.std(axis=0)
    return differences / units, (values - values.mean(axis=0)) / np.where(spreads > 0, spreads, 1.0)


def median_differences(recordings: list[FloatArray]) -> FloatArray:
    """Per channel, the median absolute difference between neighbouring bins, leaving out zeros."""
    differences = np.abs(np.concatenate([np.diff(x, axis=0) for x in recordings]))
    return np.array([np.median(x[x > 0]) if (x > 0).any() else 1.0 for x in differences.T])


def sign_choices(channels: int) -> list[tuple[float, ...]]:
    if channels <= MAX_FLIPPED:
        return list(product([1.0, -1.0], repeat=channels))
    return [(1.0,) * channels, (-1.0,) * channels]
