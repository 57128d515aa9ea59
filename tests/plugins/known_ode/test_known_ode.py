import functools
import math
import pickle

import numpy as np
import pandas as pd
import pyro.distributions as dist
import pytest
import torch
from scipy import stats
from scipy.integrate import solve_ivp

import segflow
from segflow_known_ode import KnownOde
from segflow_known_ode.priors import Priors

UNMEASURED = {"noise": None, "observed": None}
SPEED = 1.0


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


@pytest.mark.parametrize(
    "prior", [dist.LogNormal(1.0, 0.5), dist.Normal(2.0, 3.0), dist.Gamma(3.0, 2.0)]
)
def test_a_prior_keeps_its_mass_and_mean_in_latent_space(prior):
    grid = torch.linspace(-12, 12, 2401, dtype=torch.float64)
    priors = Priors({"x": prior})
    values, mass = (
        priors.values(grid[:, None]),
        priors.log_densities(grid[:, None])[:, 0].exp() * 0.01,
    )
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
    result = segflow.segment(values, np.r_[own, own + 4], model=spring(solver="torch"))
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
        ({"rates": lambda t, x, p: (x[1], math.sin(x[0]))}, "torch.exp"),
        ({"rates": lambda t, x, p: (x[1], 1e9 + x[1] ** 2)}, "diverges.*lower step from 0.2"),
        ({"rates": lambda t, x, p, u: (x[1], u[0])}, "take inputs, but none"),
        ({"noise": None}, "or give observe"),
        ({"observe": lambda x, p: dist.Poisson(x[0])}, "in place of noise"),
        ({"observe": lambda x, p: x[0], **UNMEASURED}, "return a Pyro distribution"),
        (
            {"observe": lambda x, p: dist.LogNormal(x[0], 1.0), **UNMEASURED},
            "cannot give the value 0",
        ),
        ({"shared": ["stifness"]}, "stifness.*Choose from"),
        ({"shared": ["stiffness", "noise"], "continuous": True}, "all are shared"),
        ({"diffusion": [0.1]}, "one for each"),
        ({"diffusion": dist.Normal(0.0, 1.0)}, "positive prior"),
        ({"horizon": 0.5}, "further than the model's horizon"),
    ],
)
def test_mistakes_are_explained(changes, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.segment(np.zeros(20), model=spring(**changes), device="cpu")


def decay(time, state, parameters, scale=1.0):
    return (-scale * SPEED * parameters[0] * state[0],)


def decaying(rates=decay, **changes):
    priors = {
        "parameters": {"rate": dist.LogNormal(-2.0, 1.0)},
        "start": {"size": dist.LogNormal(2.0, 1.0)},
    }
    return KnownOde(rates, **priors | {"noise": 0.01, "step": 1.0, "horizon": 30.0} | changes)


def rate_of(model, *arguments, **options):
    values = 8 * np.exp(-0.2 * np.arange(20))
    result = segflow.segment(values, *arguments, model=model, searcher="pelt:changes=0", **options)
    return result.segments[0].parameters["rate"].mean


def test_compiled_equations_see_the_present_globals_and_partials(monkeypatch):
    model = decaying(compiled=True)
    assert rate_of(model) == pytest.approx(0.2, rel=0.01)
    monkeypatch.setitem(globals(), "SPEED", 2.0)
    assert rate_of(model) == pytest.approx(0.1, rel=0.01)
    assert rate_of(decaying(functools.partial(decay, scale=0.25), compiled=True)) == pytest.approx(
        0.4, rel=0.01
    )


def test_equations_that_cannot_be_traced_are_solved_in_torch_with_a_warning():
    model = decaying(lambda t, x, p: (-torch.special.xlogy(p[0] * x[0], math.e),))
    with pytest.warns(UserWarning, match="cannot be compiled .it uses xlogy"):
        assert rate_of(model) == pytest.approx(0.2, rel=0.01)


def test_dates_need_the_models_unit():
    days = pd.date_range("2024-01-01", periods=20)
    with pytest.raises(segflow.SegflowError, match=r"86400 apart.*time_unit='D'"):
        rate_of(decaying(), days)
    assert rate_of(decaying(), days, time_unit="D") == pytest.approx(0.2, rel=0.01)


def counted(state, parameters):
    return dist.Poisson(50 * state[0]), dist.LogNormal(state[0].log(), parameters[1])


def test_observe_gives_each_channel_its_own_distribution_and_band():
    rng, sizes = np.random.default_rng(0), 8 * np.exp(-0.15 * np.arange(45))
    values = np.c_[rng.poisson(50 * sizes), rng.lognormal(np.log(sizes), 0.5)][:40]
    parameters = {"rate": dist.LogNormal(-2.0, 1.0), "error": dist.LogNormal(-1.0, 1.0)}
    result = segflow.segment(
        values, model=decaying(parameters=parameters, observe=counted, noise=None)
    )
    assert result.changepoints == [] and result.segments[0].parameters[
        "error"
    ].mean == pytest.approx(0.5, abs=0.1)
    assert result.states([-3, 10, 44])[:, 0] == pytest.approx(
        [8 * np.exp(0.45), *sizes[[10, 44]]], rel=0.12
    )
    low, high = (side[0] for side in pickle.loads(pickle.dumps(result)).band([38]))
    assert (low[0], high[0]) == stats.poisson(result.predict([38])[0, 0]).interval(0.9)
    assert [low[1], high[1]] == pytest.approx(
        stats.lognorm(0.5, scale=sizes[38]).interval(0.9), rel=0.2
    )


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("diffusion", [None, 0.05])
def test_observing_a_normal_distribution_is_the_same_as_noise(axis, diffusion):
    def observe(state, parameters):
        return dist.Normal(torch.stack([state[0], state[1]], axis), 0.3)

    times = np.arange(30) / 10
    trajectory = segflow.Trajectory(times, np.c_[np.cos(2 * times), -2 * np.sin(2 * times)])
    models = (
        spring(diffusion=diffusion, observed=None, **x)
        for x in ({"noise": 0.3}, {"noise": None, "observe": observe})
    )
    one, other = (
        x.scorer().prepare(trajectory)(np.array([0, 9]), np.array([30, 20])) for x in models
    )
    assert one == pytest.approx(other, abs=0.05)


def test_the_horizon_forces_no_cut_in_a_short_series():
    assert segflow.segment(8 * np.exp(-0.1 * np.arange(40)), model=decaying()).changepoints == []


def test_a_curve_runs_backwards_past_its_start_unless_it_is_stiff():
    trajectory = segflow.Trajectory(np.arange(20), np.ones(20))
    family = decaying(parameters={"rate": 0.1}).family(trajectory)
    times = torch.tensor([[4.0, 0.0, -3.0, -3.0]], dtype=torch.float64)
    _, found = family.evaluate(times.new_zeros(1, 1, 1), times, times[..., None])
    assert found.centre.ravel().numpy() == pytest.approx(
        np.exp(2 - 0.1 * times[0].numpy()), rel=1e-4
    )
    assert (
        family.runs_backwards
        and not decaying(parameters={"rate": 1e3}).family(trajectory).runs_backwards
    )
