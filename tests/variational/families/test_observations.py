"""Several observation sites, angles, rounding, correlated residuals, and what moved."""

import math
import re

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
from scipy import special, stats

import segflow
from segflow.numerics import rounding_step
from segflow.variational import PyroModel
from segflow_known_ode import KnownOde


@pytest.fixture(autouse=True)
def few_prior_draws(monkeypatch):
    monkeypatch.setattr("segflow.variational.pyro.program.PRIOR_DRAWS", 100)


def scores_of(model, values):
    trajectory = segflow.Trajectory(np.arange(len(values)), values)
    return segflow.load_model(model).scorer().prepare(trajectory)


def fits_of(model, values, *boundaries):
    edges = np.array([0, *boundaries, len(values)])
    return scores_of(model, values).fits(edges[:-1], edges[1:])


def walk(times, values):
    direction = pyro.sample("direction", dist.Uniform(-math.pi, math.pi))
    kappa = pyro.sample("kappa", dist.LogNormal(1.0, 1.0))
    pyro.sample("heading", dist.VonMises(direction, kappa), obs=values[:, 1])
    rate = pyro.sample("rate", dist.Gamma(2.0, 1.0))
    pyro.sample("step", dist.Gamma(3.0, rate), obs=values[:, 0])


def exact_kappa(angles):
    """The evidence and κ's 90% interval, by quadrature, with the direction integrated out."""
    grid, length = np.arange(1, 4000) / 100, abs(np.exp(1j * angles).sum())
    logs = np.log(special.i0e(grid * length)) + grid * length
    logs -= len(angles) * (np.log(math.tau * special.i0e(grid)) + grid)
    logs += stats.lognorm(1, scale=math.e).logpdf(grid)
    shares = special.softmax(logs).cumsum()
    return special.logsumexp(logs) - np.log(100), np.interp([0.05, 0.95], shares, grid)


def test_a_heading_at_the_cut_of_the_circle_beside_a_step_length():
    rng = np.random.default_rng(0)
    angles, steps = rng.vonmises(3.13, 6, 80), rng.gamma(3, 0.5, 80)
    scores = scores_of(walk, np.c_[steps, angles])
    whole = np.array([0]), np.array([80])
    evidence, interval = exact_kappa(angles)
    evidence += special.gammaln(242) - 242 * np.log(1 + steps.sum()) + np.log(steps**2 / 2).sum()
    assert scores(*whole)[0] == pytest.approx(evidence, abs=0.1)
    (fit,) = scores.fits(*whole)
    assert fit.parameters()["kappa"][1:] == pytest.approx(interval, rel=0.03) and not fit.misfits
    low, high = (x[0] for x in fit.band(np.zeros(1), 0.9))
    assert (low[0], high[0]) == pytest.approx(
        stats.gamma(3, scale=steps.mean() / 3).interval(0.9), rel=0.1
    )
    assert high[1] - low[1] == pytest.approx(2 * stats.vonmises(6.2).ppf(0.95), rel=0.05)
    assert np.cos(fit.predict(np.zeros(1))[0, 1] - stats.circmean(angles)) > 0.999


def test_a_direction_across_the_cut_has_not_moved():
    angles = np.random.default_rng(0).vonmises(0, 6, 30)
    angles -= stats.circmean(angles, math.pi, -math.pi)
    turned = np.r_[angles + 3.12, angles - 3.12]
    values = np.c_[np.repeat([1.0, 6.0], 30), (turned + math.pi) % math.tau - math.pi]
    before, after = fits_of(walk, values, 30)
    assert before.parameters()["direction"].mean > 3 > -3 > after.parameters()["direction"].mean
    assert re.fullmatch(r"rate down by 2\.\d \(2\.9\d* to 0\.5\d*\)", after.moves_since(before))


def cooling(**options):
    settings = {"noise": dist.LogNormal(-2.0, 1.0), "step": 1.0, "horizon": 100.0} | options
    return KnownOde(
        lambda time, state, parameters: (parameters[0] * (20 - state[0]),),
        parameters={"rate": dist.LogNormal(-3.0, 1.0)},
        start={"x": dist.Normal(22.0, 8.0)},
        **settings,
    )


