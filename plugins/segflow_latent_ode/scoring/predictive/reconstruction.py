"""A chosen segment's posterior mean curve, its delta-method variance and its parameters."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

import segflow
from segflow import FloatArray, Trajectory
from segflow.variational import Laplace, Posterior, Target, as_array, proposal_noise, scoring_mode
from segflow_latent_ode.config import ResidualModel
from segflow_latent_ode.inputs.forcing import Forcing
from segflow_latent_ode.inputs.scaling import from_model, relative_slope, slope_at_zero
from segflow_latent_ode.net.trained import Trained
from segflow_latent_ode.scoring.map_fit.likelihood import curves_at
from segflow_latent_ode.scoring.predictive.ensemble_sampler import sample_ensemble

# Time scales beyond which a prediction is held at its last value, which bounds a solve.
FURTHEST = 1000
# The delta method's step, in posterior deviations. Over it, a curve is linear in the latent vector.
PROBE = 0.1
# Particles of less weight barely move the mean, so they are not solved.
MIN_WEIGHT = 1e-3
# A forecast skips MCMC if its deviation is under this share of the data's: the prior barely counts.
UNCERTAIN_FORECAST = 0.3
# Posterior draws behind a parameter's interval. They need no solve, so they cost little.
PARAMETER_DRAWS = 128


class CurveFit(segflow.SegmentFit):
    def __init__(
        self,
        trained: Trained,
        residuals: ResidualModel,
        posterior: Posterior,
        draw: Callable[[], tuple[Tensor, FloatArray]],
        span: tuple[float, float],
        misfits: Sequence[str],
        target: Callable[[], Target] | None = None,
        schedule: Trajectory | None = None,
    ) -> None:
        """`span` has its first and last rows' times. Only the series' last curve has `target`."""
        self._trained, self._residuals, self._target = trained, residuals, target
        self._origin, self._end = span
        # Copies, since a view would pickle the whole batch that it was solved in.
        self._laplace = Laplace(posterior.mode[None].clone(), posterior.root[None].clone())
        self.effective_samples = posterior.effective_samples
        self.misfits, self._draw, self._schedule = misfits, draw, schedule

    def with_inputs(self, schedule: Trajectory) -> "CurveFit":
        other = copy.copy(self)
        other._schedule = schedule
        return other

    def predict(self, times: FloatArray) -> FloatArray:
        """The posterior mean. Where the phase is uncertain, it errs far less than the MAP curve."""
        particles, weights = self._weighted
        curves = from_model(self._trained.config.scaling, self._curves(particles, times))
        means, is_later = np.tensordot(weights, curves, 1), times > self._end
        if is_later.any() and self._forecast_draws is not None:
            later = self._curves(self._forecast_draws, times[is_later])
            means[is_later] = from_model(self._trained.config.scaling, later).mean(axis=0)
        return means

    @cached_property
    def _forecast_draws(self) -> Tensor | None:
        """Draws for times past the end, if the rows leave those uncertain enough to need them."""
        config = self._trained.config
        if self._target is None or config.population is None:
            return None
        ahead = self._end + config.scaling.time_scale * np.linspace(0, 1, config.architecture.bins)
        if self._linearised(ahead)[1].max() < UNCERTAIN_FORECAST**2:
            return None
        return sample_ensemble(self._target(), self._laplace, config.population)

    @cached_property
    def _weighted(self) -> tuple[Tensor, FloatArray]:
        particles, weights = self._draw()
        kept = np.flatnonzero(weights > MIN_WEIGHT)
        return particles[:, kept.tolist()], weights[kept] / weights[kept].sum()

    def deviation(self, times: FloatArray) -> FloatArray:
        scaling, noise = self._trained.config.scaling, self._residuals
        curve, curve_variance = self._linearised(times)
        slopes = relative_slope(scaling, from_model(scaling, curve))
        tails = 1.0 if noise.freedom is None else noise.freedom / (noise.freedom - 2)
        squares = np.square(noise.white) + np.square(noise.sensor * slopes) + np.square(noise.drift)
        variance = curve_variance + tails * squares
        return np.sqrt(variance) / (slopes * slope_at_zero(scaling))

    def parameters(self) -> Mapping[str, segflow.Estimate]:
        regressor, peak = self._trained.regressor, self._laplace.mode
        if regressor is None:
            return {}
        with scoring_mode():
            noise = proposal_noise(0, PARAMETER_DRAWS, peak.shape[1], peak.device)
            estimates = regressor.estimates(self._laplace.draw(noise)[0][0])
        return dict(zip(self._trained.config.parameter_names, estimates, strict=True))

    def _linearised(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The MAP curve, and its variance under the Laplace Gaussian, in scaled units."""
        peak = self._laplace.mode
        axes = torch.eye(peak.shape[1] + 1, device=peak.device, dtype=peak.dtype)[:, 1:]
        curves = self._curves(self._laplace.draw(PROBE * axes)[0], times)
        return curves[0], np.square((curves[1:] - curves[0]) / PROBE).sum(axis=0)

    def _curves(self, latent: Tensor, times: FloatArray) -> FloatArray:
        config = self._trained.config
        elapsed = np.clip((times - self._origin) / config.scaling.time_scale, -FURTHEST, FURTHEST)
        positions = latent.new_tensor(elapsed * config.architecture.steps)[None]
        lengths = torch.full((1,), len(times), device=latent.device)
        known = Forcing.of(self._schedule, self._origin, config.scaling, config.architecture.steps)
        furthest = np.abs(elapsed).max(initial=0.0) * config.architecture.steps + 1
        forcing = latent.new_tensor(known.around(np.zeros(1), furthest))
        with scoring_mode():
            network, solver = self._trained.network, config.architecture.solver
            return as_array(curves_at(network, latent, positions, lengths, solver, forcing)[0])


