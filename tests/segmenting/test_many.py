import os
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import segflow
from segflow import segment_many


def step(at, rows=60):
    return 5.0 * (np.arange(rows) >= at) + np.random.default_rng(at).normal(0, 0.2, rows)


def changes(results):
    return [x.changepoints if isinstance(x, segflow.Segmentation) else str(x) for x in results]


def test_a_bad_series_leaves_its_error_among_the_results():
    with pytest.warns(UserWarning, match=r"(?s)1 of 3 series failed.*Series 1: Every value"):
        first, bad, last = segment_many(iter([step(20), [np.nan] * 9, step(35, 80)]), model="trend")
    assert (first.changepoints, last.changepoints) == ([20], [35])
    assert isinstance(bad, segflow.SegflowError)
    assert first.description == segflow.segment(step(20), model="trend").description
    assert segment_many([]) == []


def test_times_are_shared_or_given_for_each():
    series, times = [step(20), step(30)], np.arange(60) / 2
    for given, found in (
        (segment_many(series, times, scorer="l2"), [10, 15]),
        (segment_many(series, [times, times + 100], scorer="l2"), [10, 115]),
        (segment_many([(times + 1, x) for x in series], scorer="l2"), [11, 16]),
    ):
        assert [x.change_times[0] for x in given] == found


def test_groups_and_dicts_keep_their_keys():
    frame = pd.DataFrame({"site": np.repeat([7, 9], 60), "y": np.r_[step(20), step(30)]})
    results = segment_many(frame.groupby("site"), scorer="l2")
    assert {key: x.changepoints for key, x in results.items()} == {7: [20], 9: [30]}
    assert "site" not in results[7].to_frame()
    groups = segment_many(pl.from_pandas(frame).group_by("site"), scorer="l2")
    assert groups[9].changepoints == [30] and "site" not in groups[9].to_frame()
    assert list(segment_many({"b": step(9), "a": step(9)}, scorer="l2")) == ["b", "a"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"series": pd.DataFrame({"a": [1.0]})}, "groupby"),
        ({"series": step(20)}, "For one series, use segment"),
        ({"jobs": 0}, "jobs is 0"),
        ({"model": "tren"}, "Did you mean 'trend'"),
        ({"time_unit": "fortnight"}, "time_unit"),
    ],
)
def test_a_mistake_that_would_fail_every_series_is_raised(arguments, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segment_many(**{"series": [step(20)]} | arguments)


def test_processes_survive_a_scorer_that_raises_and_one_that_dies():
    class Fragile(segflow.SegmentScorer):
        def prepare(self, trajectory):
            if len(trajectory) == 61:
                os._exit(1)
            if len(trajectory) == 62:
                raise KeyError("odd")
            warnings.warn("said in a worker", stacklevel=1)
            return lambda starts, ends: np.array(
                [-(e - s) * trajectory.values[s:e].var() for s, e in zip(starts, ends, strict=True)]
            )

    segflow.register("scorer", "fragile", Fragile)
    series = [step(20), step(9, 62), step(30), step(9, 61)]
    with pytest.warns(UserWarning) as caught:
        found = changes(segment_many(series, jobs=2, scorer="fragile", penalty=5))
    assert found[:3] == [[20], "KeyError: 'odd'", [30]] and "process died" in found[3]
    assert [str(x.message)[:16] for x in caught] == ["said in a worker", "2 of 4 series fa"]


GROUPINGS = {
    "pandas, by a column itself": lambda x: x.groupby(x.site),
    "pandas, by an array": lambda x: x.groupby([x.site.to_numpy()]),
    "pandas, by a grouper": lambda x: x.groupby(pd.Grouper(key="site")),
    "polars, by an expression": lambda x: pl.from_pandas(x).group_by(pl.col("site")),
    "lazy polars": lambda x: pl.from_pandas(x).lazy().group_by("site"),
    "arrow": lambda x: pa.Table.from_pandas(x).group_by("site"),
}


@pytest.mark.parametrize("name", GROUPINGS)
def test_any_grouping_gives_its_series_without_the_key(name):
    frame = pd.DataFrame({"site": np.tile([7, 9], 60), "y": np.c_[step(20), step(30)].ravel()})
    results = segment_many(GROUPINGS[name](frame.assign(time=np.arange(120) // 2)), scorer="l2")
    assert {key: x.change_times for key, x in results.items()} == {7: [20], 9: [30]}
    assert list(results[7].to_frame()) == ["time", "segment", "y", "y_fit", "mode"]


def test_a_column_that_a_key_was_computed_from_stays():
    frame = pd.DataFrame({"y": np.r_[step(20), 100 + step(30)]})
    results = segment_many(frame.groupby(frame.y > 50), scorer="l2")
    assert {key: x.changepoints for key, x in results.items()} == {False: [20], True: [30]}
