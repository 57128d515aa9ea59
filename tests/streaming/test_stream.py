import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import segflow
from segflow import SegflowError, Stream
from segflow.streaming.rows.window import MAX_ROWS

pytestmark = pytest.mark.filterwarnings("error::segflow.MisfitWarning")


def noise(rows, seed=0):
    return np.random.default_rng(seed).normal(size=rows)


def stepped(rows=600, at=400, size=5.0, seed=0):
    return noise(rows, seed) + size * (np.arange(rows) >= at)


def changes(alarms):
    return [alarm.row for alarm in alarms]


def test_a_step_raises_one_alarm_that_says_where_when_and_what():
    (alarm,) = Stream().update(stepped())
    assert (alarm.row, alarm.time) == (400, 400) and 401 <= alarm.raised_at <= 405
    assert alarm.confidence > 0.9 and alarm.what_changed.startswith("level up")


def test_it_warms_up_at_the_start_and_after_each_change():
    stream, values = Stream(), stepped()
    states = [stream.is_warming_up]
    for part in np.split(values, [20, 400, 420]):
        stream.update(part)
        states.append(stream.is_warming_up)
    assert states == [True, True, False, True, False] and stream.rows == 600


def test_a_change_while_it_warms_up_is_raised_late():
    values = noise(400) + 8 * np.repeat([0, 1, 2], [200, 20, 180])
    assert changes(Stream().update(values)) == [200, 220]
    assert changes(Stream().update(stepped(200, 20, 8))) == [20]


@pytest.mark.parametrize("model", [{}, {"scorer": "l2"}])
@pytest.mark.parametrize("memory", [0, 0.9])
def test_a_lone_spike_is_no_change(model, memory):
    values = lfilter([1], [1, -memory], noise(2000, 1))
    values[[700, 1100, 1500, 1900]] += [30, -1e6, 12, 1e100]
    with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
        assert Stream(**model).update(values) == []


def test_a_step_is_found_under_a_daily_cycle_and_timed_in_its_zone():
    times = pd.date_range("2024-03-01", periods=1200, freq="h", tz="Europe/Paris")
    values = stepped(1200, 1000, 3) + 20 * (np.arange(1200) % 24 > 15)
    (alarm,) = Stream().update(pd.Series(values, times))
    assert abs(alarm.row - 1000) <= 1 and alarm.raised_at < 1010
    assert alarm.time == times[alarm.row] and str(alarm.time.tz) == "Europe/Paris"


def test_a_scorer_that_assumes_white_noise_keeps_the_rate_on_correlated_noise():
    values = lfilter([1], [1, -0.9], noise(10_000, 1))
    assert len(segflow.segment(values, scorer="l2").changepoints) > 500
    assert len(Stream(scorer="l2").update(values)) <= 2


def test_a_step_is_found_in_oscillating_noise_before_the_test_is_trusted():
    stream, values = Stream(), lfilter([1], [1, -1.2, 0.6], noise(500))
    assert stream.update(values[:300]) == [] and stream.is_warming_up
    assert changes(stream.update(values[300:] + 15)) == [300]


