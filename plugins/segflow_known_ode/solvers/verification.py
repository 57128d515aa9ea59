"""Differential testing: a solver must compute what the user's function does, point by point."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

import segflow
from segflow import FloatArray
from segflow.variational import unchecked_float64
from segflow_known_ode.equations import FUNCTION_ERRORS, Equations
from segflow_known_ode.solvers import torch_solver
from segflow_known_ode.solvers.compiled import solver as compiled_solver
from segflow_known_ode.solvers.compiled.tracing import UntraceableError, trace
from segflow_known_ode.solvers.torch_solver import Function

# Test points. Each is a call of the user's function, and together they take a few milliseconds.
POINTS = 64
# Solutions leave their starting region, so some test states are rescaled by up to 10 ** ±DECADES.
DECADES = 2
# Relative. It allows for a function that rounds part of its work to float32.
TOLERANCE = 1e-4


class Points(NamedTuple):
    """The arguments of a right-hand side, with a row for each point."""

    times: Tensor
    states: Tensor
    parameters: Tensor
    inputs: Tensor


def sample_points(equations: Equations, trajectory: segflow.Trajectory, horizon: float) -> Points:
    """Draws from the priors, with half of the states rescaled, at the series' times and inputs."""
    rng, half = np.random.default_rng(0), POINTS // 2
    latent = torch.from_numpy(rng.normal(size=(POINTS, equations.size)))
    states = equations.priors.values(latent)[:, equations.dynamic_size :]
    shape = states[half:].shape
    sizes = np.where(states[half:] == 0, 1.0, states[half:].numpy())
    rescaled = sizes * rng.normal(size=shape) * 10 ** rng.uniform(-DECADES, DECADES, shape)
    states[half:] = torch.from_numpy(rescaled)
    parameters = equations.constants(latent[:, : equations.dynamic_size])[0]
    times = rng.random(POINTS) * rng.choice([horizon, np.ptp(trajectory.times)], POINTS)
    inputs = np.empty((1, 0)) if trajectory.inputs is None else trajectory.inputs
    inputs = inputs[rng.integers(len(inputs), size=POINTS)]
    return Points(torch.from_numpy(times), states, parameters, torch.from_numpy(inputs))


def verified_trace(function: Function, points: Points) -> str:
    """Its source, once the compiled form is seen to agree with it."""
    times, states, parameters, inputs = (x.numpy() for x in points)
    source = trace(function, (states.shape[1], parameters.shape[1], inputs.shape[1]))
    try:
        expected = _one_at_a_time(function, points)
    except FUNCTION_ERRORS as error:
        raise UntraceableError(f"they fail at a trial point: {error}") from error
    # The compiled code writes its results with no check of bounds.
    if source.count("    out[") != expected.shape[1]:
        raise UntraceableError("its number of results varies")
    found = compiled_solver.evaluate(source, expected.shape[1], times, states, parameters, inputs)
    if not _agree(found, expected):
        raise UntraceableError("their compiled form gives other values")
    return source


def check_elementwise(rates: Function, points: Points) -> None:
    """The torch solver passes many particles at once, in two dimensions, and they must not mix."""
    try:
        alone = _one_at_a_time(rates, points)
        with unchecked_float64():
            together = torch_solver.evaluate(rates, *(x.unflatten(0, (2, -1)) for x in points))
    except FUNCTION_ERRORS:  # such as a look-up table's, at a state that no solution may reach
        return
    if not _agree(together.detach().flatten(0, 1).numpy(), alone):
        raise segflow.SegflowError(
            "The right-hand side gives a particle other values alone than among many. Compute it "
            "element by element, with no sum, index or random draw over its arguments."
        )


def _one_at_a_time(function: Function, points: Points) -> FloatArray:
    results = []
    with unchecked_float64(), torch.no_grad(), np.errstate(all="ignore"):
        for time, *rows in zip(*(x.clone()[:, None] for x in points), strict=True):
            found = function(time, *(row.unbind(-1) for row in rows))
            results.append([float(x) for x in found])
    return np.array(results)


def _agree(found: FloatArray, expected: FloatArray) -> bool:
    """Where the function itself is undefined, any answer will do."""
    is_defined = np.isfinite(expected)
    # Cancellation leaves rounding error, so the absolute tolerance scales with the median result.
    usual = np.median(np.where(is_defined, np.abs(expected), 0.0), axis=0)
    is_close = np.isclose(found, expected, TOLERANCE, TOLERANCE * usual)
    return bool(is_close[is_defined].all())
