"""Screening by multiple importance sampling: a few particles per start score all its ends."""

import math

import numpy as np
import torch
from torch import Tensor

from segflow import FloatArray, IntArray
from segflow.variational import StartTable, Windows, as_array, evidence_by_end, standard_normal
from segflow_latent_ode.config import HORIZON, ResidualModel
from segflow_latent_ode.inputs.rows import ScaledSeries
from segflow_latent_ode.net.network import Network
from segflow_latent_ode.scoring.map_fit.likelihood import CurveTarget

# The encoder sweeps backwards from every fourth bin: nearby ends have much the same posterior.
SWEEP_SPACING = 4
# The last particle's proposal is the posterior of a segment this share of the horizon long.
NEAREST_SHARE = 0.1
# Starts scored at a time. Larger blocks save little dispatch, and cost memory.
MAX_BLOCK = 512


class Screen:
    """Scores of the binned series, for segments that start and end at the bins' first rows.

    Below, starts and ends count bins. Shapes: S starts, P particles, L latent dimensions.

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
        # A rough bound on the float32 working memory of one start's solves.
        start_bytes = 4 * len(noise) * HORIZON * size.steps * (8 * size.latent + 3 * size.width)
        block = min(MAX_BLOCK, int(memory_mb * 2**20 / start_bytes))
        self._table = StartTable(self._score_starts, len(firsts), block)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._table(*(np.searchsorted(self.boundaries, rows) for rows in (starts, ends)))

    def _score_starts(self, starts: IntArray) -> FloatArray:
        """(S, bins ahead): each start's log evidence for every end up to its horizon."""
        means, deviations = self._posteriors(starts, self._proposal_ends(starts))
        particles = means + deviations * self._noise
        windows = Windows.forwards(starts, self._last_bins[starts])
        rows = self._bins.cut(windows, self._network.device, self._origins[starts])
        target = CurveTarget(self._network, rows, self._residuals)
        evidence = evidence_by_end(target, particles, _log_mixture(particles, means, deviations))
        return np.where(windows.real, as_array(evidence), -np.inf)

    def _proposal_ends(self, starts: IntArray) -> IntArray:
        """(S, P): for each particle, the end of the segment whose posterior it is drawn from."""
        count, horizons = len(self._origins), self._last_bins[starts]
        # Ends lie on the grid of sweeps: after the start, and before the horizon or at the end.
        nearest = starts // SWEEP_SPACING + 1
        at_horizon = np.ceil(horizons / SWEEP_SPACING).astype(np.int64)
        furthest = np.where(horizons == count, at_horizon, np.maximum(at_horizon - 1, nearest))
        # The first particle is its proposal's mean, so it gets the longest, most sensitive segment.
        shares = np.linspace(1.0, NEAREST_SHARE, len(self._noise))
        sweeps = nearest[:, None] + np.rint(shares * (furthest - nearest)[:, None]).astype(np.int64)
        return np.minimum(sweeps * SWEEP_SPACING, count)

    def _posteriors(self, starts: IntArray, ends: IntArray) -> tuple[Tensor, Tensor]:
        """The encoder's means and deviations (S, P, L), from one sweep per distinct end."""
        encoder, device = self._network.encoder, self._network.device
        starts = np.broadcast_to(starts[:, None], ends.shape)
        sweep_ends, sweep_of = np.unique(ends, return_inverse=True)
        sweep_of = sweep_of.reshape(ends.shape)
        # A sweep runs back to the earliest start that needs it, passing the others on the way.
        sweep_starts = sweep_ends.copy()
        np.minimum.at(sweep_starts, sweep_of, starts)
        swept = encoder.sweep(self._bins.cut(Windows.forwards(sweep_starts, sweep_ends), device))
        offsets = starts - sweep_starts[sweep_of]
        states = swept[torch.from_numpy(sweep_of).to(device), torch.from_numpy(offsets).to(device)]
        # A bin is read at its rows' mean time, a little after the segment's first row.
        leads = self._bins.positions[starts] - self._origins[starts]
        return encoder.posterior(states, states.new_tensor(leads))


def _log_mixture(particles: Tensor, means: Tensor, deviations: Tensor) -> Tensor:
    """(S, P): each particle's log density under the equal mixture of its start's posteriors."""
    offsets = (particles[:, :, None] - means[:, None]) / deviations[:, None]
    components = standard_normal(offsets) - deviations.log().sum(-1)[:, None]
    return components.logsumexp(-1) - math.log(means.shape[1])
