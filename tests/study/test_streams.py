from pathlib import Path

import numpy as np
import pytest

import segflow
from segflow import Prediction
from segflow.study import run_study
from segflow.study.cache import Cache

NO_ROWS = np.zeros(300, dtype=bool)
CASE = segflow.Case(segflow.Example(np.arange(300), np.zeros(300), [100, 200]), NO_ROWS, NO_ROWS)


@pytest.mark.parametrize(
    ("changes", "raised_at", "delay", "false_alarms"),
    [
        ([101, 199], [104, 210], 7, 0),
        ([90, 100, 130], [95, 110, 140], 10, 2),
        ([100, 200], [250, 260], 105, 0),
        ([], [], None, 0),
        ([100, 200], None, None, None),
    ],
)
def test_delays_and_false_alarms_worked_by_hand(changes, raised_at, delay, false_alarms):
    prediction = Prediction(changes, raised_at=raised_at)
    found = [segflow.create("metric", x)(CASE, prediction) for x in ("delay", "false_alarms")]
    assert found == [delay, false_alarms]


def test_a_study_runs_a_method_as_a_stream_beside_itself(tmp_path):
    values = np.repeat([0, 3], 200) + np.random.default_rng(0).normal(size=400)
    np.savez(tmp_path / "step.npz", values=values, changepoints=[200])
    streams = {"label": "stream", "model": "trend", "rows_per_false_alarm": [2000, 1e12]}
    study = {"datasets": [{"name": "recordings", "path": str(tmp_path)}], "hide": False}
    results = run_study(study | {"methods": ["trend", streams]}, tmp_path / "out")
    offline, quick, wary = results.frame["delay"]
    assert np.isnan(offline) and 0 < quick < wary < 30 and "false_alarms" in results.summary()
    assert results.frame["false_alarms"][1:].tolist() == [0, 0]


def test_a_stream_refuses_the_settings_that_it_would_ignore(tmp_path):
    method = {"model": "trend", "stream": True, "penalty": 3}
    with pytest.raises(segflow.SegflowError, match="A stream takes no penalty"):
        run_study({"datasets": ["sine"], "methods": [method]}, tmp_path)


def test_an_alarm_cannot_come_before_its_change():
    with pytest.raises(segflow.SegflowError, match="raised_at"):
        Prediction([100], raised_at=[99]).check(CASE.example)


def test_a_version_4_cached_case_opens_with_its_alarms():
    found = Cache(Path(__file__).parents[1] / "fixtures" / "format-4").answer("0").prediction
    assert (found.changepoints, found.raised_at) == ([2, 4], [3, 7])
