import json

import numpy as np
import pandas as pd
import pytest

import segflow

LEVELS = np.repeat([7.0, -3.0, 7.0, 2.0, -3.0], 10)


class Levels(segflow.SegmentScorer, segflow.Scores):
    """Constant pieces, labelled by `label` from their levels."""

    is_evidence = False

    def __init__(self, label=lambda levels: levels.astype(int)):
        self.label, self.calls = label, 0

    def prepare(self, trajectory):
        self.values = trajectory.values[:, 0]
        return self

    def __call__(self, starts, ends):
        return np.array([-np.ptp(self.values[s:e]) - 1 for s, e in zip(starts, ends, strict=True)])

    def modes(self, starts, ends):
        self.calls += 1
        return self.label(self.values[starts])


def segment(values=LEVELS, times=None, **options):
    return segflow.segment(values, times, scorer=Levels(**options), searcher="pelt:changes=4")


def test_modes_count_from_zero_by_first_appearance_and_are_asked_for_once():
    scorer = Levels()
    result = segflow.segment(LEVELS, scorer=scorer, searcher="pelt:changes=4")
    assert scorer.calls == 0
    assert result.modes == result.modes == [0, 1, 0, 2, 1]
    assert scorer.calls == 1 and type(result.modes[0]) is int


def test_without_the_ability_each_segment_is_its_own_mode(steps):
    assert segflow.segment(steps).modes == [0, 1, 2]
    assert segment(label=lambda levels: None).modes == [0, 1, 2, 3, 4]


def test_a_scorer_may_keep_data_under_the_name_modes():
    scorer = Levels()
    scorer.modes = {}
    assert segflow.segment(LEVELS, scorer=scorer, searcher="pelt:changes=4").modes == [*range(5)]


@pytest.mark.parametrize("answer", [[0], [0.5] * 5, "abcde", [[0]] * 5, [0, [1], 2, 3, 4], 3])
def test_a_malformed_answer_names_the_scorer(answer):
    result = segment(label=lambda levels: answer)
    with pytest.raises(segflow.SegflowError, match=r"Scorer Levels: modes.*one whole number"):
        _ = result.modes


def test_the_frame_ends_with_each_input_rows_mode_and_a_channel_keeps_that_name():
    frame = segment(pd.DataFrame({"mode": LEVELS[::-1]}), np.arange(50)[::-1]).to_frame()
    assert list(frame) == ["time", "segment", "mode", "mode_fit", "mode_"]
    assert frame["mode"].tolist() == LEVELS[::-1].tolist()
    assert frame["mode_"].tolist() == np.repeat([1, 2, 0, 1, 0], 10).tolist()


def test_the_command_reports_modes(cli):
    segflow.register("scorer", "levels", Levels)
    options = ["--scorer", "levels", "--searcher", "pelt:changes=4"]
    pd.DataFrame({"y": LEVELS}).to_csv("a.csv", index=False)
    pd.DataFrame({"mode": LEVELS}).to_csv("b.csv", index=False)
    table = cli("segment", "a.csv", *options).out.split("\n\n")[2].splitlines()
    assert [line.split()[3] for line in table] == ["mode", "0", "1", "0", "2", "1"]
    record = json.loads(cli("segment", "a.csv", "--json", *options).out)
    assert record["modes"] == [x["mode"] for x in record["segments"]] == [0, 1, 0, 2, 1]
    cli("segment", "a.csv", "b.csv", "--out", "o.csv", *options)
    written = pd.read_csv("o.csv")
    assert list(written) == ["file", "time", "segment", "y", "y_fit", "mode", "mode_fit", "mode_"]
    assert written["mode_"].tolist() == np.repeat([0, 1, 0, 2, 1] * 2, 10).tolist()
