import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from scipy import stats
from scipy.special import logsumexp

import segflow
from segflow.variational import PyroModel
from segflow.variational.clustering.agglomerative import share

ROWS, NOISE = 20, 0.3
TIMES = np.arange(ROWS) / 10


def modes_of(model, pieces):
    values = np.concatenate(pieces)
    scores = model.scorer().prepare(segflow.Trajectory(np.arange(len(values)) / 10, values))
    bounds = np.cumsum([0, *map(len, pieces)])
    return scores.modes(bounds[:-1], bounds[1:])


def same_modes(found, truth):
    return np.array_equal(np.equal.outer(found, found), np.equal.outer(truth, truth))


@pytest.fixture
def log_bayes_factors(monkeypatch):
    """Of sharing, for two pieces: from their own posteriors, and from their joint fit."""

    monkeypatch.setattr(
        "segflow.variational.families.scores.group",
        lambda posteriors: logsumexp(share(*posteriors).log_weights),
    )
    monkeypatch.setattr(
        "segflow.variational.refinement.scores.reassign",
        lambda first, lengths, positions, refit, gaussians: [first, *refit(np.array([[0, 1]]))],
    )
    return modes_of


def line(times, values):
    level = pyro.sample("level", dist.Normal(0.0, 3.0))
    slope = pyro.sample("slope", dist.Normal(0.0, 2.0))
    pyro.sample("y", dist.Normal(level + slope * times, NOISE), obs=values)


@pytest.mark.parametrize("start", [[], ["level"], ["slope"]])
@pytest.mark.parametrize("second", [(1.0, 2.0), (1.3, 1.6), (3.0, 2.0)])
def test_the_evidence_for_sharing_is_that_of_a_linear_gaussian_model(
    start, second, log_bayes_factors
):
    rng = np.random.default_rng(0)
    pieces = [rng.normal(level + slope * TIMES, NOISE) for level, slope in ((1.0, 2.0), second)]
    parts = {"level": np.full((ROWS, ROWS), 3.0**2), "slope": 2.0**2 * np.outer(TIMES, TIMES)}
    within = sum(parts.values()) + NOISE**2 * np.eye(ROWS)
    between = sum(part for name, part in parts.items() if name not in start)
    shared, separate = (
        stats.multivariate_normal(cov=np.block([[within, x], [x, within]])).logpdf(np.ravel(pieces))
        for x in (between, 0 * between)
    )
    found = log_bayes_factors(PyroModel(line, start=start), pieces)
    assert found == pytest.approx([shared - separate] * 2, abs=0.1, rel=0.005)


@pytest.mark.parametrize(("count", "effect"), [(30, 1e-3), (8, 0.08)])
def test_parameters_that_the_data_leave_open_do_not_count_against_sharing(
    count, effect, log_bayes_factors
):
    ripples = effect * np.cos(np.outer(TIMES, np.arange(count)))

    def rippled(times, values):
        sizes = pyro.sample("sizes", dist.Normal(0.0, 1.0).expand([count]).to_event(1))
        mean = effect * torch.cos(times[:, None] * torch.arange(count)) @ sizes
        pyro.sample("y", dist.Normal(mean, NOISE), obs=values)

    pieces = np.random.default_rng(0).normal(0.4, NOISE, (2, ROWS))
    between = ripples @ ripples.T
    within = between + NOISE**2 * np.eye(ROWS)
    shared, separate = (
        stats.multivariate_normal(cov=np.block([[within, x], [x, within]])).logpdf(pieces.ravel())
        for x in (between, 0 * between)
    )
    found = log_bayes_factors(PyroModel(rippled), pieces)
    assert found == pytest.approx([shared - separate] * 2, abs=0.3)


def test_a_heavy_tailed_prior_is_not_taken_for_a_normal_one(log_bayes_factors):
    def level(times, values):
        pyro.sample("y", dist.Normal(pyro.sample("x", dist.Cauchy(0.0, 1.0)), NOISE), obs=values)

    pieces = np.random.default_rng(1).normal([[40.0], [40.5]], NOISE, (2, ROWS))
    grid, step = np.linspace(38, 42, 4001, retstep=True)
    first, second, both = (
        logsumexp(stats.cauchy.logpdf(grid) + stats.norm.logpdf(x[:, None], grid, NOISE).sum(0))
        for x in (*pieces, pieces.ravel())
    )
    exact = both - first - second - np.log(step)
    assert log_bayes_factors(PyroModel(level), pieces) == pytest.approx([exact] * 2, abs=0.2)


def wave(times, values):
    amplitude = pyro.sample("amplitude", dist.Normal(0.0, 5.0))
    frequency = pyro.sample("frequency", dist.Uniform(2.0, 4.0))
    phase = pyro.sample("phase", dist.Normal(0.0, 3.0))
    pyro.sample(
        "y", dist.Normal(amplitude * torch.sin(frequency * times + phase), 0.05), obs=values
    )


def test_a_wave_returns_at_any_phase_only_if_its_phase_is_named_as_its_start():
    rng = np.random.default_rng(0)
    waves = [(3, 2.5, 0.2), (6, 3.0, 1.0), (3, 2.5, 3.3), (3, 2.8, 0.2), (6, 3.0, 4.5)]
    pieces = [rng.normal(a * np.sin(w * np.arange(40) / 10 + p), 0.05) for a, w, p in waves]
    assert modes_of(PyroModel(wave, start="phase"), pieces) == [0, 1, 0, 3, 1]
    assert modes_of(PyroModel(wave), [pieces[0], waves[0][0] * np.cos(2.5 * TIMES)]) == [0, 1]


def product(times, values):
    factors = pyro.sample("factors", dist.Normal(0.0, 2.0).expand([2]).to_event(1))
    pyro.sample("y", dist.Normal(factors[0] * factors[1], 0.1), obs=values)


def test_curved_posteriors_whose_gaussians_cross_are_kept_apart():
    pieces = np.random.default_rng(0).normal([[1], [4], [1], [-3], [4]], 0.1, (5, ROWS))
    assert modes_of(PyroModel(product), pieces) == [0, 1, 0, 3, 1]


def test_curved_posteriors_are_one_mode_though_their_gaussians_form_several_groups():
    truth = [0, 1, 0, 3, 1] * 10
    levels = np.array([1, 4, np.nan, -3])[truth, None]
    pieces = np.random.default_rng(2).normal(levels, 0.1, (len(truth), ROWS))
    assert same_modes(modes_of(PyroModel(product), pieces), truth)


def test_many_segments_tell_apart_regimes_that_two_cannot():
    def level(times, values):
        sites = pyro.sample("x", dist.Normal(0.0, 1e4).expand([2]).to_event(1))
        pyro.sample("y", dist.Normal(sites[0] + sites[1] * (times - 0.95), NOISE), obs=values)

    truth = np.arange(40) % 2
    levels = 6.5 * NOISE / ROWS**0.5 * truth[:, None]
    pieces = np.random.default_rng(0).normal(levels, NOISE, (len(truth), ROWS))
    assert modes_of(PyroModel(level), pieces[:2]) == [0, 0]
    assert same_modes(modes_of(PyroModel(level), pieces), truth)


def test_segments_that_differ_only_in_their_start_are_one_mode():
    assert modes_of(PyroModel(line, start=["level", "slope"]), [TIMES, -TIMES]) == [0, 0]


def test_a_start_that_is_no_site_is_refused():
    with pytest.raises(segflow.SegflowError, match=r"\['levl'\].*Choose from \['level', 'slope'\]"):
        segflow.segment(TIMES, model=PyroModel(line, start=["levl"]))
