import dataclasses

import numpy as np
import pandas as pd
import pytest

import segflow


def seen_by_a_scorer(*arguments):
    seen = []

    class Spy(segflow.SegmentScorer):
        def prepare(self, trajectory):
            seen.append(trajectory)
            return lambda starts, ends: -np.ones(len(starts))

    segflow.segment(*arguments, scorer=Spy())
    return seen[0]


def test_channels_have_default_names():
    assert segflow.Trajectory([0, 1], [3, 4]).names == ("value",)
    assert seen_by_a_scorer(np.zeros((5, 2))).names == ("value_0", "value_1")


@pytest.mark.parametrize(
    ("index", "is_dated"),
    [
        (pd.date_range("2020-01-01", periods=6, tz="UTC"), True),
        (pd.period_range("2020-01", periods=6, freq="M"), True),
        (pd.timedelta_range(0, periods=6, freq="h"), True),
        (np.arange(1990, 1996), False),
    ],
)
def test_names_and_dates_reach_the_scorer_and_survive_slicing(index, is_dated):
    whole = seen_by_a_scorer(pd.DataFrame({"flow": 1.0, 7: 2.0}, index=index))
    for trajectory in (whole, whole[1:4], seen_by_a_scorer(whole)):
        assert (trajectory.names, trajectory.is_dated) == (("flow", "7"), is_dated)
    assert not seen_by_a_scorer(whole, np.arange(6)).is_dated


def test_names_must_match_the_channels():
    with pytest.raises(segflow.SegflowError, match="one name per channel"):
        segflow.Trajectory([0, 1], [3, 4], names=["a", "b"])


def test_the_repr_holds_only_the_numbers():
    trajectory = segflow.Trajectory([0], [3], names=["flow"], is_dated=True)
    assert repr(trajectory) == "Trajectory(times=array([0.]), values=array([[3.]]))"


def test_replace_may_change_the_number_of_channels():
    both = segflow.Trajectory([0, 1], np.ones((2, 2)), names=["a", "b"])
    assert dataclasses.replace(both, values=np.ones((2, 1))).names == ("value",)