class BlendedFit(segflow.SegmentFit):
    """The fits of a long segment's windows, each fading into the next across their overlap.

    `overlaps` (windows - 1, 2) has the first and last time of each.
    """

    def __init__(self, windows: Sequence[CurveFit], overlaps: FloatArray) -> None:
        self._windows, self._edges = windows, overlaps.ravel()
        self.effective_samples = min(window.effective_samples or 0.0 for window in windows)
        self.misfits = list(dict.fromkeys(reason for x in windows for reason in x.misfits))

    def with_inputs(self, schedule: Trajectory) -> "BlendedFit":
        return BlendedFit([x.with_inputs(schedule) for x in self._windows], self._edges)

    def predict(self, times: FloatArray) -> FloatArray:
        return self._blend(times, CurveFit.predict)

    def deviation(self, times: FloatArray) -> FloatArray:
        return self._blend(times, CurveFit.deviation)

    def parameters(self) -> Mapping[str, segflow.Estimate]:
        """The windows' medians. An interval is mostly the network's own error, which they share."""
        found = [window.parameters() for window in self._windows]
        medians = {name: np.median([x[name] for x in found], axis=0) for name in found[0]}
        return {name: segflow.Estimate(*x.tolist()) for name, x in medians.items()}

    def _blend(
        self, times: FloatArray, read: Callable[[CurveFit, FloatArray], FloatArray]
    ) -> FloatArray:
        if not len(times):
            return read(self._windows[0], times)
        places = np.interp(times, self._edges, np.arange(1, len(self._edges) + 1) // 2)
        order = np.argsort(places)
        ranked, parts = places[order], []
        for number, window in enumerate(self._windows):
            low = np.searchsorted(ranked, number - 1, side="right")
            if len(own := order[low : np.searchsorted(ranked, number + 1)]):
                weights = 1 - np.abs(places[own, None] - number)
                parts.append((own, weights * read(window, times[own])))
        blend = np.zeros((len(times), parts[0][1].shape[1]))
        for own, share in parts:
            blend[own] += share
        return blend
