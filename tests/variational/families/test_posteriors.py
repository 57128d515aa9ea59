"""Reported posteriors, against quadrature and closed forms."""

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
from scipy import stats

import segflow
from segflow.variational import PyroModel


@pytest.mark.parametrize("noise", [0.3, 0.03])
def test_a_curved_ridge_gets_its_whole_length(noise):
    def product(times, values):
        rate, share = (
            pyro.sample("rate", dist.LogNormal(0.0, 1.0)),
            pyro.sample("share", dist.Uniform(0.0, 1.0)),
        )
        pyro.sample("y", dist.Normal(rate * share, noise), obs=values)

    values = np.random.default_rng(0).normal(0.8, noise, 30)
    result = segflow.segment(values, model=product, searcher="pelt:changes=0")
    rates, error = np.geomspace(0.05, 200, 20_000), noise / 30**0.5
    # The uniform share integrates to a difference of normal distribution functions.
    likelihood = (
        stats.norm.cdf(rates, values.mean(), error) - stats.norm.cdf(0, values.mean(), error)
    ) / rates
    mass = np.cumsum(stats.norm.pdf(np.log(rates)) * likelihood)
    expected = np.interp([0.05, 0.95], mass / mass[-1], rates)
    assert result.segments[0].parameters["rate"][1:] == pytest.approx(expected, rel=0.12)
    assert not result.warnings


def flight(times, values):
    height, speed = (pyro.sample(x, dist.Normal(0.0, 10.0)) for x in ("height", "speed"))
    gravity = pyro.sample("gravity", dist.Normal(8.0, 4.0))
    pyro.sample("y", dist.Normal(height + speed * times - gravity * times**2 / 2, 0.05), obs=values)


def bounces(gravities):
    times = [np.arange(rows) / 25 for rows in (40, 30, 20)]
    curves = [g * x * (x[-1] - x) / 2 for g, x in zip(gravities, times, strict=True)]
    return times, np.random.default_rng(0).normal(np.concatenate(curves), 0.05)


def test_a_shared_parameter_has_the_posterior_of_one_regression_on_all_segments():
    _, values = bounces([9.8] * 3)
    result = segflow.segment(values, np.arange(90) / 25, model=PyroModel(flight, shared="gravity"))
    assert result.changepoints == pytest.approx([40, 70], abs=1)
    labels = np.searchsorted(result.changepoints, np.arange(90), "right")
    elapsed = (np.arange(90) - np.r_[0, result.changepoints][labels]) / 25
    own = np.eye(3)[labels]
    design = np.c_[-(elapsed**2) / 2, own, own * elapsed[:, None]]
    prior = np.diag(1 / np.square([4.0] + [10.0] * 6))
    covariance = np.linalg.inv(prior + design.T @ design / 0.05**2)
    means = covariance @ (design.T @ values / 0.05**2 + prior[:, 0] * 8)
    reach = 1.645 * np.sqrt(np.diag(covariance))
    found = [x.parameters for x in result.segments]
    assert found[0]["gravity"] == found[2]["gravity"]
    for estimate, k in ((found[0]["gravity"], 0), (found[2]["speed"], 6), (found[1]["height"], 2)):
        expected = means[k] + reach[k] * np.array([0, -1, 1])
        assert estimate == pytest.approx(expected, abs=0.2 * reach[k])


def test_a_shared_parameter_that_does_change_is_warned_of():
    _, values = bounces([9.8, 9.8, 14.0])
    with pytest.warns(segflow.MisfitWarning, match="shared parameters would fit much better"):
        segflow.segment(values, np.arange(90) / 25, model=PyroModel(flight, shared=["gravity"]))


def nested(times, values):
    level = pyro.sample("level", dist.Normal(0.0, 1.0))
    pyro.sample("y", dist.Normal(pyro.sample("inner", dist.Normal(level, 1.0)), 1.0), obs=values)


@pytest.mark.parametrize(
    ("shared", "message"),
    [
        (["levl"], "does not sample"),
        (["inner"], "'inner'.*prior depends"),
        (["level", "inner"], "nothing could change"),
    ],
)
def test_what_cannot_be_shared_is_refused(shared, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.segment(np.zeros(20), model=PyroModel(nested, shared=shared))


def test_counts_that_vary_more_than_the_model_allows_are_warned_of():
    def arrivals(times, values):
        pyro.sample("y", dist.Poisson(pyro.sample("rate", dist.Gamma(2.0, 0.05))), obs=values)

    rng = np.random.default_rng(0)
    with pytest.warns(segflow.MisfitWarning, match="residuals"):
        segflow.segment(rng.poisson(rng.gamma(8, 5, 200)), model=arrivals)
