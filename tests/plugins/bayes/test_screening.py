import numpy as np
import pytest

import segflow
from segflow_bayes import screening


def prepared(values):
    trajectory = segflow.Trajectory(np.arange(len(values)), values)
    return segflow.load_model("trend").scorer().prepare(trajectory)


def test_more_noise_gives_no_more_candidates():
    noise = np.random.default_rng(0).normal(size=300_000)
    short, ar_p = (len(prepared(noise[:rows]).screen().boundaries) for rows in (10_000, 300_000))
    assert ar_p < short < 2000


def test_a_quiet_half_gets_few_candidates_beside_a_busy_one():
    rows = np.arange(200_000)
    values = 4.0 * (rows // 100 % 2) * (rows < 100_000) + np.random.default_rng(0).normal(
        size=200_000
    )
    assert (prepared(values).screen().boundaries > 100_000).sum() < 500


def test_frequent_steps_are_found_as_if_every_gain_made_a_candidate(monkeypatch):
    rng = np.random.default_rng(0)
    jumps = rng.choice([-1, 1], 600) * rng.uniform(2, 6, 600)
    values = np.repeat(jumps.cumsum(), 100) + rng.normal(size=60_000)
    found = segflow.segment(values, model="trend").changepoints
    monkeypatch.setattr(screening, "LENIENT_ROWS", np.float64(1e12))
    assert found == segflow.segment(values, model="trend").changepoints


def test_a_faint_change_is_a_candidate():
    values = 0.1 * (np.arange(100_000) >= 61_300) + np.random.default_rng(0).normal(size=100_000)
    assert segflow.segment(values, model="trend").changepoints == [pytest.approx(61_300, abs=1000)]
