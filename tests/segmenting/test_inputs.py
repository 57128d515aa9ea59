"""Known inputs and the unit of time, as a third-party scorer meets them."""

import json

import numpy as np
import pandas as pd
import pytest

import segflow
from segflow.study import run_study

DOSES = np.tile([1.0, 3.0, 2.0], 20)
GAINS = np.repeat([1.0, 2.0], 30)
DAYS = pd.date_range("2024-01-01", periods=60)
SCRIPT = """
import numpy as np, segflow

class Fit(segflow.SegmentFit):
    def __init__(self, gain, schedule):
        self.gain, self.schedule = gain, schedule
    def predict(self, times):
        rows = np.searchsorted(self.schedule.times, times, "right") - 1
        return self.gain * self.schedule.values[rows, :1]
    def with_inputs(self, schedule):
        return Fit(self.gain, schedule)

class Gains(segflow.Scores):
    def __init__(self, trajectory):
        self.gains = trajectory.values[:, 0] / trajectory.inputs[:, 0]
        self.trajectory = trajectory
    def __call__(self, starts, ends):
        return [-1 - 50 * (e - s) * self.gains[s:e].var() for s, e in zip(starts, ends)]
    def fits(self, starts, ends):
        return [Fit(self.gains[s:e].mean(), self.trajectory.schedule) for s, e in zip(starts, ends)]

class Scorer(segflow.SegmentScorer):
    accepts_inputs = True
    def prepare(self, trajectory):
        Gain.seen = trajectory
        return Gains(trajectory)

class Gain(segflow.BaseModel):
    def scorer(self):
        return Scorer()
"""


@pytest.fixture
def script(tmp_path):
    (tmp_path / "gain.py").write_text(SCRIPT)
    table = pd.DataFrame({"day": DAYS, "dose": DOSES, "level": GAINS * DOSES, "part": GAINS})
    table.to_csv(tmp_path / "marked.csv", index=False)
    table.drop(columns="part").to_csv(tmp_path / "plain.csv", index=False)
    return f"{tmp_path / 'gain.py'}:Gain"


def test_inputs_follow_their_rows_and_outlive_missing_values(script):
    model, order = segflow.load_model(script), np.random.default_rng(0).permutation(60)
    values = np.where(np.arange(60) == 4, np.nan, GAINS * DOSES)
    result = segflow.segment(values[order], order, inputs=DOSES[order], model=model)
    assert result.change_times == [30]
    assert model.seen.inputs[:, 0].tolist() == np.delete(DOSES, 4).tolist()
    assert model.seen[10:12].inputs[:, 0].tolist() == DOSES[11:13].tolist()
    assert result.predict([4.5, 70])[:, 0].tolist() == [3, 4]
    assert result.predict([71, 70], inputs=[10, 5])[:, 0].tolist() == [20, 10]


@pytest.mark.parametrize(("unit", "gap"), [("D", 1), ("h", 24), ("7D", 1 / 7), (None, 86400)])
def test_columns_name_inputs_and_dates_arrive_in_the_unit(script, unit, gap):
    model, table = segflow.load_model(script), pd.DataFrame({"u": DOSES, "y": GAINS * DOSES}, DAYS)
    result = segflow.segment(table, inputs="u", time_unit=unit, model=model)
    assert np.diff(model.seen.times) == pytest.approx(gap)
    assert (model.seen.names, model.seen.schedule.names) == (("y",), ("u",))
    assert result.predict(DAYS[31:32]) == 6
    ends = result.plot().axes[0].lines[0].get_xdata()[[0, -1]]
    assert ends[1] - ends[0] == pytest.approx(59)


def test_the_default_model_keeps_its_calendar_in_any_unit():
    days = pd.date_range("2024-01-01", periods=140)
    sales = pd.Series(np.random.default_rng(0).normal(9 * (days.day_of_week > 4)), days)
    assert "weekly" in segflow.segment(sales, time_unit="D").description


def test_inputs_from_the_command_line_and_in_a_study(script, cli, tmp_path):
    flags = ["--model", script, "--inputs", "dose", "--time-unit", "D", "--json"]
    assert json.loads(cli("segment", tmp_path / "plain.csv", *flags).out)["changepoints"] == [30]
    files = {"files": "marked.csv", "segment": "part", "inputs": ["dose"], "time_unit": "D"}
    (tmp_path / "study.toml").write_text(
        'methods = ["gain.py:Gain", "trend"]\n[[datasets]]\n'
        + "".join(f"{key} = {json.dumps(value)}\n" for key, value in files.items())
    )
    frame = run_study(tmp_path / "study.toml", out=tmp_path / "out").frame
    assert frame["f1"].tolist()[0] == 1 and frame["f1"].notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": DOSES, "model": "trend"}, "'trend' takes no inputs"),
        ({"inputs": DOSES[1:]}, r"shape \(59,\) for 60 rows"),
        ({"inputs": np.where(DOSES > 2, np.nan, 1)}, "missing or infinite in row 1"),
        ({"inputs": "dose"}, "no DataFrame"),
        ({"inputs": np.array(["on"] * 60)}, "must be numbers"),
        ({"inputs": DOSES, "time_unit": "D"}, "not dates"),
        ({"inputs": DOSES, "time_unit": "M", "times": DAYS}, "30.44D"),
        ({"inputs": DOSES, "time_unit": 7, "times": DAYS}, "pandas unit"),
    ],
)
def test_mistakes_are_explained(script, options, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.segment(GAINS, **{"model": script} | options)


def test_what_a_result_cannot_give_is_refused():
    result = segflow.segment(GAINS, model="trend")
    with pytest.raises(segflow.SegflowError, match="without inputs"):
        result.predict([1], inputs=[1])
    with pytest.raises(segflow.SegflowError, match="no hidden state"):
        result.states()


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("gain = 1", "", "Name the model"),
        ("gain = 1", ":gian", "Did you mean 'gain'"),
        ("gain = 1", ":gain", "is no model"),
        ("\n1 / 0", ":gain", "line 2 failed to run .ZeroDivisionError"),
        ("def (", ":gain", "SyntaxError"),
    ],
)
def test_a_broken_model_file_is_explained(tmp_path, source, name, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.load_model(f"{tmp_path / 'mine.py'}{name}")
