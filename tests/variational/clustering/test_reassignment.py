import numpy as np
import pytest

from segflow.variational.clustering.agglomerative import Peaks
from segflow.variational.clustering.reassignment import reassign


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
    found = np.array(reassign(labels, rng.integers(50, 150, 300), positions, log_factors))
    assert np.array_equal(found[:, None] == found, truth[:, None] == truth)
    assert len(tried) < 6 * 300


def test_a_close_call_changes_nothing():
    factors = {(0, 1): -1.0, (0, 2): 1.0}
    found = reassign([0, 0, 2], np.ones(3), np.eye(3), lambda x: [factors[tuple(p)] for p in x])
    assert found == [0, 0, 2]


def test_an_expelled_segment_joins_another_group_on_a_close_call():
    factors = {(0, 1): -50.0, (0, 2): -50.0, (1, 2): 1.0}
    found = reassign([0, 0, 2], np.ones(3), np.eye(3), lambda x: [factors[tuple(p)] for p in x])
    assert found == [0, 1, 1]


@pytest.mark.parametrize(("size", "modes"), [(2, 2), (100, 1)])
def test_it_takes_more_to_leave_a_large_group(size, modes):
    def log_factors(pairs):
        return np.where(pairs[:, 1] == 1, -5.0, 2.0)

    assert len(set(reassign([0] * size, np.ones(size), np.eye(size), log_factors))) == modes


@pytest.mark.parametrize(
    ("across", "gap", "modes"),
    [(6.0, 0.0, 2), (6.0, 1.0, 1), (14.0, 0.0, 1)],
    ids=["as foreseen", "far apart by their Gaussians", "as alike as members"],
)
def test_leaders_merge_their_groups_unless_they_are_only_close(across, gap, modes):
    def log_factors(pairs):
        return np.where(pairs[:, 0] // 2 == pairs[:, 1] // 2, 15.0, across)

    positions = np.array([[0.0], [0.0], [gap], [gap]])
    gaussians = [Peaks.single(x, np.array([[1e-11]])) for x in positions]
    found = reassign([0, 0, 2, 2], np.ones(4), positions, log_factors, gaussians)
    assert len(set(found)) == modes
