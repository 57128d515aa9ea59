"""Known equations as a state-space family: x′ = f(t, x, θ, u), observed with noise."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

import segflow
from segflow import variational
from segflow.numerics import rounding_step
from segflow.variational import Observation, PathSpec, RowBatch, StateFamily, StatePath
from segflow_known_ode import diagnostics
from segflow_known_ode.predictive import OdePredictor
from segflow_known_ode.system import System

# Equations are refused if all of FIRST_DRAWS prior draws diverge within the first FIRST_ROWS rows.
FIRST_ROWS, FIRST_DRAWS = 4, 64
# The solver's work per row is measured on this many rows and prior draws.
COSTED_ROWS, COSTED_DRAWS = 256, 8
# A row's likelihood alone takes as long as this many RK4 steps.
STEPS_PER_ROW = 3
# Equations are stiff if they take more implicit steps than this for each RK4 step.
STIFF_SHARE = 0.5


class OdeFamily(StateFamily):
    def __init__(self, system: System, trajectory: segflow.Trajectory) -> None:
        equations = system.equations
        self._equations, self._system, self.is_continuous = equations, system, system.is_continuous
        self.size, self.prefers_cpu = equations.size, system.is_compiled
        self.start_names, self.is_positive = equations.start_names, equations.is_positive
        self.common_names = equations.common_names
        self.common_size = len(self.common_names)
        self.angle_channels = system.observer.angle_channels
        rows = _unseen_rows(trajectory[:COSTED_ROWS])
        with variational.scoring_mode():
            latent = variational.proposal_noise(
                0, FIRST_DRAWS, self.size, rows.times.device
            ).double()[None]
            self._check_start(self.path_spec(latent), rows.take(slice(FIRST_ROWS)))
            steps, stiffness = system.steps_taken(self.path_spec(latent[:, :COSTED_DRAWS]), rows)
            self.rounding_steps = self._rounding_steps(trajectory, latent, rows)
        self.row_cost = max(1.0, steps / rows.times.numel() / STEPS_PER_ROW)
        # A filter cannot run backwards, and stiff equations blow up if they do.
        is_plain = not equations.has_diffusion and trajectory.inputs is None
        self.runs_backwards = is_plain and stiffness < STIFF_SHARE

    def log_priors(self, latent: Tensor) -> Tensor:
        return self._equations.priors.log_densities(latent)

    def start(self, latent: Tensor) -> Tensor:
        return self._equations.priors.values(latent)[..., self._equations.dynamic_size :]

    def parameters(self, latent: Tensor) -> dict[str, Tensor]:
        priors = self._equations.priors
        return dict(zip(priors.names, priors.values(latent).unbind(-1), strict=True))

    def shared(self) -> Tensor:
        return torch.eye(self.size, dtype=torch.float64)[: self._equations.dynamic_size]

    def solve_path(self, spec: PathSpec, rows: RowBatch) -> StatePath:
        equations, system, values = self._equations, self._system, rows.values[:, None]
        found = system.solve(spec, rows)
        if not equations.has_diffusion:
            observation = system.observation(spec, rows, found.states)
        else:
            observation = Observation.normal(found.means, found.variances.sqrt(), values)
            if not equations.has_plain_noise:
                terms = system.observation(spec, rows, found.states).log_likelihood
                observation = observation._replace(log_likelihood=terms + found.corrections)
        return StatePath(observation, found.states, found.covariances[:, :, 0])

    def path_predictor(self, spec: PathSpec, rows: RowBatch) -> OdePredictor:
        return OdePredictor(self._system, spec, rows)

    def path_diagnostics(self, spec: PathSpec, rows: RowBatch) -> list[str]:
        return diagnostics.of_solution(self._system, spec, rows)

    def _rounding_steps(
        self, trajectory: segflow.Trajectory, latent: Tensor, rows: RowBatch
    ) -> list[float]:
        """For the continuous channels whose noise differs among the draws `latent`."""
        spec, first = self.path_spec(latent), rows.take(slice(1))
        spreads = self._system.observation(spec, first, spec.start[:, :, None]).spread[0, :, 0]
        are_counts = [getattr(x, "is_discrete", True) for x in self._system.observer.supports]
        channels = zip(trajectory.values.T, spreads.T, are_counts, strict=True)
        return [
            0.0 if is_count or (spread == spread[0]).all() else rounding_step(values)
            for values, spread, is_count in channels
        ]

    def _check_start(self, spec: PathSpec, rows: RowBatch) -> None:
        """Refuse equations that no draw from the priors can follow over the first rows."""
        states = self._system.solve(spec, rows).states
        if not states.isfinite().flatten(2).all(2).any():
            raise segflow.SegflowError(
                f"The solution diverges within the first {FIRST_ROWS} rows, wherever in the priors "
                f"it starts. Check the equations and the units, or lower step from "
                f"{self._system.step:g}."
            )


def _unseen_rows(trajectory: segflow.Trajectory) -> RowBatch:
    times = torch.from_numpy(trajectory.times - trajectory.times[0])[None]
    rows = RowBatch.plain(times, torch.tensor(np.nan_to_num(trajectory.values))[None])
    rows = replace(rows, origins=times.new_tensor([trajectory.times[0]]), seen=rows.seen & False)
    return rows if trajectory.schedule is None else rows.with_inputs(trajectory.schedule)
