"""Each kind of evidence against a closed form, quadrature or brute force."""

from itertools import combinations, pairwise, product

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.signal import lfilter
from scipy.special import logsumexp

from segflow_bayes.auto.likelihoods import autoregression
from segflow_bayes.auto.likelihoods.conjugate import ConjugateScore
from segflow_bayes.auto.likelihoods.random_walk import LARGEST_RATIO, RATIOS, walk_evidence
from segflow_bayes.auto.likelihoods.regression import Regression
from segflow_bayes.auto.multivariate.sparse_changes import ScoreComponent, SparseScore
from segflow_bayes.auto.noise.ar_p import fit_ar_p
from segflow_bayes.auto.noise.gaussianisation import gaussianise
from segflow_bayes.auto.priors import OWN_NOISE_DOF
from segflow_bayes.auto.search import find_edges
from segflow_bayes.common.ar1 import AR1, gaps_of
from segflow_bayes.common.least_squares import SegmentPriors


def one(score, start, end):
    return score(np.array([start]), np.array([end]))[0]


def white_levels(values):
    times = np.arange(len(values), dtype=float)
    return Regression(times, values, (), AR1(0.0, gaps_of(times)), 1.0, 1e6)


@pytest.mark.parametrize("own_noise", [False, True])
def test_a_level_under_correlated_noise_matches_quadrature(own_noise):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(0.6, 1.6, 120))
    values = 2 * rng.normal(size=120) + 30 * (np.arange(120) >= 70)
    priors = SegmentPriors(slope=60.0, noise=-60.0 if own_noise else 60.0)
    score = Regression(times, values, (), AR1(0.4, gaps_of(times)), 2.0, 1e7, priors)
    own = slice(75, 115)
    covariance = 4 * 0.4 ** np.abs(times[own, None] - times[own])
    noise = stats.multivariate_t(shape=covariance, df=OWN_NOISE_DOF if own_noise else 1e7)
    levels = np.linspace(20, 40, 801)
    terms = noise.logpdf(values[own] - levels[:, None])
    terms += stats.cauchy(np.median(values), values.std()).logpdf(levels)
    assert one(score, 75, 115) == pytest.approx(logsumexp(terms) + np.log(0.025), abs=0.02)


def test_a_slope_matches_quadrature():
    times = np.arange(60.0)
    values = 0.4 * times + np.random.default_rng(0).normal(size=60)
    priors = SegmentPriors(slope=-60.0, noise=60.0)
    score = Regression(times, values, (), AR1(0.0, gaps_of(times)), 1.0, 1e7, priors)
    levels, slopes = np.meshgrid(np.linspace(14, 18, 201), np.linspace(0.2, 0.6, 201))
    lines = levels[..., None] + slopes[..., None] * (times[20:] - times[20:].mean())
    terms = stats.norm.logpdf(values[20:] - lines).sum(axis=-1)
    terms += stats.cauchy(np.median(values), values.std()).logpdf(levels)
    terms += stats.cauchy(0, values.std() / 39).logpdf(slopes)
    assert one(score, 20, 60) == pytest.approx(logsumexp(terms) + np.log(0.02 * 0.002), abs=0.02)


def test_counts_match_quadrature_over_the_rate():
    rng = np.random.default_rng(0)
    expected = rng.uniform(1, 3, (30, 1))
    events = rng.poisson(1.5 * expected).astype(float)

    def ratio(rate):
        each = stats.poisson.logpmf(events, rate * expected) - stats.poisson.logpmf(
            events, expected
        )
        return np.exp(each[5:25].sum()) * stats.gamma(0.5, scale=2).pdf(rate)

    found = one(ConjugateScore(events, expected, 1.0), 5, 25)
    assert found == pytest.approx(np.log(integrate.quad(ratio, 0, 6)[0]))


def test_states_match_the_dirichlet_multinomial():
    events = np.eye(3)[np.random.default_rng(0).choice(3, 40)]
    shares, counts = np.array([0.6, 0.3, 0.1]), events.sum(axis=0)
    expected = stats.dirichlet_multinomial.logpmf(counts, 1.5 * shares, 40)
    expected -= stats.multinomial.logpmf(counts, 40, shares)
    assert one(ConjugateScore(events, np.tile(shares, (40, 1)), 1.0), 0, 40) == pytest.approx(
        expected
    )


