from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import segflow
import segflow.search.positions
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


class FlatLevels(segflow.SegmentScorer, segflow.Scores):
    """Unit noise about a level with a unit prior, screened to the rows `offered`."""

    def __init__(self, offered):
        self.offered = offered

    def prepare(self, trajectory):
        self.sums = np.append(0, trajectory.values.cumsum())
        return self

    def __call__(self, starts, ends):
        precision = ends - starts + 1
        return ((self.sums[ends] - self.sums[starts]) ** 2 / precision - np.log(precision)) / 2

    def screen(self):
        return segflow.Screening(np.array(self.offered), self)


@pytest.mark.parametrize("step", [0.035, 0.06])
def test_a_faint_change_in_a_long_series_is_weighed_at_every_row(step):
    rows, penalty = 100_000, 20.0
    values = step * (np.arange(rows) >= 40_000) + np.random.default_rng(0).normal(size=rows)
    scorer = FlatLevels([40_000])
    result = segflow.segment(values, scorer=scorer, penalty=penalty, searcher="pelt:changes=1")
    # At this penalty a second change is negligible, so the exact sum has a term per row.
    cuts = np.arange(2, rows - 1)
    gains = scorer(0, cuts) + scorer(cuts, rows) - scorer(0, rows) - penalty
    expected = np.zeros(rows)
    expected[cuts] = np.exp(gains - np.logaddexp.reduce(np.append(gains, 0.0)))
    assert np.abs(result.probabilities - expected).sum() < 0.01
    assert result.intervals(0.9)[0] == pytest.approx(
        np.searchsorted(expected.cumsum() / expected.sum(), [0.05, 0.95]), abs=50
    )
    assert np.ptp(result.intervals(0.9)) > 1024


def test_summing_runs_of_rows_as_one_is_close_to_summing_every_row(monkeypatch):
    values = np.tile(np.repeat([0.0, 0.7], 300), 3) + np.random.default_rng(0).normal(size=1800)
    found = []
    for summed in (10**6, 1):
        monkeypatch.setattr(segflow.search.positions, "SUMMED_ROWS", summed)
        result = segflow.segment(values, scorer=FlatLevels(range(0, 1800, 300)), penalty=9.0)
        found.append(result.probabilities)
    assert np.abs(np.cumsum(found[0] - found[1])).max() < 0.05
