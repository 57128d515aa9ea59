import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from scipy import stats
from scipy.special import gammaln

import segflow
from segflow.variational import PyroModel

STARTS, ENDS = np.array([0, 0, 35, 70]), np.array([100, 50, 45, 76])


def line(times, values):
    level = pyro.sample("level", dist.Normal(0.0, 3.0))
    slope = pyro.sample("slope", dist.Normal(0.2 * level, 1.0))
    pyro.deterministic("double", 2 * slope)
    with pyro.plate("rows", len(times)):
        pyro.sample("y", dist.Normal(level + slope * times, 0.3), obs=values)


def counts(times, values):
    pyro.sample("y", dist.Poisson(pyro.sample("rate", dist.Gamma(2.0, 0.2))), obs=values)


def unknown_noise(times, values):
    precision = pyro.sample("precision", dist.Gamma(3.0, 1.0))
    level = pyro.sample("level", dist.Normal(0.0, 3 * precision.rsqrt()))
    pyro.sample("y", dist.Normal(level, precision.rsqrt()), obs=values)


def line_evidence(times, values):
    level = 3 * (1 + 0.2 * times)
    covariance = np.outer(level, level) + np.outer(times, times) + 0.09 * np.eye(len(times))
    return stats.multivariate_normal(cov=covariance).logpdf(values)


def counts_evidence(times, values):
    shape, rate = 2 + values.sum(), 0.2 + len(values)
    return 2 * np.log(0.2) + gammaln(shape) - shape * np.log(rate) - gammaln(values + 1).sum()


def noise_evidence(times, values):
    return stats.multivariate_t(shape=(9 + np.eye(len(values))) / 3, df=6).logpdf(values)


class ClosedForm(segflow.SegmentScorer):
    min_size = 5

    def __init__(self, evidence):
        self.evidence = evidence

    def prepare(self, trajectory):
        times, values = trajectory.times, trajectory.values[:, 0]
        return lambda starts, ends: [
            self.evidence(times[s:e] - times[s], values[s:e])
            for s, e in zip(starts, ends, strict=True)
        ]


@pytest.mark.parametrize(
    ("function", "evidence", "draw"),
    [
        (line, line_evidence, lambda rng, after: rng.normal(2 * after, 0.3)),
        (counts, counts_evidence, lambda rng, after: rng.poisson(3 + 12 * after)),
        (unknown_noise, noise_evidence, lambda rng, after: rng.normal(3 * after, 0.6)),
    ],
)
def test_the_generic_path_matches_a_closed_form(function, evidence, draw):
    rng = np.random.default_rng(0)
    trajectory = segflow.Trajectory(
        np.sort(rng.uniform(0, 5, 100)), draw(rng, np.arange(100) >= 53)
    )
    model, exact = PyroModel(function), ClosedForm(evidence)
    found = model.scorer().prepare(trajectory)(STARTS, ENDS)
    assert found == pytest.approx(exact.prepare(trajectory)(STARTS, ENDS), abs=0.1)
    generic = segflow.segment(trajectory, model=model).changepoints
    assert (
        generic
        == segflow.segment(trajectory, scorer=exact, penalty=np.log(100)).changepoints
        == [53]
    )


def test_the_posterior_of_a_constrained_parameter():
    values = np.random.default_rng(0).poisson(6, 40)
    result = segflow.segment(values, model=PyroModel(counts))
    posterior = stats.gamma(2 + values.sum(), scale=1 / 40.2)
    expected = (posterior.mean(), *posterior.interval(0.9))
    assert result.segments[0].parameters["rate"] == pytest.approx(expected, rel=0.03)
    assert result.deviation([50])[0] == pytest.approx(posterior.mean() ** 0.5, rel=0.05)


def test_several_channels_with_gaps_and_vector_sites(steps):
    def levels(times, values):
        level = pyro.sample("level", dist.Normal(0.0, 4.0).expand([2]).to_event(1))
        pyro.sample("y", dist.Normal(level.expand(len(times), 2), 0.2).to_event(2), obs=values)

    values = np.c_[steps, -steps[::-1]]
    values[::3, 0] = np.nan
    before = (torch.get_default_dtype(), torch.distributions.Distribution._validate_args)
    result = segflow.segment(values, model=PyroModel(levels))
    assert result.changepoints == [40, 90]
    assert result.segments[1].parameters["level[1]"].mean == pytest.approx(-4, abs=0.1)
    assert (torch.get_default_dtype(), torch.distributions.Distribution._validate_args) == before


def observe(mean, values):
    pyro.sample("y", dist.Normal(mean, 1.0), obs=values)


def level():
    return pyro.sample("level", dist.Normal(0.0, 1.0))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, y: observe(pyro.sample("coin", dist.Bernoulli(0.5)), y), "'coin'.*discrete"),
        (lambda t, y: observe(level() + pyro.param("w", torch.ones(())), y), "'w'.*pyro.param"),
        (lambda t, y: observe(pyro.sample("walk", dist.Normal(t, 1.0)), y), "'walk'.*every row"),
        (lambda t, y: level(), "no observation site"),
        (lambda t, y: observe(0.0, y), "0 latent values"),
        (lambda t, y: observe(level() + level(), y), "'level'.*twice"),
        (lambda t, y: observe(1.0 if level() > 0 else 0.0, y), "after site 'level'.*torch.where"),
        (lambda t, y: observe(level() * (t - t.mean()), y), "'y'.*later rows"),
        (lambda t, y: observe(level() * torch.ones(3), y), r"'y'.*shape \(3,\)"),
        (lambda t, y: (observe(level(), y), pyro.factor("more", 0.0 * t)), "'more'.*pyro.factor"),
        (counts, "'y'.*cannot give the value 0.5"),
    ],
)
def test_an_unsupported_model_names_the_site(function, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.segment(np.full(20, 0.5), model=PyroModel(function))
    assert not list(pyro.get_param_store())
