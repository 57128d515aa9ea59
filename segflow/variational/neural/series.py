"""A trained network, and one trajectory in its units."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from segflow.common.errors import SegflowError
from segflow.data.trajectory import Trajectory
from segflow.variational.neural.batches import BINS, HORIZON, Batch, Scaling
from segflow.variational.neural.program import Encoded, encode
from segflow.variational.neural.target import NetworkTarget
from segflow.variational.numerics.runtime import scoring_mode, unchecked_float64
from segflow.variational.numerics.windows import Windows

MIN_SIZE = 5
# A guess at the numbers that a network holds for each row, to size batches by.
HIDDEN_UNITS = 256


@dataclass(frozen=True)
class Trained:
    """Noise is per channel and in scaled units. All but the weights is measured on held-out pieces.

    Attributes:
        rough_noise: The typical error of the curves that the guide alone gives.
        usual_error: A high quantile of the pieces' errors once fitted, as a root mean square.
        segment_cost: Taken from each segment's log evidence, since no network is exact.
    """

    network: Any
    scaling: Scaling
    rough_noise: list[float]
    usual_error: float = np.inf
    segment_cost: float = 0.0


class Series:
    """Its network is a copy in float64, which finite differences need."""

    def __init__(self, trained: Trained, trajectory: Trajectory, device: torch.device) -> None:
        if trajectory.channels != len(trained.scaling.centres):
            raise SegflowError(
                f"The model describes {len(trained.scaling.centres)} channel(s), but the data has "
                f"{trajectory.channels}. Give the columns that it was trained on, in order."
            )
        self.trained, self.trajectory = trained, trajectory
        self.times, self.values = trained.scaling.apply(trajectory)
        self.network = copy.deepcopy(trained.network).to(device, torch.float64).eval()
        self._like = torch.zeros((), dtype=torch.float64, device=device)
        rows = np.arange(len(trajectory))
        ends = np.searchsorted(self.times, self.times + HORIZON)
        # However far apart the rows lie, some split must stay possible.
        self.horizon_ends = np.minimum(np.maximum(ends, rows + 2 * MIN_SIZE), len(rows))
        self.bytes_per_row = 8 * (HIDDEN_UNITS + BINS)
        with scoring_mode(), unchecked_float64():
            self.sizes = self.encode(Windows.forwards(rows[:1], rows[:1] + 1)).sizes

    def encode(self, windows: Windows) -> Encoded:
        return encode(self.network, self._cut(windows))

    def target(self, windows: Windows) -> NetworkTarget:
        return NetworkTarget(self.network, self._cut(windows), self.sizes)

    def target_at(self, times: np.ndarray) -> NetworkTarget:
        """For one segment with no values, at these times since its start."""
        values = np.full((1, len(times), self.trajectory.channels), np.nan)
        batch = Batch.of(times[None], values, np.ones((1, len(times)), bool), self._like)
        return NetworkTarget(self.network, batch, self.sizes)

    def _cut(self, windows: Windows) -> Batch:
        times = self.times[windows.rows] - self.times[windows.origins, None]
        return Batch.of(times, self.values[windows.rows], windows.real, self._like)
