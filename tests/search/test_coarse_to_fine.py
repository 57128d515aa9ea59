import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import segflow
from segflow.interfaces.cuts import try_nearby


class Screened(segflow.Scores, segflow.SegmentScorer):
    """Squared error, screened at the given rows, and bounded to segments of `horizon` rows."""

    def __init__(self, rows, move_radius=32, horizon=None):
        self.rows, self.move_radius, self.horizon = np.array(rows), move_radius, horizon

    def prepare(self, trajectory):
        self.score = segflow.create("scorer", "l2").prepare(trajectory)
        return self

    def __call__(self, starts, ends):
        return self.score(starts, ends)

    def screen(self):
        return segflow.Screening(self.rows, self.score, margin=0)

    def last_ends(self, starts):
        return self.horizon and starts + self.horizon


class Joining(Screened):
    def forced_cuts(self, boundaries, min_size):
        return boundaries[1:-1]


def test_screening_is_refined_to_the_exact_row(steps):
    result = segflow.segment(steps, scorer=Screened(range(0, 130, 17)), penalty=3)
    assert (result.changepoints, result.warnings) == ([40, 90], [])


def test_a_boundary_walks_many_rounds_and_says_if_it_never_arrives():
    values = np.repeat([0.0, 1.0], 200)
    near = segflow.segment(values, scorer=Screened([180], move_radius=1), penalty=30)
    assert (near.changepoints, near.warnings) == ([200], [])
    with pytest.warns(segflow.MisfitWarning, match="still moving"):
        far = segflow.segment(values, scorer=Screened([150], move_radius=1), penalty=30)
    assert 150 < far.changepoints[0] < 200


def test_a_searcher_that_goes_round_in_a_circle_is_not_taken_to_have_settled(steps):
    class Wavering(segflow.Searcher):
        answers = iter([[40], [40], [41], [40]])

        def search(self, problem):
            return next(self.answers)

    with pytest.warns(segflow.MisfitWarning, match="still moving"):
        segflow.segment(steps, scorer=Screened([40]), searcher=Wavering())


def test_only_cuts_that_the_scorer_calls_forced_are_joined_past_its_horizon():
    values = np.repeat([0.0, 1.0], [100, 20])
    bounded, joined = (
        segflow.segment(values, scorer=kind(range(0, 120, 10), horizon=30), penalty=1)
        for kind in (Screened, Joining)
    )
    assert np.diff([0, *bounded.changepoints]).max() <= 30
    assert joined.changepoints == [100] and joined.probabilities.argmax() == 100


@pytest.mark.parametrize(
    ("searcher", "expected"), [("pelt:changes=1", [90]), ("pelt:max_size=50", [40, 90])]
)
def test_limits_that_screening_cannot_meet(steps, searcher, expected):
    scorer = Screened([35, 95], horizon=60)
    assert (
        segflow.segment(steps, scorer=scorer, searcher=searcher, penalty=3).changepoints == expected
    )


@given(st.integers(0, 1000), st.integers(0, 12), st.integers(1, 4))
def test_the_best_nearby_cut_equals_brute_force(seed, radius, min_size):
    table = np.random.default_rng(seed).normal(size=(31, 31))
    starts, centres, ends = np.array([[0, 5, 12], [5, 12, 30]]).T
    found = try_nearby(lambda s, e: table[s, e], starts, ends, centres, radius, min_size).best()
    for start, centre, end, row in zip(starts, centres, ends, found.rows, strict=True):
        near = [x for x in range(start + min_size, end - min_size + 1) if abs(x - centre) <= radius]
        assert row == near[np.argmax(table[start, near] + table[near, end])]


@pytest.mark.parametrize("repeats", [1, 2])
def test_a_tempered_change_is_as_likely_as_its_row_and_lies_where_its_scores_say(repeats):
    values, times = np.repeat([0.0, 0.5], 20), np.arange(40) // repeats
    scorer = Screened([20])
    scorer.is_tempered = True
    result = segflow.segment(values, times, scorer=scorer, penalty=2)
    rows = np.arange(2, 39, repeats)
    odds = np.exp([-row * values[:row].var() - (40 - row) * values[row:].var() for row in rows])
    chance = 1 / (1 + np.exp(2 - 40 * values.var()))
    assert result.probabilities[rows] == pytest.approx(chance * odds / odds.sum())
    assert result.probabilities.sum() == pytest.approx(chance)


def test_a_segment_past_the_horizon_can_move_both_its_ends():
    values = np.repeat([3.0, 0.0, 3.0], [23, 94, 23])
    scorer = Joining(range(0, 140, 10), move_radius=1, horizon=30)
    assert segflow.segment(values, scorer=scorer, penalty=40).changepoints == [23, 117]
    noisy = values + np.random.default_rng(0).normal(0, 1.5, 140)
    bounded, free = (
        segflow.segment(noisy, scorer=Joining(range(0, 140, 10), horizon=x), penalty=40)
        for x in (30, None)
    )
    assert bounded.probabilities == pytest.approx(free.probabilities, abs=1e-3)


def test_cut_profiles_give_the_same_probabilities():
    class Previewing(Screened):
        def cut_profiles(self, boundaries, min_size):
            start, _, end = boundaries
            rows = np.arange(start + min_size, end - min_size + 1)
            return [(rows, self(0 * rows + start, rows) + self(rows, 0 * rows + end))]

    values = np.repeat([0.0, 2.0], 40) + np.random.default_rng(0).normal(0, 1, 80)
    exact, previewed = (
        segflow.segment(values, scorer=kind([37]), penalty=25) for kind in (Screened, Previewing)
    )
    assert 0.1 < exact.probabilities.max() < 0.9
    assert previewed.probabilities == pytest.approx(exact.probabilities, abs=1e-3)


@pytest.mark.parametrize("limits", [{"min_size": 40}, {"searcher": "pelt:changes=1"}])
def test_limits_that_only_segments_far_past_the_horizon_meet(limits):
    values, scorer = np.repeat([0.0, 1.0], [700, 300]), Joining(range(0, 1000, 10), horizon=20)
    assert segflow.segment(values, scorer=scorer, penalty=1, **limits).changepoints == [700]
