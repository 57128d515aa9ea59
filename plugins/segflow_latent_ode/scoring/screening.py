"""The first look: every pair of bins, from one encoder sweep and a few particles per start."""

import math

import numpy as np
import torch
from torch import Tensor

from segflow import FloatArray, IntArray
from segflow.variational import StartTable, Windows, as_array, evidence_by_end, standard_normal
from segflow_latent_ode.config import HORIZON, ResidualModel
from segflow_latent_ode.inputs.rows import ScaledSeries
from segflow_latent_ode.net.network import Network
from segflow_latent_ode.scoring.likelihood import CurveTarget

# The encoder sweeps backwards from every fourth bin.
SWEEP_SPACING = 4
MAX_BLOCK = 512


class Screen:
    """Scores of the binned series, for segments that start and end at the bins' first rows.

    Attributes:
        boundaries: The first row of each bin, then the number of rows.
        horizon_ends: For each row, the furthest end of a segment that starts there.
    """

    def __init__(
        self,
        network: Network,
        series: ScaledSeries,
        residuals: ResidualModel,
        noise: Tensor,
        min_size: int,
        memory_mb: float,
    ) -> None:
        self._network, self._residuals, self._noise = network, residuals, noise
        size, rows = network.architecture, len(series.positions)
        firsts, self._bins = series.pooled(size)
        self.boundaries = np.append(firsts, rows)
        self._origins = series.positions[firsts]
        ends = series.ends_within(HORIZON * size.steps, min_size)
        last_bins = np.searchsorted(self.boundaries, ends)
        self.horizon_ends = self.boundaries[last_bins]
        self._last_bins = last_bins[firsts]
        start_bytes = 4 * len(noise) * HORIZON * size.steps * (8 * size.latent + 3 * size.width)
        block = min(MAX_BLOCK, int(memory_mb * 2**20 / start_bytes))
        self._table = StartTable(self._score_starts, len(firsts), block)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._table(*(np.searchsorted(self.boundaries, rows) for rows in (starts, ends)))

    def _score_starts(self, starts: IntArray) -> FloatArray:
        means, deviations = self._proposals(starts)
        particles = means + deviations * self._noise
        offsets = (particles[:, :, None] - means[:, None]) / deviations[:, None]
        components = standard_normal(offsets) - deviations.log().sum(-1)[:, None]
        log_mixture = components.logsumexp(-1) - math.log(len(self._noise))
        windows = Windows.forwards(starts, self._last_bins[starts])
        rows = self._bins.cut(windows, self._network.device, self._origins[starts])
        target = CurveTarget(self._network, rows, self._residuals)
        return np.where(
            windows.real, as_array(evidence_by_end(target, particles, log_mixture)), -np.inf
        )

    def _proposals(self, starts: IntArray) -> tuple[Tensor, Tensor]:
        """(starts, particles, L): each start's posteriors for a spread of ends."""
        count, device = len(self._origins), self._network.device
        nearest = starts // SWEEP_SPACING + 1
        furthest = np.maximum(-(-self._last_bins[starts] // SWEEP_SPACING) - 1, nearest)
        furthest[self._last_bins[starts] == count] = -(-count // SWEEP_SPACING)
        # The first particle has no noise, and long segments need the most exact ones.
        spread = np.linspace(1.0, 0.1, len(self._noise))
        sweeps = nearest[:, None] + np.rint(spread * (furthest - nearest)[:, None]).astype(int)
        numbers, which = np.unique(sweeps, return_inverse=True)
        which = which.reshape(sweeps.shape)
        lowest = np.full(len(numbers), count)
        np.minimum.at(lowest, which, np.broadcast_to(starts[:, None], which.shape))
        windows = Windows.forwards(lowest, np.minimum(numbers * SWEEP_SPACING, count))
        states = self._network.encoder.sweep(self._bins.cut(windows, device))
        chosen = states[
            torch.from_numpy(which).to(device),
            torch.from_numpy(starts[:, None] - lowest[which]).to(device),
        ]
        leads = chosen.new_tensor(self._bins.positions[starts] - self._origins[starts])
        return self._network.encoder.posterior(chosen, leads[:, None].expand(which.shape))
