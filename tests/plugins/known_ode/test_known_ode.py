import numpy as np
import pyro.distributions as dist
import pytest
import torch
from scipy.integrate import solve_ivp

import segflow
from segflow_known_ode import KnownOde
from segflow_known_ode.priors import Priors
from segflow_known_ode.solvers import solve_compiled, solve_in_torch


def forced_spring(time, state, parameters):
    return state[1], 0.3 * time - parameters[0] * state[0]


def spring(**changes):
    settings = {
        "parameters": {"stiffness": dist.Uniform(1.0, 9.0)},
        "start": {"position": dist.Normal(0.0, 2.0), "speed": dist.Normal(0.0, 3.0)},
        "noise": dist.LogNormal(-3.0, 1.0),
        "observed": ["position"],
        "step": 0.2,
        "horizon": 5.0,
    }
    return KnownOde(changes.pop("rates", forced_spring), **settings | changes)


@pytest.mark.parametrize("solve", [solve_in_torch, solve_compiled])
@pytest.mark.parametrize("step", [0.05, -0.05])
def test_both_solvers_agree_with_scipy(solve, step):
    positions = np.sort(np.random.default_rng(0).uniform(0, 60, 20))
    inputs = (torch.tensor(x, dtype=torch.float64) for x in ([[[1, 0]]], [[[4]]], positions[None]))
    expected = solve_ivp(
        forced_spring,
        (0, 60 * step),
        [1, 0],
        t_eval=positions * step,
        args=([4],),
        rtol=1e-9,
        atol=1e-9,
    )
    assert solve(forced_spring, *inputs, step)[0, 0].numpy() == pytest.approx(
        expected.y.T, abs=1e-4
    )


@pytest.mark.parametrize("step", [0.2, -0.2])
def test_the_compiled_solver_matches_its_reference(step):
    rng = np.random.default_rng(0)
    start, stiffness = rng.normal(size=(2, 3, 2)), rng.uniform(1, 9, (2, 3, 1))
    positions = np.sort(rng.uniform(0, [[10], [30]], (2, 20)))
    inputs = (forced_spring, *map(torch.from_numpy, (start, stiffness, positions)), step)
    torch.testing.assert_close(solve_compiled(*inputs), solve_in_torch(*inputs))


@pytest.mark.parametrize(
    "prior", [dist.LogNormal(1.0, 0.5), dist.Normal(2.0, 3.0), dist.Gamma(3.0, 2.0)]
)
def test_a_prior_keeps_its_mass_and_mean_in_latent_space(prior):
    grid = torch.linspace(-12, 12, 2401, dtype=torch.float64)
    values, density = Priors({"x": prior}).constrain(grid[:, None])
    mass = density.exp() * 0.01
    assert [float(mass.sum()), float(mass @ values[:, 0])] == pytest.approx(
        [1, float(prior.mean)], rel=1e-4
    )


def test_a_hidden_state_and_unknown_noise_on_torchdiffeq():
    own = np.linspace(0, 3.9, 40)
    paths = (
        solve_ivp(forced_spring, (0, 4), start, t_eval=own, args=([stiffness],), rtol=1e-8).y[0]
        for stiffness, start in ((2, [1, 0]), (7, [-1, 2]))
    )
    values = np.concatenate(list(paths)) + np.random.default_rng(0).normal(0, 0.05, 80)
    result = segflow.segment(values, np.r_[own, own + 4], model=spring())
    assert result.changepoints == [40]
    found = [piece.parameters for piece in result.segments]
    assert [x["stiffness"].mean for x in found] == pytest.approx([2, 7], abs=0.15)
    assert [x["noise(sd)"].mean for x in found] == pytest.approx([0.05, 0.05], abs=0.015)


def test_lotka_volterra_coefficients_are_recovered():
    (example,) = segflow.create("dataset", "lv-jump:changes=1").examples("validation", 1)
    result = segflow.segment(example.values, example.times, model="lotka-volterra-ode")
    assert result.changepoints == example.changepoints
    for piece, truth in zip(result.segments, example.parameters, strict=True):
        assert piece.effective_samples > 15
        for name, value in truth.items():
            mean, low, high = piece.parameters[name]
            assert low < mean < high and abs(mean - value) < 1.5 * (high - low) < 0.1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rates": lambda t, x, p: (x[0],)}, "1 derivative.*2 state"),
        ({"rates": lambda x: x}, r"\(time, state, parameters\)"),
        ({"observed": ["height"]}, "height"),
        ({"parameters": {"k": dist.Poisson(1.0)}}, "'k'.*continuous"),
        ({"step": 1e-9}, "step"),
        ({"rates": lambda t, x, p: (x[1], torch.sin(x[0])), "compiled": True}, "compiled=False"),
    ],
)
def test_mistakes_are_explained(changes, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.segment(np.zeros(20), model=spring(**changes), device="cpu")
