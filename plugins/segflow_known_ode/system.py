"""Known equations on one series: the choice of solver, and the problems that it is given."""

import warnings

import numpy as np
import torch
from torch import Tensor

import segflow
from segflow.variational import Observation, PathSpec, RowBatch, outside_support
from segflow_known_ode.equations import Equations
from segflow_known_ode.solvers import verification
from segflow_known_ode.solvers.compiled.solver import CompiledSolver
from segflow_known_ode.solvers.compiled.tracing import UntraceableError
from segflow_known_ode.solvers.problem import Problem, Solution
from segflow_known_ode.solvers.torch_solver import TorchSolver
from segflow_known_ode.solvers.verification import Points

# Roughly how many RK4 steps take as long as one implicit step, and as one with a Kalman filter.
IMPLICIT_COST, FILTER_COST = 4, 5
# Further than this many horizons from the rows, the solution is held constant, to bound a solve.
FURTHEST = 32


class System:
    """The functions are traced afresh for each series, so they see the present globals.

    Attributes:
        span: The times of the series' first and last rows.
    """

    def __init__(
        self,
        equations: Equations,
        trajectory: segflow.Trajectory,
        step: float,
        horizon: float,
        solver: str,
        is_continuous: bool,
    ) -> None:
        self.equations, self.step, self.horizon = equations, step, horizon
        self.span, self.is_continuous = trajectory.times[[0, -1]].tolist(), is_continuous
        inputs = np.empty(0) if trajectory.inputs is None else trajectory.inputs[0]
        self.observer = equations.observer(torch.tensor(inputs))
        self._check_values(trajectory)
        self._in_torch = TorchSolver(equations.rates, self.observer.moments)
        points = verification.sample_points(equations, trajectory, horizon)
        self._compiled = None if solver == "torch" else self._compile(points)
        if self._compiled is None:
            verification.check_elementwise(equations.rates, points)
        self.is_compiled = self._compiled is not None
        self._schedule, self._input_changes = trajectory.schedule, _changes_of(trajectory.schedule)

    def problem(self, spec: PathSpec, rows: RowBatch) -> Problem:
        parameters, diffusion = self.equations.constants(spec.dynamics)
        # Only a forecast under other inputs brings a schedule of its own.
        is_usual = rows.schedule is self._schedule
        times, inputs = self._input_changes if is_usual else _changes_of(rows.schedule)
        return Problem(
            start=spec.start,
            parameters=parameters,
            switches=spec.switches,
            diffusion=diffusion,
            increments=spec.start[:, :, None][:, :, :0],
            times=rows.times,
            values=rows.values,
            seen=rows.seen,
            row_inputs=rows.inputs,
            origins=rows.origins,
            clocks=(rows.origins - self.span[0]) * self.is_continuous,
            input_times=rows.times.new_tensor(times),
            inputs=rows.times.new_tensor(inputs),
            step=float(self.step),
            every_covariance=False,
        )

    def unfiltered(self, spec: PathSpec, rows: RowBatch) -> Problem:
        """The plain equations, whatever their diffusion."""
        problem = self.problem(spec, rows)
        return problem._replace(diffusion=problem.diffusion[..., :0])

    def run(self, problem: Problem) -> Solution:
        solver = self._compiled if self._compiled and problem.start.is_cpu else self._in_torch
        return solver(problem)

    def steps_taken(self, spec: PathSpec, rows: RowBatch) -> tuple[float, float]:
        """A particle's mean work, in plain RK4 steps, and its implicit steps per plain one."""
        problem = self.problem(spec, rows)
        steps = float((rows.times.diff() / self.step).ceil().sum())
        implicit = self._compiled.counting(problem)[1] if self._compiled else 0.0
        implicit /= spec.start.shape[1]
        step_cost = FILTER_COST if self.equations.has_diffusion else 1
        work = (steps + IMPLICIT_COST * implicit) * step_cost
        return work, implicit / max(steps, 1.0)

    def solve(self, spec: PathSpec, rows: RowBatch) -> Solution:
        """Plain equations' rows may also fall in time, and to before the start."""
        problem = self.problem(spec, rows)
        if not (rows.times[:, 0] > rows.times[:, -1]).any():
            return self.run(problem)
        later = self.run(problem._replace(times=rows.times.flip(1).clamp(min=0)))
        earlier = self.run(problem._replace(times=(-rows.times).clamp(min=0), step=-problem.step))
        is_earlier = rows.times[:, None, :, None] < 0
        return later._replace(states=torch.where(is_earlier, earlier.states, later.states.flip(2)))

    def parameters_by_row(self, spec: PathSpec, times: Tensor) -> Tensor:
        """(B, P, R or 1, K) at `times` (B, R)."""
        parameters = self.equations.constants(spec.dynamics)[0]
        if not spec.switches.shape[2]:
            return parameters
        parts = (spec.switches[:, :, None] < times[:, None, :, None]).sum(-1, keepdim=True)
        return parameters.gather(2, parts.expand(-1, -1, -1, parameters.shape[3]))

    def observation(self, spec: PathSpec, rows: RowBatch, states: Tensor) -> Observation:
        """Of the rows' values, were these their `states` (B, P, R, D)."""
        equations, values = self.equations, rows.values[:, None]
        if not equations.has_plain_noise:
            parameters = self.parameters_by_row(spec, rows.times)
            return self.observer.at(states, parameters, rows.inputs[:, None], values)
        if equations.observed != list(range(states.shape[-1])):
            states = states[..., equations.observed]
        noise = equations.known_noise or self.parameters_by_row(spec, rows.times)[..., -1:]
        return Observation.normal(states, noise, values)

    def _compile(self, points: Points) -> CompiledSolver | None:
        equations = self.equations
        try:
            observe = self.observer.moments
            moments = (
                verification.verified_trace(observe, points) if equations.has_diffusion else None
            )
            return CompiledSolver(verification.verified_trace(equations.rates, points), moments)
        except UntraceableError as error:
            warnings.warn(
                f"The equations cannot be compiled ({error}), so they are solved in torch, slowly "
                "and with fixed steps. Keep to arithmetic and elementwise functions, or pass "
                "solver='torch' to accept that.",
                stacklevel=2,
            )
            return None

    def _check_values(self, trajectory: segflow.Trajectory) -> None:
        if self.observer.channels != trajectory.channels:
            raise segflow.SegflowError(
                f"The equations observe {self.observer.channels} channel(s), but the data has "
                f"{trajectory.channels}. Give the measured columns in order, and name any inputs."
            )
        for support, column, name in zip(
            self.observer.supports, trajectory.values.T, trajectory.names, strict=True
        ):
            seen = torch.tensor(column[~np.isnan(column)])
            if len(outside := seen[outside_support(support, seen)]):
                raise segflow.SegflowError(
                    f"observe cannot give the value {float(outside[0]):g} of {name!r}: its support "
                    f"is {support}. Correct the data or choose another distribution."
                )


def _changes_of(schedule: segflow.Trajectory | None) -> tuple[np.ndarray, np.ndarray]:
    """When the inputs change, and to what."""
    if schedule is None:
        return np.zeros(1), np.empty((1, 0))
    changes = np.append(True, (np.diff(schedule.values, axis=0) != 0).any(1))
    return schedule.times[changes], schedule.values[changes]
