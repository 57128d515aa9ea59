import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from segflow.variational.clustering.agglomerative import Peaks, group, share


def posterior(observed, variance):
    """Of a standard normal vector, given one noisy reading of it."""
    return Peaks.single(
        observed / (1 + variance), np.eye(len(observed)) * variance / (1 + variance)
    )


def test_merging_in_turn_gives_the_exact_evidence_of_three_observations():
    readings, variances = np.array([[0.9, -1.2], [1.1, -1.0], [0.4, -1.1]]), [0.01, 0.04, 0.3]
    first, second, third = map(posterior, readings, variances)
    pair = share(first, second)
    found = logsumexp(pair.log_weights) + logsumexp(share(pair.as_posterior(), third).log_weights)
    shared, separate = (
        multivariate_normal(cov=prior + np.diag(variances)).logpdf(readings.T).sum()
        for prior in (np.ones((3, 3)), np.eye(3))
    )
    assert found == pytest.approx(shared - separate, abs=1e-9)


def test_very_sharp_posteriors_keep_their_digits():
    readings = 1.5 + np.array([[0], [1e-9], [1e-7]])
    assert group([posterior(x, 1e-18) for x in readings]) == [0, 0, 2]


def test_a_segment_with_no_posterior_stays_alone():
    same = posterior(np.ones(1), 0.01)
    assert group([same, None, same, None]) == [0, 1, 0, 3]


def test_hundreds_of_segments_are_not_split_along_their_noise():
    rng = np.random.default_rng(0)
    truth = np.append([0, 1, 2], rng.integers(0, 3, 597))
    readings = np.array([[-1.0, 0.0], [0.0, 1.0], [0.5, 0.5]])[truth] + rng.normal(
        0, 0.05, (600, 2)
    )
    assert group([posterior(x, 0.05**2) for x in readings]) == truth.tolist()
