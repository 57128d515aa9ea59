import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from segflow_known_ode.solvers.compiled.solver import CompiledSolver
from segflow_known_ode.solvers.compiled.tracing import trace
from segflow_known_ode.solvers.problem import Problem
from segflow_known_ode.solvers.torch_solver import TorchSolver


def problem(start, parameters, times, step, **changes):
    """For one segment. `start` and `parameters` have a row per particle."""
    start, times = np.array(start, float)[None], np.array(times, float)[None]
    particles, rows = start.shape[1], times.shape[1]
    parameters = np.reshape(parameters, (1, particles, -1, np.shape(parameters)[-1]))
    parts = {
        "start": start,
        "parameters": parameters,
        "switches": np.zeros((1, particles, 0)),
        "diffusion": parameters[..., :0],
        "increments": np.zeros((1, particles, 0, start.shape[2])),
        "times": times,
        "values": np.zeros((1, rows, 1)),
        "row_inputs": np.zeros((1, rows, 0)),
        "origins": [0],
        "clocks": [0],
        "input_times": [0],
        "inputs": np.zeros((1, 0)),
    } | changes
    tensors = {name: torch.tensor(np.array(x, float)).nan_to_num() for name, x in parts.items()}
    seen = torch.from_numpy(~np.isnan(parts["values"]))
    return Problem(**tensors, seen=seen, step=step, every_covariance=False)


def solver(kind, rates, sizes, moments=None):
    if kind == "torch":
        return TorchSolver(rates, moments)
    return CompiledSolver(trace(rates, sizes), moments and trace(moments, sizes))


def by_scipy(rates, start, parameters, times, inputs=(), first=0.0):
    span, arguments = (first, times[-1]), (parameters, inputs)
    return solve_ivp(rates, span, start, "LSODA", times, args=arguments, rtol=1e-11, atol=1e-12).y.T


def spring(time, state, parameters, inputs):
    return state[1], 0.3 * time - parameters[0] * state[0] + sum(inputs)


@pytest.mark.parametrize("kind", ["torch", "compiled"])
@pytest.mark.parametrize("step", [0.05, -0.05])
def test_both_solvers_agree_with_scipy(kind, step):
    times = np.sort(np.random.default_rng(0).uniform(0, 3, 20))
    found = solver(kind, spring, (2, 1, 0))(problem([[1, 0]], [[4]], times, step)).states[0, 0]
    assert found.numpy() == pytest.approx(
        by_scipy(spring, [1, 0], [4], np.sign(step) * times), abs=1e-4
    )


@pytest.mark.parametrize("kind", ["torch", "compiled"])
def test_inputs_and_parameters_switch_between_the_rows(kind):
    changes = {
        "input_times": [9, 10.33],
        "inputs": [[1], [-2]],
        "origins": [10],
        "switches": [[[0.71]]],
    }
    found = solver(kind, spring, (2, 1, 1))(
        problem([[1, 0]], [[[4], [9]]], [0, 2], 0.05, **changes)
    )
    state = [1, 0]
    for first, last, stiffness, push in ((0, 0.33, 4, 1), (0.33, 0.71, 4, -2), (0.71, 2, 9, -2)):
        state = by_scipy(spring, state, [stiffness], [last], [push], first)[0]
    assert found.states[0, 0, 1].numpy() == pytest.approx(state, abs=1e-4)


def robertson(time, x, parameters, inputs):
    lost, made = 0.04 * x[0] - 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return -lost, lost - made, made


def van_der_pol(time, x, parameters, inputs):
    return x[1], 80 * (1 - x[0] ** 2) * x[1] - x[0]


def forced_decay(time, x, parameters, inputs):
    return (1e5 * (np.sin(time) - x[0]),)


@pytest.mark.parametrize(
    ("rates", "start", "end"),
    [(robertson, [1, 0, 0], 400), (van_der_pol, [2, 0], 300), (forced_decay, [3], 30)],
)
def test_stiff_equations_are_solved_at_a_step_far_past_rk4s(rates, start, end):
    times = np.linspace(end / 10, end, 10)
    found = solver("compiled", rates, (len(start), 1, 0))(problem([start], [[0]], times, 1.0))
    assert found.states[0, 0].numpy() == pytest.approx(by_scipy(rates, start, [0], times), rel=0.01)


def test_friction_that_sticks_is_crossed_and_a_pole_ends_only_its_own_particle():
    def sticking(time, x, parameters, inputs):
        return (0.3 - torch.sign(x[0]),)

    found = solver("compiled", sticking, (1, 1, 0))(problem([[1.0]], [[0]], [1, 500], 0.1))
    assert found.states[0, 0, :, 0].numpy() == pytest.approx([0.3, 0], abs=0.01)
    blowing_up = solver("compiled", lambda t, x, p, u: (x[0] ** 2,), (1, 1, 0))
    found = blowing_up(problem([[1.0], [-1.0]], [[0], [0]], [0.5, 3], 0.01)).states[0, :, :, 0]
    assert found.numpy().ravel() == pytest.approx(
        [2, np.nan, -2 / 3, -1 / 4], rel=1e-5, nan_ok=True
    )


@pytest.mark.parametrize("kind", ["torch", "compiled"])
def test_the_filter_is_kalmans_on_a_linear_system(kind):
    rng, drift, noise = (
        np.random.default_rng(0),
        np.array([[0, 1], [-4, -0.5]]),
        np.array([0.1, 0.4]),
    )
    times, values = np.arange(12) * 0.3, rng.normal(size=(12, 2))
    values[3, 0] = values[7] = np.nan
    found = solver(
        kind,
        lambda t, x, p, u: (x[1], -p[0] * x[0] - 0.5 * x[1]),
        (2, 1, 0),
        lambda t, x, p, u: (x[0], x[0] + x[1], 0.2, 0.3),
    )(problem([[1, 0]], [[4]], times, 0.02, values=values[None], diffusion=[[[noise]]]))
    # Van Loan's exponential gives the exact transition and the noise that it gathers.
    block = expm(0.3 * np.block([[-drift, np.diag(noise**2)], [np.zeros((2, 2)), drift.T]]))
    move, x, covariance, total = block[2:, 2:].T, np.array([1.0, 0]), np.zeros((2, 2)), 0.0
    for row, y in enumerate(values):
        if row:
            x, covariance = move @ x, move @ covariance @ move.T + move @ block[:2, 2:]
        seen = ~np.isnan(y)
        h = np.array([[1, 0], [1, 1]])[seen]
        s, error = h @ covariance @ h.T + np.diag([0.04, 0.09])[seen][:, seen], y[seen] - h @ x
        total -= (error @ np.linalg.solve(s, error) + np.linalg.slogdet(2 * np.pi * s)[1]) / 2
        gain = covariance @ h.T @ np.linalg.inv(s)
        x, covariance = x + gain @ error, covariance - gain @ h @ covariance
    states, covariances, means, variances, corrections = (part[0, 0].numpy() for part in found)
    assert states[-1] == pytest.approx(x, abs=2e-3)
    assert covariances[0] == pytest.approx(covariance, rel=5e-3)

    def density(centres, squares):
        return -((values - centres) ** 2 / squares + np.log(2 * np.pi * squares)) / 2

    at_states = density(states @ [[1, 1], [0, 1]], np.array([0.04, 0.09]))
    assert np.nansum(density(means, variances)) == pytest.approx(total, rel=2e-3)
    assert np.nansum(at_states + corrections) == pytest.approx(total, rel=2e-3)
