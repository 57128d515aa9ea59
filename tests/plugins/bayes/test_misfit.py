import numpy as np
import pytest
from scipy.signal import lfilter

import segflow
from segflow_bayes.common.ar1 import AR1, gaps_of
from segflow_bayes.common.least_squares import fit_lines
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.residual_tests import find_structure

pytestmark = pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
rows = np.arange


@pytest.mark.parametrize("draw", ["standard_normal", "standard_exponential", "standard_cauchy"])
def test_independent_noise_has_no_structure(draw):
    rng = np.random.default_rng(0)
    assert not any(max(find_structure(getattr(rng, draw)(size))) for size in [50, 300, 3000] * 20)


def test_each_kind_of_structure_is_told_apart():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=4000)
    share = find_structure(lfilter([1, 0.5], [1], noise)).autocorrelation
    assert share == pytest.approx(0.4**2, abs=0.04)  # an MA(1)'s squared autocorrelation
    assert (
        find_structure(noise * np.repeat(rng.choice([0.3, 2], 400), 10)).words == "comes in bursts"
    )
    assert find_structure(noise + np.tile(rng.normal(size=200), 20)).words == "repeats itself"


def test_correlations_that_cancel_in_the_whole_are_found():
    noise = np.random.default_rng(0).normal(size=(2, 500))
    halves = np.r_[lfilter([1, 0.8], [1], noise[0]), lfilter([1, -0.8], [1], noise[1])]
    assert find_structure(halves).is_notable


def test_innovations_are_the_cholesky_whitening_and_can_be_undone():
    rng = np.random.default_rng(0)
    times, values = np.cumsum(rng.uniform(0.6, 2, 30)), rng.normal(size=30)
    ar1, edges = AR1(0.7, gaps_of(times)), np.array([0, 12, 30])
    covariance = 0.7 ** np.abs(times[:, None] - times) * np.equal.outer(*[rows(30) < 12] * 2)
    expected = np.linalg.solve(np.linalg.cholesky(covariance), values)
    assert ar1.innovations(values, edges) == pytest.approx(expected)
    assert ar1.coloured(expected, edges) == pytest.approx(values)


def test_lines_keep_only_the_slopes_and_spreads_that_are_real():
    times, noise = rows(900.0), np.random.default_rng(0).normal(size=900)
    values = np.r_[noise[:300], 0.05 * times[:300] + noise[300:600], 4 * noise[600:]]
    lines = fit_lines(
        Partition(times, np.array([0, 300, 600, 900])), gaps_of(times), values, (), 1e-6
    )
    assert lines.slopes == pytest.approx([0, np.polyfit(times[:300], values[300:600], 1)[0], 0])
    assert lines.scales == pytest.approx([1, 1, 4], rel=0.1)
    assert lines.scales[0] == lines.scales[1]


@pytest.mark.parametrize(
    ("model", "make", "words"),
    [
        ("trend", lambda g: np.sin(rows(900) / 14) + g.normal(0, 0.1, 900), "parts of each cycle"),
        ("trend", lambda g: 9 * (rows(400) % 7 > 4) + g.normal(0, 2, 400), "what the model leaves"),
        ("trend", lambda g: g.normal(size=500).cumsum(), "random walk"),
        ("trend", lambda g: (g.random(700) < 0.3) * g.gamma(0.7, 8, 700), "far from normal"),
        ("gp", lambda g: rows(900) % 30 * (rows(900) % 30 < 9) + g.normal(size=900), "auto"),
    ],
)
def test_a_model_that_leaves_structure_says_so(model, make, words):
    warnings = segflow.segment(make(np.random.default_rng(1)), model=model).warnings
    assert words in " ".join(warnings)


@pytest.mark.parametrize("model", ["trend", "gp"])
@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_steps_leave_nothing_to_warn_of(model, noise):
    values = np.repeat([0, 6, 2, 9], 100) + noise * np.random.default_rng(0).normal(size=400)
    assert segflow.segment(values, model=model).warnings == []
