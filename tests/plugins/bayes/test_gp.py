import numpy as np
import pytest
from scipy import linalg, stats

import segflow
from segflow_bayes.common.channels import read_channel
from segflow_bayes.gp import PRIOR_DOF, _MixtureEvidence
from segflow_bayes.oscillator import Kernels, filter_segments, plain_filter


@pytest.mark.parametrize(("frequency", "damping"), [(0.3, 0.95), (1.1, 0.02)])
def test_the_filter_equals_the_dense_gaussian_process(frequency, damping):
    rng = np.random.default_rng(0)
    trajectory = segflow.Trajectory(np.sort(rng.uniform(0, 9, 50)), rng.normal(size=50))
    channel = read_channel(trajectory, 0, drop_outliers=False)
    kernel = Kernels(*np.array([[frequency], [damping], [1.2], [0.3]]))
    starts, ends = np.array([8, 0, 8]), np.array([45, 50, 20])
    drift = frequency * np.array([[0, 1], [-1, -2 * damping]])
    lags = np.abs(np.subtract.outer(channel.times, channel.times))
    shape = 1 + 1.44 * linalg.expm(lags[:, :, None, None] * drift)[:, :, 0, 0] + 0.09 * np.eye(50)
    expected = [
        stats.multivariate_t(shape=shape[s:e, s:e], df=PRIOR_DOF).logpdf(channel.values[s:e])
        for s, e in zip(starts, ends, strict=True)
    ]
    assert _MixtureEvidence(channel, kernel).log_evidence(starts, ends) == pytest.approx(expected)


def test_the_compiled_filter_equals_its_reference():
    rng = np.random.default_rng(0)
    kernels = Kernels(*rng.uniform([0.05, 0.001, 0.3, 0.01], [2.5, 0.95, 1.2, 1.0], (11, 4)).T)
    gaps, gap_numbers = np.array([0.0, 0.3, 1.0, 1.7, 25.0]), rng.integers(5, size=80)
    values, transitions = rng.normal(2.0, 1.0, 80), kernels.transitions(gaps)
    variance, noise = kernels.amplitude**2, kernels.noise**2
    starts, ends = np.array([0, 0, 0, 7, 7, 7, 50]), np.array([1, 16, 80, 12, 12, 61, 80])
    found = filter_segments(values, transitions, gap_numbers, variance, noise, starts, ends)
    for k, number in np.ndindex(found.shape[1:]):
        rows = slice(starts[number], ends[number])
        moves = transitions[gap_numbers[rows], :, k]
        expected = plain_filter(values[rows], moves, variance[k], noise[k])
        assert found[:, k, number] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("rows", [300, 1500])
def test_a_change_of_frequency_with_no_jump(rows):
    phase = np.cumsum(np.where(np.arange(rows) < rows // 2, 0.2, 0.4))
    values = np.sin(phase) + np.random.default_rng(0).normal(0, 0.05, rows)
    result = segflow.segment(values, model="gp")
    assert result.changepoints == [pytest.approx(rows // 2, abs=5)]
    assert np.abs(result.predict()[:, 0] - np.sin(phase)).mean() < 0.03


def test_filtering_backwards_gives_the_same_evidence():
    rng = np.random.default_rng(0)
    trajectory = segflow.Trajectory(np.sort(rng.uniform(0, 9, 90)), rng.normal(size=90))
    kernels = Kernels(*rng.uniform([0.05, 0.001, 0.3, 0.01], [2.5, 0.95, 1.2, 1.0], (11, 4)).T)
    evidence = _MixtureEvidence(read_channel(trajectory, 0, drop_outliers=False), kernels)
    starts, ends = np.array([0, 30, 5, 5, 5, 89, 12]), np.array([90, 90, 6, 40, 41, 90, 41])
    # Alone, a segment is filtered forwards.
    alone = [evidence.log_evidence(starts[[n]], ends[[n]])[0] for n in range(len(starts))]
    assert evidence.log_evidence(starts, ends) == pytest.approx(alone, rel=1e-9)
