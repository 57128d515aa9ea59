"""A Latent ODE's scores for one trajectory, by the fast path or by the paper's estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow.variational import Laplace, RefinedScores, Target, Windows, chunks, scoring_mode
from segflow_latent_ode.config import ResidualModel
from segflow_latent_ode.inputs.rows import ScaledSeries, pool
from segflow_latent_ode.net.network import Batch
from segflow_latent_ode.net.trained import Trained
from segflow_latent_ode.scoring.likelihood import CurveTarget
from segflow_latent_ode.scoring.misfit import mean_residuals, misfits
from segflow_latent_ode.scoring.posterior_peak import find_modes
from segflow_latent_ode.scoring.reconstruction import CurveFit
from segflow_latent_ode.scoring.screening import Screen
from segflow_latent_ode.scoring.sharing import compared_values, shares_named_parameters
from segflow_latent_ode.scoring.traces import diagonal, trace_particles

# Screening's wide noise understates a split's gain, so narrow losers get a second look.
MARGIN = 3.0
# Steps to a peak for scorers that take none themselves. It starts near, at the encoder's mean.
PEAK_STEPS = 4


@dataclass(frozen=True)
class Setting:
    """What one trajectory's scores are made from. `noise` (P, L) is from `proposal_noise`."""

    trained: Trained
    trajectory: Trajectory
    residuals: ResidualModel
    noise: Tensor
    solver: str
    memory_mb: float

    @cached_property
    def series(self) -> ScaledSeries:
        config = self.trained.config
        return ScaledSeries.of(self.trajectory, config.scaling, config.architecture.steps)

    @property
    def reach_ends(self) -> IntArray:
        return self.series.ends_within(self.series.limit, self.trained.config.min_size)

    @property
    def bytes_per_row(self) -> int:
        """A rough bound on the float32 working memory; torchdiffeq also keeps its stages."""
        size = self.trained.config.architecture
        is_compiled = self.solver == "compiled" and self.trained.network.device.type == "cpu"
        floats = 10 * size.channels + (0 if is_compiled else 8 * size.state + 3 * size.width)
        return 4 * max(len(self.noise), size.latent) * floats


class _CurveScores(RefinedScores):
    """Evidence in the user's units, less `segment_cost`. Subclasses choose the proposal."""

    def __init__(self, setting: Setting, horizon_ends: IntArray, segment_cost: float) -> None:
        budget = (setting.bytes_per_row, setting.memory_mb)
        super().__init__(setting.noise, horizon_ends, setting.reach_ends, *budget)
        self.trained, self.residuals, self.solver = (
            setting.trained,
            setting.residuals,
            setting.solver,
        )
        self.series, self._times = setting.series, setting.trajectory.times
        self._segment_cost = segment_cost
        self._log_jacobian = self.series.log_jacobian(self.trained.config.scaling)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        jacobian = self._log_jacobian[ends] - self._log_jacobian[starts]
        return super().__call__(starts, ends) + jacobian - self._segment_cost

    def target(self, windows: Windows) -> CurveTarget:
        network = self.trained.network
        rows = self.series.cut(windows, network.device)
        return CurveTarget(network, rows, self.residuals, self.solver)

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


class _ClimbedScores(_CurveScores):
    """The proposal is the Laplace Gaussian at the peak that up to `steps` steps reach."""

    def __init__(
        self, setting: Setting, horizon_ends: IntArray, segment_cost: float, steps: int
    ) -> None:
        super().__init__(setting, horizon_ends, segment_cost)
        self._steps = steps

    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        assert isinstance(target, CurveTarget), "`target` makes nothing else"
        return find_modes(target, self.residuals, self._steps)

    def shared_posteriors(self, starts: IntArray, ends: IntArray) -> tuple[FloatArray, FloatArray]:
        return compared_values(self.trained, self.posteriors(starts, ends))

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int] | None:
        labels, size = super().modes(starts, ends), self.trained.config.architecture
        if labels is None or shares_named_parameters(self.trained, self.posteriors(starts, ends)):
            return labels
        return self.refit_modes(starts, ends, labels, torch.eye(size.latent)[size.state :])


class DirectScores(_CurveScores):
    """The paper's estimator: the encoder's posterior is the proposal for every segment."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, setting.reach_ends, segment_cost=0.0)
        self._setting = setting

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int] | None:
        """From the posteriors' peaks, since the encoder's Gaussians are too rough to compare."""
        config = self.trained.config
        setting = replace(self._setting, residuals=config.fine, solver=config.architecture.solver)
        return _ClimbedScores(setting, self.horizon_ends, 0.0, PEAK_STEPS).modes(starts, ends)

    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        assert isinstance(target, CurveTarget), "`target` makes nothing else"
        return diagonal(*target.network.encoder(pool(target.rows, target.network.architecture)))

    def weigh(self, starts: IntArray, ends: IntArray) -> tuple[Laplace, Tensor]:
        if any(self.residuals.drift):
            # Correlated residuals are fitted after training, and are no part of the Pyro model.
            return super().weigh(starts, ends)
        network = self.trained.network
        rows = self.series.cut(Windows.forwards(starts, ends), network.device)
        bins = pool(rows, network.architecture)
        batch = Batch(
            rows, bins, particles=len(self.noise), noise=self.residuals, solver=self.solver
        )
        traced = trace_particles(network, batch, self.noise)
        return traced.proposal, traced.log_joint - traced.log_proposal


class FastScores(_ClimbedScores):
    """Screening with shared particles, then the Laplace Gaussian as the proposal."""

    def __init__(self, setting: Setting, screen: Screen, steps: int, segment_cost: float) -> None:
        super().__init__(setting, screen.horizon_ends, segment_cost, steps)
        self._screen = screen

    def screen(self) -> segflow.Screening:
        return segflow.Screening(self._screen.boundaries, self._screen, MARGIN)


class ScreenedScores(segflow.Scores):
    """Screening alone, for ablations: boundaries stay at the bins' edges."""

    def __init__(self, setting: Setting, screen: Screen) -> None:
        self._screen, self._encoded = screen, DirectScores(setting)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._screen(starts, ends)

    def last_ends(self, starts: IntArray) -> IntArray:
        return self._screen.horizon_ends[starts]

    def screen(self) -> segflow.Screening:
        return segflow.Screening(self._screen.boundaries, self._screen, MARGIN)

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        return boundaries[:0]

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit]:
        return self._encoded.fits(starts, ends)

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int] | None:
        return self._encoded.modes(starts, ends)
