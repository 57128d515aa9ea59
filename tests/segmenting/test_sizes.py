"""`sizes` against closed forms, and `min_change`."""

import json

import numpy as np
import pytest

import segflow

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def levels(means, rows=20, noise=1.0):
    """Each segment's mean and deviation are exact."""
    wiggle = np.resize([1.0, -1.0], rows * len(means))
    return np.repeat(means, rows) + wiggle * np.repeat(np.broadcast_to(noise, len(means)), rows)


def test_a_size_joins_the_step_and_the_change_of_noise_in_the_usual_noise():
    values = np.c_[levels([0, 6, 6], noise=[2, 2, 10]), levels([0, 1, 3], noise=0.5)]
    values = np.c_[values, np.full(60, 0.1)]
    result = segflow.segment(values, scorer="l2", penalty=1e9, known_changes=[20, 40])
    assert result.sizes == pytest.approx([6 / 2, max(8 / 2, 2 / 0.5)])
    assert result.summary()["size"].tolist()[1:] == result.sizes


def test_a_bend_is_measured_from_the_line_carried_on_over_the_shorter_segment():
    rows = np.arange(400)
    values = 0.3 * rows + 0.5 * (rows - 350).clip(0) + np.random.default_rng(0).normal(size=400)
    (size,) = segflow.segment(values, model="trend", known_changes=[350]).sizes
    assert size == pytest.approx(np.sqrt(np.mean((0.5 * np.arange(50)) ** 2)), rel=0.1)


@pytest.mark.parametrize(
    ("least", "kept"),
    [(0, [20, 40, 60]), (2, [40, 60]), ("2", [40, 60]), ("20sd", [40, 60]), ("8%", [40])],
)
def test_min_change_in_each_unit(least, kept):
    values = levels([10, 10.5, 100, 105], noise=0.1)
    assert segflow.segment(values, scorer="l2", penalty=1, min_change=least).changepoints == kept


def test_a_staircase_merges_into_a_large_change_and_a_known_one_stays():
    values, options = levels([0, 1, 2.1, 3.3], noise=0.1), {"scorer": "l2", "penalty": 1}
    assert segflow.segment(values, min_change=1.5, **options).changepoints == [40]
    assert segflow.segment(values, min_change=9, known_changes=[10], **options).changepoints == [10]


def test_dropped_changes_do_not_count_as_noise():
    values = levels([0, 4, 0, 4, 20, 24, 20, 24], noise=0.5)
    result = segflow.segment(values, scorer="l2", penalty=5, min_change="10sd")
    assert result.changepoints == [80] and result.sizes == pytest.approx([20 / 0.5])


def test_steadily_rising_sizes_take_few_refits():
    class Counting(segflow.SegmentScorer, segflow.Scores):
        refits = 0

        def prepare(self, trajectory):
            return self

        def __call__(self, starts, ends):
            return -1.0 * (ends - starts) ** 2

        def fits(self, starts, ends):
            self.refits += 1

    values, scorer = np.repeat(np.arange(200.0) ** 2, 2), Counting()
    assert segflow.segment(values, scorer=scorer, min_change=1e9).changepoints == []
    assert scorer.refits < 25


def test_a_dropped_change_leaves_the_others_as_certain_as_they_were():
    values = np.random.default_rng(0).normal(np.repeat([0, 6, 8], [40, 80, 80]))
    every, large = (segflow.segment(values, model="trend", min_change=x) for x in (None, "3sd"))
    assert (len(every.changepoints), large.changepoints, large.modes) == (2, [40], [0, 1])
    assert (large.intervals(), large.confidence) == (every.intervals()[:1], every.confidence[:1])
    assert [x.get_text() for x in large.plot().axes[0].texts] == [f"{large.sizes[0]:.1f} sd"]


@pytest.mark.parametrize("least", [-1, "big", "3 sigma", np.nan, True, "inf%"])
def test_a_min_change_that_is_no_size_is_refused(least):
    with pytest.raises(segflow.SegflowError, match="'5%'"):
        segflow.segment([1, 2, 3], min_change=least)


def test_a_fit_may_keep_data_under_the_name_carried_on():
    class Fit(segflow.SegmentFit):
        carried_on = True

        def __init__(self, level):
            self.level = level

        def predict(self, times):
            return np.full(len(times), self.level)

        def parameters(self):
            return {"size": segflow.Estimate(7, 6, 8)}

    class Own(segflow.SegmentScorer, segflow.Scores):
        def prepare(self, trajectory):
            return self

        def __call__(self, starts, ends):
            return -np.ones(len(starts))

        def fits(self, starts, ends):
            return [Fit(0), Fit(5)]

    summary = segflow.segment(levels([0, 5]), scorer=Own(), known_changes=[20]).summary()
    assert summary.loc[1, ["size", "size_"]].tolist() == [7, 5]


def test_without_noise_a_step_is_infinite_and_null_in_json(cli):
    np.save("a.npy", np.repeat([0.1, 0.7], 30))
    outcome = cli("segment", "a.npy", "--scorer=l2", "--known-changes=10", "--json")
    assert json.loads(outcome.out, parse_constant=pytest.fail)["sizes"] == [0, None]


def test_of_many_changes_the_command_shows_the_largest(cli):
    np.save("a.npy", levels(np.arange(10, 40) * (np.arange(30) % 2)))
    out = cli("segment", "a.npy", "--scorer=l2").out
    _, changes, segments = (block.splitlines() for block in out.strip().split("\n\n"))
    assert changes[2].split() == ["580", "580", "39"] and "9 more. --min-change" in changes[-1]
    assert len(changes) == len(segments) == 23
    assert "no changes" in cli("segment", "a.npy", "--scorer=l2", "--min-change=50sd").out