def test_inputs_explain_their_own_steps():
    dose = (np.arange(900) // 50 % 2).astype(float)
    frame = pd.DataFrame({"y": stepped(900, 725) + 10 * dose, "dose": dose})
    assert changes(Stream().update(frame, inputs="dose"))[-1:] == [725]
    assert (
        Stream().update(frame[100:700].assign(y=noise(600) + 10 * dose[:600]), inputs="dose") == []
    )


def test_one_channel_of_several_may_change_across_gaps():
    values = np.c_[noise(900, 1), stepped(900, 600), np.full(900, np.nan)]
    values[np.random.default_rng(2).random(900) < 0.3] = np.nan
    values[200:350] = np.nan
    (alarm,) = Stream().update(pd.DataFrame(values, columns=["a", "b", "c"]))
    assert abs(alarm.row - 600) <= 2 and alarm.what_changed.startswith("b")


def test_a_scorer_that_takes_no_partial_rows_gets_the_whole_ones():
    values = np.c_[noise(500, 1), stepped(500)]
    values[::7, 0] = np.nan
    assert changes(Stream(scorer="l2").update(values)) == [400]


def test_a_refusal_that_costs_an_alarm_gets_a_warning():
    with pytest.warns(segflow.MisfitWarning, match="no alarm can be raised.*128"):
        assert Stream("recurrence").update(stepped(100, 80)) == []


def test_a_constant_stream_is_quiet_until_it_moves():
    assert changes(Stream().update(np.repeat([3.0, 4.0], [3000, 100]))) == [3000]


def test_a_shipped_model_raises_a_jump_of_its_system():
    examples = segflow.create("dataset", "lv-jump").examples("validation", 6, seed=1)
    example = next(x for x in examples if len(x.changepoints) == 1)
    (alarm,) = Stream("lotka-volterra").update(example.values, example.times)
    assert [alarm.row] == list(example.changepoints) and alarm.raised_at - alarm.row <= 30


def test_a_recording_gets_its_change_and_a_warning_that_the_rate_is_not_assured():
    periods = np.repeat([20.3, 31.7], 700)
    values = np.sin(2 * np.pi * np.cumsum(1 / periods)) ** 9 * (1 + 0.1 * noise(1400))
    stream = Stream("recurrence")
    with pytest.warns(segflow.MisfitWarning, match="cannot be assured") as caught:
        (alarm,) = stream.update(values)
    assert abs(alarm.row - 700) < 30 and alarm.raised_at < 1100
    assert [str(x.message) for x in caught] == stream.warnings


def test_an_alarm_at_a_code_for_missing_values_gets_a_warning():
    with pytest.warns(segflow.MisfitWarning, match="-999, far from its others"):
        assert changes(Stream().update(np.r_[noise(200), [-999] * 10])) == [200]


def test_a_model_that_fails_is_reported_once_and_loses_no_rows():
    class Broken(segflow.SegmentScorer):
        def prepare(self, trajectory):
            raise KeyError("odd")

    stream = Stream(scorer=Broken())
    with pytest.warns(segflow.MisfitWarning, match="no alarm can be raised.*KeyError") as caught:
        assert stream.update(stepped()) == []
    assert len(caught) == 1 and stream.rows == 600


def test_it_holds_a_bounded_number_of_rows():
    stream = Stream(rows_per_false_alarm=1e9)
    for seed in range(10):
        assert stream.update(noise(MAX_ROWS - 7, seed)) == []
        window = stream._monitor.window
        assert window.end - window.first <= 2 * MAX_ROWS
    assert changes(stream.update(noise(50) + 6)) == [10 * (MAX_ROWS - 7)]


@pytest.fixture(scope="module")
def eventful():
    """Uneven times, an input, a cycle, gaps and two changes; and its alarms from one batch."""
    rng = np.random.default_rng(3)
    minutes = np.cumsum(rng.integers(0, 3, 900))
    frame = pd.DataFrame(
        {"a": stepped(900, 350), "b": stepped(900, 700, -6, 1), "u": noise(900, 2)}
    )
    frame["a"] += 2 * frame["u"] + 4 * np.sin(minutes / 4)
    frame.loc[rng.random(900) < 0.1, "b"] = np.nan
    frame.index = pd.Timestamp("2024-01-01") + pd.to_timedelta(minutes, "min")
    alarms = Stream().update(frame, inputs="u")
    assert changes(alarms) == pytest.approx([350, 700], abs=2)
    return frame, alarms


def test_alarms_do_not_depend_on_the_batches(eventful):
    frame, expected = eventful
    stream, edges = Stream(), np.unique(np.random.default_rng(0).integers(0, 900, 40))
    parts = [frame[a:b] for a, b in zip([0, 0, *edges], [0, *edges, 900], strict=True)]
    assert [x for part in parts for x in stream.update(part, inputs="u")] == expected

    stream = Stream()
    alarms = stream.update(frame[:1], inputs="u")
    for time, a, b, u in frame[1:].itertuples():
        alarms += stream.update([a, b], time, inputs=u)
    assert alarms == expected


def test_a_resumed_stream_gives_the_same_alarms(eventful, tmp_path):
    frame, expected = eventful
    stream, alarms = Stream(), []
    edges = [0, 0, 7, 200, expected[0].raised_at, expected[0].raised_at + 1, 500, 701, 900]
    for start, end in pairwise(edges):
        alarms += stream.update(frame[start:end], inputs="u")
        stream.save(tmp_path / "stream")
        stream = Stream.load(tmp_path / "stream")
    assert alarms == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0, 2.0], [400, 398.5]), "Row 401 is out of order: its time, 398.5, is before 400"),
        ((1.0, 398), "Row 400 is out of order"),
        (([1.0, 2.0], [400, np.nan]), "time in row 401 is missing"),
        (([1.0, np.inf], [400, 401]), "row 401, channel 0 is infinite"),
        (([1.0, 2.0], [400]), "1 times for 2 row"),
        (([[1.0, 2.0]], 400), "began with 1 column"),
        (("high", 400), "must be real numbers"),
        ((1.0,), "began with numbers, but these rows have no times"),
        ((1.0, pd.Timestamp("2024")), "these rows have datetimes"),
    ],
)
def test_a_bad_row_is_refused_and_leaves_the_stream_whole(arguments, message):
    values, times, stream = stepped(450), np.arange(450), Stream(scorer="l2")
    stream.update(values[:400], times[:400])
    with pytest.raises(SegflowError, match=message):
        stream.update(*arguments)
    assert stream.update(values[400:], times[400:]) == Stream(scorer="l2").update(values, times)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (lambda: Stream(rows_per_false_alarm=0.01), "100 or more"),
        (lambda: Stream(rows_per_false_alarm=np.inf), "finite"),
        (lambda: Stream("lotka-volterra").update(np.zeros((5, 3))), "describes 2 channel"),
        (lambda: Stream("gp").update(1.0, inputs=2.0), "takes no inputs"),
        (lambda: Stream().update(np.zeros((2, 1001))), "past the limit"),
        (lambda: Stream().update(pd.DataFrame({"y": [1]}), "when"), "No column is named"),
    ],
)
def test_what_could_never_work_is_refused_at_once(start, message):
    with pytest.raises(SegflowError, match=message):
        start()


ROW_BY_ROW = {
    "dicts": lambda frame: frame.to_dict("records"),
    "one-row frames": lambda frame: (frame[n : n + 1] for n in range(len(frame))),
    "other orders": lambda frame: (x if n % 2 else x.iloc[::-1] for n, x in frame.iterrows()),
}


@pytest.mark.parametrize("name", ROW_BY_ROW)
def test_rows_by_name_are_read_as_their_frame_is(name):
    frame = pd.DataFrame({"t": np.arange(80) / 4, "a": noise(80), "b": stepped(80, 60, 9, 1)})
    stream = Stream(scorer="l2")
    (alarm,) = [x for row in ROW_BY_ROW[name](frame) for x in stream.update(row)]
    assert (alarm.row, alarm.time) == (60, 15.0) and alarm.what_changed.startswith(
        "b: values above"
    )
