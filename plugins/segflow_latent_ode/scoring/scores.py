"""A Latent ODE's scores for one trajectory, by the fast path or by the paper's estimator."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow.variational import Laplace, RefinedScores, Target, Windows, chunks, scoring_mode
from segflow_latent_ode.config import REACH, ResidualModel
from segflow_latent_ode.inputs.rows import ScaledSeries, pool
from segflow_latent_ode.net.trained import Trained
from segflow_latent_ode.scoring.likelihood import CurveTarget
from segflow_latent_ode.scoring.misfit import mean_residuals, misfits
from segflow_latent_ode.scoring.posterior_peak import find_modes
from segflow_latent_ode.scoring.reconstruction import CurveFit
from segflow_latent_ode.scoring.screening import Screen

# Screening's wide noise understates a split's gain, so narrow losers get a second look.
MARGIN = 3.0


class DirectScores(RefinedScores):
    """The paper's estimator: the encoder's posterior is the proposal for every segment."""

    def __init__(
        self,
        trained: Trained,
        trajectory: Trajectory,
        residuals: ResidualModel,
        noise: Tensor,
        solver: str,
        memory_mb: float,
    ) -> None:
        config, size = trained.config, trained.config.architecture
        self.trained, self.residuals, self.solver = trained, residuals, solver
        self.series = ScaledSeries.of(trajectory, config.scaling, size.steps)
        self.segment_cost = 0.0
        self._times = trajectory.times
        self._log_jacobian = self.series.log_jacobian(config.scaling)
        positions, rows = self.series.positions, len(trajectory)
        reach = np.searchsorted(positions, positions + REACH * size.steps)
        reach = np.minimum(np.maximum(reach, np.arange(rows) + 2 * config.min_size), rows)
        is_compiled = solver == "compiled" and trained.network.device.type == "cpu"
        floats = 10 * size.channels + (0 if is_compiled else 8 * size.state + 3 * size.width)
        super().__init__(noise, reach, reach, 4 * max(len(noise), size.latent) * floats, memory_mb)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        jacobian = self._log_jacobian[ends] - self._log_jacobian[starts]
        return super().__call__(starts, ends) + jacobian - self.segment_cost

    def target(self, windows: Windows) -> CurveTarget:
        network = self.trained.network
        rows = self.series.cut(windows, network.device)
        return CurveTarget(network, rows, self.residuals, self.solver)

    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        assert isinstance(target, CurveTarget), "`target` makes nothing else"
        mean, deviation = target.network.encoder(pool(target.rows, target.network.architecture))
        return Laplace(mean, torch.diag_embed(1 / deviation.double()))

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit]:
        posteriors, config = self.posteriors(starts, ends), self.trained.config
        errors = np.empty(len(starts))
        with scoring_mode():
            for chunk in chunks(ends - starts, self.bytes_per_row, self.memory_mb):
                modes = torch.stack([posteriors[number].mode for number in chunk])
                target = self.target(Windows.forwards(starts[chunk], ends[chunk]))
                errors[chunk] = mean_residuals(target, modes).tolist()
        fits = []
        for start, end, posterior, error in zip(starts, ends, posteriors, errors, strict=True):
            duration = (self._times[end - 1] - self._times[start]) / config.scaling.time_scale
            open_ends = int(start == 0) + int(end == len(self._times))
            doubts = misfits(config, self.series.values[start:end], duration, error, open_ends)
            draw = partial(self.weighted_particles, start, end)
            origin = self._times[start]
            fits.append(CurveFit(self.trained, self.residuals, posterior, draw, origin, doubts))
        return fits


class FastScores(DirectScores):
    """Screening with shared particles, then the Laplace Gaussian as the proposal."""

    def use_screen(self, screen: Screen, steps: int) -> "FastScores":
        self._screen, self._steps = screen, steps
        self.horizon_ends = screen.horizon_ends.copy()
        return self

    def screen(self) -> segflow.Screening:
        return segflow.Screening(self._screen.boundaries, self._screen, MARGIN)

    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        assert isinstance(target, CurveTarget), "`target` makes nothing else"
        return find_modes(target, self.residuals, self._steps)


class ScreenedScores(FastScores):
    """Screening alone, for ablations: boundaries stay at the bins' edges."""

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._screen(starts, ends)

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        return boundaries

    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        return DirectScores.locate(self, starts, ends, target)
