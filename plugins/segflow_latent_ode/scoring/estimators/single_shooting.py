"""Importance-sampled evidence of one solve, with the encoder or Laplace's Gaussian as proposal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np
import torch
from torch import Tensor

import segflow
from segflow import FloatArray, IntArray, Trajectory, variational
from segflow.variational import Laplace, Posterior, RefinedScores, Target, Windows
from segflow_latent_ode.config import ResidualModel
from segflow_latent_ode.inputs.rows import ScaledSeries, pool
from segflow_latent_ode.inputs.spikes import without_spikes
from segflow_latent_ode.net.network import Batch
from segflow_latent_ode.net.trained import Trained
from segflow_latent_ode.scoring.diagnostics import curve_diagnostics, length_diagnostics
from segflow_latent_ode.scoring.map_fit.likelihood import CurveTarget
from segflow_latent_ode.scoring.map_fit.optimiser import STEPS, diagonal, fit_map
from segflow_latent_ode.scoring.map_fit.prequential import prequential_terms
from segflow_latent_ode.scoring.modes import compared_values, shares_named_parameters
from segflow_latent_ode.scoring.noise.outliers import Contaminated, FitErrors, deviations
from segflow_latent_ode.scoring.predictive.reconstruction import BlendedFit, CurveFit
from segflow_latent_ode.scoring.screening import Screen
from segflow_latent_ode.scoring.shooting.windows import ShootingWindows

# Cuts that lose by under this many nats are refined too: screening's wide noise understates gains.
MARGIN = 3.0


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

    @cached_property
    def smoothed(self) -> ScaledSeries:
        """What the encoder and screening read."""
        if not isinstance(self.residuals, Contaminated):
            return self.series
        return without_spikes(self.series, deviations(self.residuals, self.series.slopes))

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
        self.trained, self.residuals = setting.trained, setting.residuals
        self.solver = setting.solver
        self.series, self._times = setting.series, setting.trajectory.times
        self._segment_cost, self._schedule = segment_cost, setting.trajectory.schedule
        self._known_errors: dict[tuple[int, int], FitErrors] = {}
        self._unpickled: dict[tuple[int, int], Posterior] = {}
        self._log_jacobian = self.series.log_jacobian(self.trained.config.scaling)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        jacobian = self._log_jacobian[ends] - self._log_jacobian[starts]
        return self._log_evidence(starts, ends) + jacobian - self._segment_cost

    def __getstate__(self) -> dict[str, object]:
        """The fitted curves' posteriors are copied: a new fit could differ in its last bits."""
        pairs = list(self._known_errors)
        found = self.posteriors(*np.array(pairs, dtype=np.int64).reshape(-1, 2).T)
        copies = [x._replace(mode=x.mode.clone(), root=x.root.clone()) for x in found]
        return super().__getstate__() | {"_unpickled": dict(zip(pairs, copies, strict=True))}

    def posteriors(self, starts: IntArray, ends: IntArray) -> list[Posterior]:
        pairs = list(zip(starts.tolist(), ends.tolist(), strict=True))
        if all(pair in self._unpickled for pair in pairs):
            return [self._unpickled[pair] for pair in pairs]
        return super().posteriors(starts, ends)

    def target(self, windows: Windows) -> CurveTarget:
        network = self.trained.network
        rows = self.series.cut(windows, network.device)
        return CurveTarget(network, rows, self.residuals, self.solver)

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit]:
        windows, times = self._windows_of(starts, ends), self._times
        curves = iter(self._curve_fits(_joined(windows)))
        fits: list[segflow.SegmentFit] = []
        for own in windows:
            parts = list(islice(curves, len(own.starts)))
            overlaps = np.stack([times[own.starts[1:]], times[own.leads[1:]]], axis=1)
            fits.append(BlendedFit(parts, overlaps) if len(overlaps) else parts[0])
        reasons = length_diagnostics(self.trained.config, self.series, starts, ends)
        for fit, own_reasons in zip(fits, reasons, strict=True):
            fit.misfits = [*own_reasons, *fit.misfits]
        return fits

    def _log_evidence(self, starts: IntArray, ends: IntArray) -> FloatArray:
        """In the model's units."""
        return super().__call__(starts, ends)

    def _windows_of(self, starts: IntArray, ends: IntArray) -> list[ShootingWindows]:
        return [ShootingWindows(*x[:, None]) for x in np.stack([starts, starts, ends], axis=1)]

    def _curve_fits(self, windows: ShootingWindows) -> list[CurveFit]:
        starts, _, ends = windows
        fits = []
        found = zip(self.posteriors(starts, ends), self._fit_errors(windows), strict=True)
        for start, end, (posterior, errors) in zip(starts, ends, found, strict=True):
            reasons = curve_diagnostics(self.trained.config, self.series, start, end, errors)
            draw = partial(self.weighted_particles, start, end)
            span, target = (self._times[start], self._times[end - 1]), None
            if end == len(self._times):
                target = partial(self.target, Windows.forwards(np.array([start]), np.array([end])))
            own = (posterior, draw, span, reasons, target, self._schedule)
            fits.append(CurveFit(self.trained, self.residuals, *own))
        return fits

    def _fit_errors(self, windows: ShootingWindows) -> list[FitErrors]:
        """The errors of each window's MAP curve, computed once."""
        pairs = list(zip(windows.starts.tolist(), windows.ends.tolist(), strict=True))
        new = np.flatnonzero([pair not in self._known_errors for pair in pairs])
        lengths = (windows.ends - windows.starts)[new]
        for chunk in variational.chunks(lengths, self.bytes_per_row, self.memory_mb):
            starts, ends = windows.starts[new[chunk]], windows.ends[new[chunk]]
            with variational.scoring_mode():
                peaks = torch.stack([x.mode for x in self.posteriors(starts, ends)])
                curves = self.target(Windows.forwards(starts, ends)).curves(peaks[:, None])
            for number, curve in zip(new[chunk], variational.as_array(curves)[:, 0], strict=True):
                start, end = pairs[number]
                found = FitErrors.of(self.series, start, end, curve, self.residuals)
                self._known_errors[start, end] = found
        return [self._known_errors[pair] for pair in pairs]