def test_known_equations_may_observe_an_angle():
    model = cooling(noise=None, observe=lambda x, _: dist.VonMises(x[0] - 20 + math.pi, 25.0))
    values = np.random.default_rng(0).vonmises(math.pi + np.exp(-np.arange(40) / 5), 25)
    (fit,) = fits_of(model, values)
    low, high = fit.band(np.array([39.0]), 0.9)
    assert (high - low).item() == pytest.approx(2 * stats.vonmises(25).ppf(0.95), rel=0.1)
    assert not fit.misfits


def observing(*columns):
    def function(times, values):
        level = pyro.sample("level", dist.Normal(0.0, 1.0))
        for name, column in zip("abc", columns, strict=False):
            pyro.sample(name, dist.Normal(level, 1.0), obs=column(values))

    return function


def first(values):
    return values[:, 0]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (observing(first, first), r"channel 0 at \['a', 'b'\]"),
        (observing(first, lambda y: 0 * first(y)), "channel 1 at no site"),
        (observing(lambda y: y.sum(1), lambda y: 0 * first(y)), "'a'.*mixes channels"),
        (observing(lambda y: y, lambda y: 0 * first(y)), "'b'.*other than the values"),
        (observing(first, lambda y: y[:, 1] - y[:, 1].mean() / 2), "'b'.*later rows"),
    ],
)
def test_sites_must_observe_each_channel_once(function, message):
    with pytest.raises(segflow.SegflowError, match=message):
        scores_of(function, np.random.default_rng(0).normal(size=(20, 2)))


def level(times, values):
    mean = pyro.sample("level", dist.Normal(20.0, 5.0))
    pyro.sample("y", dist.Normal(mean, pyro.sample("noise(sd)", dist.HalfNormal(1.0))), obs=values)


@pytest.mark.parametrize("model", [level, cooling()])
def test_constant_rows_have_the_noise_of_their_rounding(model):
    noisy = np.random.default_rng(1).normal(20, 0.3, 40).round(1)
    fits = fits_of(model, np.r_[np.full(40, 20.0), noisy], 40)
    found = [fit.parameters()["noise(sd)"].mean for fit in fits]
    assert found == pytest.approx([0.1 / 12**0.5, noisy.std()], rel=0.12)
    assert not fits[0].misfits


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (np.array([1, 2, 1, 1, 2, 3, np.nan, 7]) / 16, 1 / 16),
        (np.repeat([20.3, 25.0], 9), 0.1),
        (np.full(9, 300.0), 1.0),
        (np.sin(np.arange(9)), 0.0),
    ],
)
def test_the_rounding_step(values, step):
    assert rounding_step(values) == pytest.approx(step)


def test_residuals_that_only_all_segments_together_show_to_be_correlated():
    white = np.random.default_rng(0).normal(0, 0.1, 301)
    cuts, plain = range(20, 300, 20), 20 + white[1:]
    assert not any(fit.misfits for fit in fits_of(cooling(), plain, 100, 200))
    fits = fits_of(cooling(), plain + 0.45 * white[:-1], *cuts)
    assert all("Give known equations diffusion" in fit.misfits[-1] for fit in fits)


@pytest.mark.parametrize("continuous", [False, True])
def test_what_changed_names_the_parameter_and_not_the_start(continuous):
    decayed = np.r_[0.02 * np.arange(20), 0.38 + 0.1 * np.arange(1, 21)]
    values = np.random.default_rng(1).normal(20 + 9 * np.exp(-decayed), 0.02)
    result = segflow.segment(values, model=cooling(noise=0.02, continuous=continuous))
    (words,) = result.what_changed
    numbers = re.fullmatch(r"rate up by (\S+) \((\S+) to (\S+)\)", words).groups()
    assert list(map(float, numbers)) == pytest.approx([0.08, 0.02, 0.1], abs=0.002)


def test_a_centred_hierarchy_keeps_its_modes_apart():
    """By quadrature, the log Bayes factors for sharing with the first are -35 and 6."""

    def hierarchy(times, values):
        mean = pyro.sample("mean", dist.Normal(0.0, 5.0))
        spread = pyro.sample("spread", dist.HalfNormal(1.0))
        with pyro.plate("channels", 5):
            levels = pyro.sample("levels", dist.Normal(mean, spread))
        pyro.sample("y", dist.Normal(levels, 1.0), obs=values)

    rng = np.random.default_rng(0)
    values = rng.normal(np.repeat([0, 1], 40)[:, None] + 0.3 * rng.normal(size=5), 1)
    modes = scores_of(PyroModel(hierarchy), values).modes(np.array([0, 40]), np.array([40, 80]))
    assert modes[0] != modes[1]
