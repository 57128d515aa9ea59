import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from segflow.streaming.rows.window import Rows
from segflow.streaming.sequential import kernels
from segflow.streaming.sequential.course import Course
from segflow.streaming.sequential.in_control import InControl
from segflow.streaming.sequential.shiryaev_roberts import ShiryaevRoberts

NOISES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "AR(0.9)": lambda rng, n: lfilter([1], [1, -0.9], rng.normal(size=n)),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "rare counts": lambda rng, n: rng.poisson(0.2, n).astype(float),
}


def rows_of(values, inputs=None):
    inputs = np.empty((len(values), 0)) if inputs is None else inputs
    return Rows(np.arange(len(values), dtype=float), values[:, None], inputs)


def started(values, learned, course=None):
    rows = rows_of(values)
    test = ShiryaevRoberts(InControl.fit(rows[:learned], course), rows[:learned], len(values))
    return test, rows[learned:]


def test_the_bayes_factor_is_a_ratio_of_normal_densities():
    count, lag = 30, 8
    scores = np.random.default_rng(0).normal(size=(count, 3)) + (np.arange(count) >= 22)[:, None]
    # An unknown common mean is a very wide prior, shared by both hypotheses.
    without = np.eye(count) + 1e6
    is_late = np.arange(count) >= count - lag
    shifted = without + kernels.SHIFT_VARIANCE * np.outer(is_late, is_late)
    logs = [stats.multivariate_normal(cov=x).logpdf(scores.T) for x in (shifted, without)]
    sums = np.vstack([np.zeros(3), scores.cumsum(axis=0)])
    expected = kernels.PRIOR @ np.exp(logs[0] - logs[1])
    assert kernels.bayes_factor(sums, count, lag) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", NOISES)
def test_the_mean_run_is_longer_than_the_threshold_whatever_the_noise(name):
    runs = []
    for seed in range(60):
        test, later = started(NOISES[name](np.random.default_rng(seed), 7000), 1000)
        assert test.has_independent_errors()
        runs.append(test.add(later, 1000.0, 0)[0])
    assert 1000 < np.mean(runs) < 4000


def test_the_autoregression_is_least_squares_of_the_true_order():
    values = lfilter([1], [1, -0.5, 0.3], np.random.default_rng(0).normal(size=3000))
    (found,) = InControl.fit(rows_of(values), None).coefficients
    centred = values - values.mean()
    expected = np.linalg.lstsq(np.c_[centred[1:-1], centred[:-2]], centred[2:], rcond=None)[0]
    assert found == pytest.approx(expected, abs=0.01)


def test_inputs_are_regressed_out_and_a_constant_one_gets_no_slope():
    rng = np.random.default_rng(0)
    inputs = np.c_[rng.normal(size=500), np.full(500, 0.1)]
    normal = InControl.fit(rows_of(5 + 3 * inputs[:, 0] + rng.normal(0, 0.1, 500), inputs), None)
    assert normal.regression[0] == pytest.approx([5, 3, 0], abs=0.02)


def test_the_noise_of_counts_follows_their_cycle():
    times = np.arange(4000.0)
    rate = np.exp(3 + np.sin(times / 20))
    counts = np.random.default_rng(0).poisson(rate).astype(float)
    test, _ = started(counts, 4000, Course(times, rate[:, None]))
    (intercept, slope), *_ = test.normal.scale
    assert (intercept + 54 * slope) / (intercept + 7.4 * slope) == pytest.approx(2.7, abs=0.5)
    assert test.has_independent_errors()


def test_noise_in_bursts_is_not_taken_for_independent():
    rng = np.random.default_rng(0)
    bursts = rng.normal(size=2000) * np.repeat(np.exp(rng.normal(size=100)), 20)
    assert not started(bursts, 2000)[0].has_independent_errors()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x - 1.5, "values below those expected"),
        (lambda x: x / 5, "smaller errors than before"),
        (lambda x: lfilter([0.6], [1, 0.8], x), "less correlated errors than before"),
    ],
)
def test_each_kind_of_change_is_found_and_named(change, words):
    values = np.random.default_rng(1).normal(size=1200)
    values[1000:] = change(values[1000:])
    test, later = started(values, 1000)
    taken, _ = test.add(later, 5000.0, 0)
    assert taken < 100 and test.likeliest_change().words == words
