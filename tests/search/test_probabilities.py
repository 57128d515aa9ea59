from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import segflow
import segflow_bayes.screening


class Table(segflow.SegmentScorer):
    def __init__(self, table):
        self.table = table

    def prepare(self, trajectory):
        return lambda starts, ends: self.table[starts, ends]


@given(st.integers(0, 999), st.integers(4, 9), st.integers(1, 3), st.floats(0, 2))
def test_probabilities_equal_a_sum_over_every_segmentation(seed, rows, min_size, penalty):
    table = np.random.default_rng(seed).normal(size=(rows + 1, rows + 1))
    expected, total = np.zeros(rows), 0.0
    for split in (s for k in range(rows) for s in combinations(range(1, rows), k)):
        bounds = np.array([0, *split, rows])
        if np.diff(bounds).min() >= min_size:
            weight = np.exp(table[bounds[:-1], bounds[1:]].sum() - penalty * len(split))
            expected[list(split)] += weight
            total += weight
    result = segflow.segment(
        np.zeros(rows), scorer=Table(table), penalty=penalty, min_size=min_size
    )
    assert result.probabilities == pytest.approx(expected / total)


def test_a_change_among_empty_rows_is_spread_over_them(steps):
    steps[37:41] = np.nan
    result = segflow.segment(steps)
    assert result.changepoints == [41, 90]
    assert result.probabilities[37:42] == pytest.approx(0.2, abs=0.01)
    assert result.intervals(0.9) == [(37, 41), (90, 90)]


def test_screened_probabilities_match_exhaustive_ones(monkeypatch):
    values = np.repeat([0.0, 2.0, 0.0], 100) + np.random.default_rng(1).normal(size=300)
    exhaustive = segflow.segment(values)
    expected = exhaustive.probabilities
    monkeypatch.setattr(segflow_bayes.screening, "EXHAUSTIVE_ROWS", 0)
    screened = segflow.segment(values)
    assert screened.changepoints == exhaustive.changepoints
    assert screened.probabilities == pytest.approx(expected, abs=0.02)


def test_intervals_cover_as_often_as_they_claim():
    covered = 0
    for seed in range(60):
        values = np.repeat([0.0, 2.5], 40) + np.random.default_rng(seed).normal(size=80)
        covered += any(low <= 40 <= high for low, high in segflow.segment(values).intervals(0.9))
    assert covered >= 50


def test_costs_that_are_not_evidence_give_no_probabilities(steps):
    with pytest.raises(segflow.SegflowError, match="not log evidence"):
        segflow.segment(steps, scorer="l2").intervals(0.9)