def _joined(windows: Sequence[ShootingWindows]) -> ShootingWindows:
    return ShootingWindows(*map(np.concatenate, zip(*windows, strict=True)))


class _LaplaceScores(_CurveScores):
    """The proposal is the Laplace Gaussian at the peak that up to `steps` steps reach."""

    def __init__(
        self, setting: Setting, horizon_ends: IntArray, segment_cost: float, steps: int
    ) -> None:
        super().__init__(setting, horizon_ends, segment_cost)
        self._steps, self._smoothed = steps, setting.smoothed

    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        assert isinstance(target, CurveTarget), "`target` makes nothing else"
        encoded = None
        if self._smoothed is not self.series:
            encoded = self._smoothed.cut(Windows.forwards(starts, ends), target.network.device)
        return fit_map(target, self._steps, encoded)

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
        return _LaplaceScores(setting, self.horizon_ends, 0.0, STEPS).modes(starts, ends)

    def locate(self, starts: IntArray, ends: IntArray, target: Target) -> Laplace:
        assert isinstance(target, CurveTarget), "`target` makes nothing else"
        return diagonal(*target.network.encoder(pool(target.rows, target.network.architecture)))

    def weigh(self, starts: IntArray, ends: IntArray) -> tuple[Laplace, Tensor]:
        if any(self.residuals.drift):
            # Correlated residuals are fitted after training, and are no part of the Pyro model.
            return super().weigh(starts, ends)
        # Pyro is imported outside inference mode, so that its own tensors stay usable in training.
        with torch.inference_mode(False):
            from segflow_latent_ode.scoring.estimators.traces import trace_particles

        network = self.trained.network
        rows = self.series.cut(Windows.forwards(starts, ends), network.device)
        bins = pool(rows, network.architecture)
        particles = len(self.noise)
        batch = Batch(rows, bins, particles=particles, noise=self.residuals, solver=self.solver)
        traced = trace_particles(network, batch, self.noise)
        return traced.proposal, traced.log_joint - traced.log_proposal


class FastScores(_LaplaceScores):
    """Screening with shared particles, then the Laplace Gaussian as the proposal."""

    rescores_cuts = False

    def __init__(self, setting: Setting, screen: Screen, steps: int, segment_cost: float) -> None:
        super().__init__(setting, screen.horizon_ends, segment_cost, steps)
        self._screen = screen

    def screen(self) -> segflow.Screening:
        return segflow.Screening(self._screen.boundaries, self._screen, MARGIN)

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        """Also both ends of a stretch that a curve misses: a brief regime can escape screening."""
        rows = [super().suggest(boundaries, min_size)]
        windows = _joined(self._windows_of(boundaries[:-1], boundaries[1:]))
        for start, errors in zip(windows.starts, self._fit_errors(windows), strict=True):
            if len(errors.missed) >= min_size:
                rows.append(start + errors.missed[[0, -1]] + [0, 1])
        return np.concatenate(rows)

    def explain(self, starts: IntArray, ends: IntArray) -> segflow.Explanation:
        windows = _joined(self._windows_of(starts, ends))
        text = "A Latent ODE, with one set of dynamics per segment"
        if len(windows.starts) > len(starts):
            text += ", whose state restarts along long ones"
        found = zip(windows.starts, self._fit_errors(windows), strict=True)
        rows = np.unique(np.concatenate([start + np.flatnonzero(x.outliers) for start, x in found]))
        return segflow.Explanation(f"{text}.", outliers=rows)

    def predictive_terms(self, windows: Windows, starts: IntArray, ends: IntArray) -> FloatArray:
        with variational.scoring_mode():
            peaks = torch.stack([found.mode for found in self.posteriors(starts, ends)])
            return prequential_terms(self.target(windows), peaks, ends - starts)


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
