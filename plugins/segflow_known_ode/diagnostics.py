"""Diagnostics of an ODE fit: chaos, divergence, and the solver's error by step halving."""

import numpy as np
import torch

from segflow.variational import PathSpec, RowBatch
from segflow_known_ode.system import FURTHEST, System

# Times at which the solution is checked, up to the series' end or for FURTHEST horizons.
CHECKED_TIMES = 64
# It is chaos if a relative perturbation DIFF_STEP of the start grows by the factor CHAOS.
DIFF_STEP, CHAOS = 1e-9, 1e4
# A solution that diverges within this share of a horizon after a segment may be what ended it.
SOON = 0.1
# Warn if halving a fixed step moves the fitted values by a median of this many noise deviations.
STEP_ERROR = 0.5
CHAOTIC = (
    "the solution is chaotic, so no single one follows a long regime and changes may be false. "
    "Give diffusion."
)
DIVERGES = (
    "the solution diverges just after these rows, so the next change may be false. Check the "
    "equations, or lower step from {:g}."
)
INEXACT = "the solver's fixed step is too long for these equations. Lower step from {:g}."


def of_solution(system: System, spec: PathSpec, rows: RowBatch) -> list[str]:
    """For one particle."""
    origin, last = float(rows.origins[0]), float(rows.times[0, -1])
    duration = max(last, min(system.span[1] - origin, FURTHEST * system.horizon))
    times = np.linspace(0, duration, CHECKED_TIMES)
    problem = system.unfiltered(spec, rows.unseen_at(times))
    states = system.run(problem).states[0, 0]
    perturbed = system.run(problem._replace(start=(1 + DIFF_STEP) * problem.start)).states[0, 0]
    found = [] if system.is_compiled and rows.times.is_cpu else _of_step(system, spec, rows)
    if system.equations.has_diffusion:
        return found
    is_lost = ~states.isfinite().all(1).cpu().numpy()
    if is_lost.any():
        is_soon = times[is_lost.argmax() - 1] < last + SOON * system.horizon
        return found + [DIVERGES.format(system.step)] * bool(is_soon)
    ranges = states.abs().amax(0).clamp(min=1e-300)
    divergence = ((perturbed - states).abs() / ranges).amax(1) / DIFF_STEP
    growth = divergence[-CHECKED_TIMES // 4 :].median()
    return found + [CHAOTIC] * bool(growth > CHAOS)


def _of_step(system: System, spec: PathSpec, rows: RowBatch) -> list[str]:
    problem = system.problem(spec, rows)
    runs = (system.run(problem._replace(step=x)) for x in (problem.step, problem.step / 2))
    usual, finer = (system.observation(spec, rows, run.states) for run in runs)
    errors = torch.nan_to_num((usual.centre - finer.centre).abs() / usual.spread, 0.0)
    return [INEXACT.format(system.step)] * bool(errors.median() > STEP_ERROR)
