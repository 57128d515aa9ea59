"""The posterior predictive of fitted equations: between their rows, before them and after."""

import warnings
from functools import partial

import numpy as np
import torch
from torch import Tensor

import segflow
from segflow import FloatArray
from segflow.variational import PathSpec, Predictive, RowBatch
from segflow_known_ode.solvers.problem import Problem
from segflow_known_ode.system import FURTHEST, System

# A forecast adds an Euler-Maruyama increment of process noise every so many steps.
STEPS_PER_INCREMENT = 2
# Solved backwards into a gap, a state has blown up once it is this many times its starting size.
BLOW_UP_FACTOR = 5


class OdePredictor:
    """With diffusion, a state within the rows is the filter's, so given the rows up to its time.

    Each particle keeps one offset from the filter's mean, and after the rows takes its own noise.
    """

    def __init__(self, system: System, spec: PathSpec, rows: RowBatch) -> None:
        self._system, self._spec, self._rows = system, spec, rows
        self._last = float(rows.times[0, -1])

    def __call__(self, times: FloatArray) -> Predictive:
        system, start = self._system, self._spec.start
        reach = FURTHEST * system.horizon
        distinct, which = np.unique(times.clip(-reach, self._last + reach), return_inverse=True)
        before, after = distinct[distinct < 0], distinct[distinct > self._last]
        inside = distinct[len(before) : len(distinct) - len(after)]
        within = self._within(np.append(inside, self._last))
        parts = [self._before(before), within[:, :, :-1], self._after(after, within[:, :, -1])]
        states = torch.cat(parts, 2)[:, :, start.new_tensor(which).long()]
        if not states.isfinite().all(3).any(1).all():
            warnings.warn(
                "The solution diverges at some of these times, which get NaN. Check the equations, "
                f"or lower step from {system.step:g}.",
                segflow.MisfitWarning,
                stacklevel=2,
            )
        rows = self._rows.unseen_at(times)
        found = system.observation(self._spec, rows, states)
        is_sound = ((found.centre + found.spread).isfinite() & (found.spread >= 0)).all(3, True)
        draw = None if system.observer.is_normal else partial(self._draws, rows, states, is_sound)
        return Predictive(found.centre[0], found.spread[0], states[0], draw)

    def _draws(self, rows: RowBatch, states: Tensor, is_sound: Tensor, count: int) -> Tensor:
        """Samplers raise on a blown-up particle, so only the others are sampled."""
        by_row = self._system.parameters_by_row(self._spec, rows.times)
        tables = (states, by_row, rows.inputs[:, None])
        shape, kept = states.shape[:3], is_sound[..., 0]
        draws = states.new_full((count, *shape, rows.values.shape[2]), torch.nan)
        state, parameters, inputs = (x.expand(*shape, -1)[kept] for x in tables)
        draws[:, kept] = self._system.observer.sample(state, parameters, inputs, count)
        return draws[:, 0]

    def _within(self, times: FloatArray) -> Tensor:
        system, asked = self._system, self._rows.unseen_at(times)
        if not system.equations.has_diffusion:
            return system.solve(self._spec, asked).states
        rows = self._rows.followed_by(asked)
        order = rows.times[0].argsort(stable=True)
        problem = system.problem(self._spec, rows.take(order))
        found = system.run(problem._replace(every_covariance=True))
        places = order.argsort()[-len(times) :]
        means, covariances = found.states[:, :, places], found.covariances[:, :, places]
        # Jitter on the diagonal gives a singular covariance a Cholesky factor too.
        floor = torch.diag_embed(1e-9 * covariances.diagonal(0, 3, 4) + 1e-300)
        roots = torch.linalg.cholesky_ex(covariances + floor).L
        return means + (roots @ self._noise(0, 1)[..., None])[..., 0]

    def _before(self, times: FloatArray) -> Tensor:
        problem = self._unfiltered(-times[::-1])
        backwards = problem._replace(
            step=-problem.step,
            switches=problem.switches + torch.inf,
            input_times=problem.origins,
            inputs=self._rows.inputs[0, :1],
        )
        states, start = self._run(backwards).flip(2), self._spec.start[:, :, None]
        if float(self._rows.origins[0]) == self._system.span[0]:
            return states
        # This only bridges the gap before a segment, where stiff equations would draw a spike.
        limit = BLOW_UP_FACTOR * start.abs().amax(3, keepdim=True)
        is_bounded = states.abs().amax(3, keepdim=True) <= limit
        return torch.where(is_bounded, states, start)

    def _after(self, times: FloatArray, state: Tensor) -> Tensor:
        """From the `state` at the last row."""
        elapsed, gap = times - self._last, STEPS_PER_INCREMENT * self._system.step
        diffusion = self._system.equations.constants(self._spec.dynamics)[1][:, :, -1:]
        count = int(elapsed.max(initial=0) / gap + 0.5) if diffusion.numel() else 0
        noise_times = gap * (np.arange(count) + 0.5)
        every = np.union1d(elapsed, noise_times)
        problem = self._unfiltered(every)
        if count:
            increments = state.new_zeros(*state.shape[:2], len(every), state.shape[2])
            noise = self._noise(1, count) * diffusion * gap**0.5
            increments[:, :, np.searchsorted(every, noise_times)] = noise
            problem = problem._replace(increments=increments)
        origins, clocks = problem.origins + self._last, problem.clocks + self._last
        switches = problem.switches - self._last
        shifted = problem._replace(start=state, switches=switches, origins=origins, clocks=clocks)
        return self._run(shifted)[:, :, np.searchsorted(every, elapsed)]

    def _unfiltered(self, times: FloatArray) -> Problem:
        return self._system.unfiltered(self._spec, self._rows.unseen_at(times))

    def _run(self, problem: Problem) -> Tensor:
        if not problem.times.numel():
            return problem.start[:, :, None][:, :, :0]
        return self._system.run(problem).states

    def _noise(self, seed: int, count: int) -> Tensor:
        """(1, P, count, D), in antithetic pairs. A longer forecast starts with the same."""
        _, particles, size = self._spec.start.shape
        half = np.random.default_rng(seed).standard_normal((count, (particles + 1) // 2, size))
        pairs = np.stack([half, -half], 2).reshape(count, -1, size)[:, :particles]
        return self._spec.start.new_tensor(pairs).transpose(0, 1)[None]