def test_an_autoregression_gains_what_a_multivariate_t_does(monkeypatch):
    monkeypatch.setattr(autoregression, "ORDERS", (2,))
    values = lfilter([1], [1, -1.2, 0.6], np.random.default_rng(0).normal(size=200))
    values = (values - values.mean()) / values.std()
    score = autoregression.Autoregression(values)

    def density(end):
        design = np.c_[np.ones(end - 52), values[51 : end - 1], values[50 : end - 2]]
        shape = design * [1, 0.25, 0.25] @ design.T + score._variance * np.eye(end - 52)
        return stats.multivariate_t(shape=shape, df=3).logpdf(values[52:end])

    gained = one(score, 50, 150) - one(score, 50, 90)
    assert gained == pytest.approx(density(150) - density(90), abs=0.15)


def test_a_walk_matches_the_density_of_its_steps():
    values = np.random.default_rng(0).normal(size=40).cumsum()
    steps, terms = np.diff(values), []
    for ratio in np.geomspace(10 / 40**2, LARGEST_RATIO, RATIOS):
        shape = (2 + ratio) * np.eye(39) - np.eye(39, k=1) - np.eye(39, k=-1)
        scale = steps @ np.linalg.solve(shape, steps) / 39
        terms.append(stats.multivariate_normal(cov=scale * shape).logpdf(steps))
    # The level's prior is a Cauchy's height, about the mean.
    expected = logsumexp(terms) - np.log(RATIOS) + stats.cauchy(0, values.std()).logpdf(0)
    assert walk_evidence(values) == pytest.approx(expected)


def test_long_memory_recovers_the_shocks_and_the_sum_of_the_lags():
    shocks = np.random.default_rng(0).normal(size=5000)
    found = fit_ar_p(lfilter([1], [1, -1.3, 0.6], shocks))
    assert found.correlation == pytest.approx(0.7, abs=0.02)
    assert np.corrcoef(found.innovations, shocks)[0, 1] > 0.999
    assert fit_ar_p(lfilter([1], [1, -0.6], shocks)) is None


@pytest.mark.parametrize("law", [stats.expon(), stats.t(2), stats.uniform()])
def test_noise_is_made_normal_in_its_own_order(law):
    values = law.rvs(2000, random_state=0)
    normal, _ = gaussianise((values - values.mean()) / values.std())
    assert stats.shapiro(normal).pvalue > 0.01
    assert stats.spearmanr(values, normal).statistic == pytest.approx(1)


def test_normal_noise_is_left_alone():
    assert gaussianise(np.random.default_rng(0).normal(size=2000)) is None


def test_the_sparse_score_sums_over_every_set_of_changed_strands():
    rng, rows = np.random.default_rng(0), np.arange(60)
    scores = [white_levels(rng.normal(size=60) + 2 * k * (rows >= 30)) for k in (0, 0, 0.4)]
    sparse = SparseScore([ScoreComponent(rows, x, np.array([0, 60]), (0,)) for x in scores], 60)
    cases = [(one(x, 0, 60) - one(x, 0, 30), one(x, 30, 60)) for x in scores]
    terms = [sum(fresh for _, fresh in cases)]
    for chance, chosen in product([1 / 3, 3**-0.5], list(product([0, 1], repeat=3))[1:]):
        prior = np.prod([chance if x else 1 - chance for x in chosen]) / (1 - (1 - chance) ** 3)
        terms.append(np.log(prior) + sum(case[x] for case, x in zip(cases, chosen, strict=True)))
    assert one(sparse, 30, 60) == pytest.approx(logsumexp(terms) - np.log(3))


@pytest.mark.parametrize("seed", range(8))
def test_the_quick_search_finds_the_best_of_all_splits_with_few_cuts(seed):
    rng = np.random.default_rng(seed)
    cuts = np.sort(rng.choice(np.arange(4, 28, 4), 2, replace=False))
    score = white_levels(np.repeat([0, 6, 1], np.diff([0, *cuts, 30])) + rng.normal(size=30))
    table = {pair: one(score, *pair) for pair in combinations(range(31), 2) if np.diff(pair) > 1}
    splits = [(0, *x, 30) for count in range(4) for x in combinations(range(2, 29), count)]
    best = max(splits, key=lambda x: sum(table.get(pair, -np.inf) - 4 for pair in pairwise(x)))
    assert tuple(find_edges(score, 30, 4.0)) == best
