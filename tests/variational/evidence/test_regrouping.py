import numpy as np
import pytest

from segflow.variational.evidence.regrouping import regroup


@pytest.mark.parametrize(
    "labels", [np.arange(300), np.zeros(300, dtype=int)], ids=["apart", "joined"]
)
def test_a_few_fits_per_segment_put_any_grouping_right(labels):
    rng, tried = np.random.default_rng(0), []
    truth = rng.integers(0, 3, 300)

    def log_factors(pairs):
        tried.extend(pairs)
        return np.where(truth[pairs[:, 0]] == truth[pairs[:, 1]], 10.0, -50.0)

    positions = rng.normal(truth[:, None], 0.4, (300, 2))
    found = np.array(regroup(labels, rng.integers(50, 150, 300), positions, log_factors))
    assert np.array_equal(found[:, None] == found, truth[:, None] == truth)
    assert len(tried) < 6 * 300


def test_a_close_call_changes_nothing():
    factors = {(0, 1): -1.0, (0, 2): 1.0}
    found = regroup([0, 0, 2], np.ones(3), np.eye(3), lambda x: [factors[tuple(p)] for p in x])
    assert found == [0, 0, 2]
