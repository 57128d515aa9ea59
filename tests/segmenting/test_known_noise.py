"""`errors` and `trials`, from each way of giving them to the scorer."""

import json

import numpy as np
import pandas as pd
import pytest

import segflow
from segflow.study import run_study


class Spy(segflow.SegmentScorer):
    """Keeps the trajectories that it gets, and finds no change."""

    accepts_missing = accepts_errors = accepts_trials = True
    seen = []  # noqa: RUF012

    def prepare(self, trajectory):
        self.seen.append(trajectory)
        return lambda starts, ends: np.full(len(starts), -1.0)


def received(*arguments, **options):
    segflow.segment(*arguments, scorer=Spy(), **options)
    return Spy.seen[-1]


@pytest.fixture
def frame():
    columns = {"a": [3, 1, 2, 0], "b": [6, 4, 5, 0], "sd": [0.3, 0.1, 0.2, 1], "n": [9, 7, 8, 0]}
    return pd.DataFrame({"day": pd.to_datetime([2, 0, 1, 3], unit="D"), **columns})


def test_errors_follow_their_rows_into_time_order(frame):
    plain = frame.drop(columns="n")
    values, by_row = frame[["day", "a", "b"]], np.repeat([[0.1], [0.2], [0.3], [1]], 2, axis=1)
    for data, errors in [(plain, "sd"), (plain, ["sd", "sd"]), (values, frame["sd"])]:
        found = received(data, errors=errors)
        assert found.names == ("a", "b") and np.array_equal(found.errors, by_row)
    assert np.array_equal(found[1:].errors, by_row[1:]) and found.trials is None
    assert found[1:].origin == pd.Timestamp("1970-01-01")
    assert np.array_equal(received(values, errors=2).errors, np.full((4, 2), 2))
    assert np.array_equal(received(found).errors, by_row)


def test_the_origin_is_the_local_time_of_dates_in_seconds():
    days = pd.date_range("2024-07-01 08:00", periods=4, tz="Europe/Paris")
    assert received(np.ones(4), days).origin == pd.Timestamp("2024-07-01 08:00")
    assert received(np.ones(4), days, time_unit="D").origin is None
    assert received(np.ones(4), days - days[0]).origin is None


def test_a_row_of_no_trials_is_missing(frame):
    assert received(frame.drop(columns="sd"), trials="n").trials[:, 0].tolist() == [7, 8, 9]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": [1, 0, 1]}, "error in row 1 is 0"),
        ({"errors": [1, 1, np.nan]}, "error in row 2 is nan"),
        ({"errors": [1, 1]}, r"shape \(2,\) for 3 rows"),
        ({"errors": "sd"}, "no DataFrame"),
        ({"trials": 2.5}, "whole number"),
        ({"trials": [1, 1, 3]}, "value in row 1 is 2. That is more than its trials"),
        ({"trials": 5, "errors": 1}, "Leave one out"),
        ({"errors": 1, "scorer": "l2"}, "takes no errors"),
        ({"trials": 5, "scorer": "l2"}, "takes no trials"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.segment([1, 2, 3], **{"scorer": Spy()} | options)


def test_many_series_and_examples_bring_their_own():
    example = segflow.Example(np.arange(6.0), np.ones((6, 1)), trials=4, known_changes=[3])
    first, _ = segflow.segment_many([example, np.ones(3)], trials=[None, [5, 6, 7]], scorer=Spy())
    assert [x.trials[0, 0] for x in Spy.seen[-2:]] == [4, 5] and first.changepoints == [3]


def test_the_command_reads_them_from_tall_and_wide_tables(cli, frame):
    segflow.register("scorer", "spy", Spy)
    frame.to_csv("tall.csv", index=False)
    outcome = cli("segment", "tall.csv", "--scorer=spy", "--errors=sd,4", "--columns=a,b")
    assert "errors: 'sd', 'sd'" in outcome.err
    assert Spy.seen[-1].errors[:, 1].tolist() == [0.1, 0.2, 0.3, 1]
    with open("wide.csv", "w") as file:
        file.write("name,2001,2002,2003,2004,2005\nwon,1,2,3,4,4\nplayed,5,6,7,8,9\n")
    outcome = cli("segment", "wide.csv", "--scorer=spy", "--trials=played", "--json")
    assert json.loads(outcome.out)["series"] == "won"
    assert Spy.seen[-1].trials[:, 0].tolist() == [5, 6, 7, 8, 9]


def test_a_study_passes_on_what_each_method_takes(tmp_path, steps):
    class Told(segflow.Dataset):
        def example(self, split, index, rng):
            # The last known change lies in the hidden tail.
            times, values = np.arange(130.0), steps[:, None]
            return segflow.Example(times, values, [40, 90], errors=0.5, known_changes=[20, 128])

    segflow.register("scorer", "spy", Spy)
    segflow.register("metric", "count", lambda case, found: len(found.changepoints))
    table = pd.DataFrame({"y": steps, "sd": 0.25, "phase": np.repeat([0, 1, 2], [40, 50, 40])})
    table.to_csv(tmp_path / "a.csv", index=False)
    files = {"files": str(tmp_path / "a.csv"), "segment": "phase", "errors": ["sd"]}
    methods = ["spy", {"model": "trend", "min_change": [1, "1000sd"]}]
    study = {"datasets": [Told(), files], "methods": methods, "metrics": ["count"], "count": 1}
    Spy.seen.clear()
    cases = run_study(study, tmp_path / "out").frame
    assert {x.errors[0, 0] for x in Spy.seen} == {0.5, 0.25}
    assert cases["count"].tolist() == [1, 3, 1, 0, 2, 0]
