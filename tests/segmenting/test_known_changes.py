"""Changes that the user knows of are kept by every searcher, and the rest are the best beside."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import segflow


class Levels(segflow.SegmentScorer):
    """Squared error, plus 1 for each segment; screened on a grid if it has a horizon."""

    def __init__(self, horizon=None):
        self.horizon = horizon

    def prepare(self, trajectory):
        return LevelScores(trajectory.values[:, 0], self.horizon)


class LevelScores(segflow.Scores):
    def __init__(self, values, horizon):
        self.sums, self.horizon = np.append(0, values.cumsum()), horizon

    def __call__(self, starts, ends):
        assert (ends - starts >= Levels.min_size).all()
        return (self.sums[ends] - self.sums[starts]) ** 2 / (ends - starts) / 2 - 1

    def last_ends(self, starts):
        return self.horizon and starts + self.horizon

    def screen(self):
        return self.horizon and segflow.Screening(np.arange(0, len(self.sums), self.horizon), self)


@pytest.mark.parametrize("known", [[5], [3, 9], [2, 6, 11]])
def test_the_split_and_its_probabilities_are_those_of_brute_force(known):
    values = np.random.default_rng(len(known)).normal(np.repeat([0, 3, 1], [4, 4, 6]))
    score = LevelScores(values, None)
    cuts = (x for count in range(7) for x in combinations(range(2, 13), count))
    splits = [np.array([0, *x, 14]) for x in cuts if set(known) <= set(x)]
    splits = [x for x in splits if np.diff(x).min() >= 2]
    weights = np.exp([score(x[:-1], x[1:]).sum() for x in splits])
    chances = [weights[[row in x[1:-1] for x in splits]].sum() for row in range(14)]
    for searcher in ("pelt", "optimal-partitioning"):
        result = segflow.segment(values, scorer=Levels(), searcher=searcher, known_changes=known)
        assert result.changepoints == splits[weights.argmax()][1:-1].tolist()
        assert result.probabilities == pytest.approx(chances / weights.sum())


@pytest.mark.parametrize("searcher", ["pelt", "binary", "bottom-up", "window"])
def test_every_searcher_keeps_them_and_counts_them(searcher, steps):
    options = {"scorer": "l2", "known_changes": [65]}
    assert segflow.segment(steps, searcher=searcher, **options).changepoints == [40, 65, 90]
    two = segflow.segment(1e6 * steps, searcher=f"{searcher}:changes=2", **options)
    assert two.changepoints == [65, 90]


def test_a_searcher_that_ignores_the_scores_cannot_lose_them(steps):
    class Fixed(segflow.Searcher):
        def search(self, problem):
            return [20, 60]

    found = segflow.segment(steps, scorer=Levels(), searcher=Fixed(), known_changes=21)
    assert found.changepoints == [21, 60]


def test_one_beside_a_screened_boundary_leaves_the_horizon_within_reach():
    result = segflow.segment(np.zeros(60), scorer=Levels(horizon=20), known_changes=[19])
    assert 19 in result.changepoints and np.diff([0, *result.changepoints, 60]).max() <= 20


@pytest.mark.parametrize("model", ["trend", "gp", "auto"])
def test_a_known_change_is_certain_and_at_its_own_row(model, steps):
    steps[18:21] = np.nan
    days = pd.date_range("2024-01-01", periods=130)
    series = pd.Series(steps, days)[::-1]
    result = segflow.segment(series, model=model, known_changes=["2024-01-19 12:00", days[90]])
    assert result.change_times == days[[21, 40, 90]].tolist()
    assert result.confidence[::2] == [1, 1] and result.intervals()[::2] == [(108, 108), (39, 39)]


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ([0], "outside the series"),
        ([129.5], "from 0 to 129"),
        ([50, 51], "from 50 to 50.*smaller min_size"),
        (["2024-01-01"], "no row of this series"),
        ([np.nan], "no row of this series"),
    ],
)
def test_one_that_cannot_be_kept_is_refused(known, message, steps):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.segment(steps, model="trend", known_changes=known)


def test_the_command_takes_times_as_the_file_spells_them_or_as_iso_dates(cli, steps):
    days = pd.date_range("2024-01-01", periods=130).strftime("%d/%m/%Y")
    pd.DataFrame({"day": days, "y": steps}).to_csv("a.csv", index=False)
    outcome = cli("segment", "a.csv", "--scorer=l2", "--known-changes=11/01/2024,2024-03", "--json")
    assert json.loads(outcome.out)["changepoints"] == [10, 40, 60, 90]
