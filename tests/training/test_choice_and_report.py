"""Which marks training starts from, which kind of model it returns, and what it reports."""

import numpy as np
import pytest

import segflow
from segflow.training import choice, labelling, report, unlabelled

RUN = segflow.TrainingRun(minutes=3)


class Level(segflow.UnsupervisedModel):
    """`trend`, whose levels suit steps as well as `gp` does, and a sine far worse."""

    family = "level"

    def scorer(self):
        return segflow.load_model("trend").scorer()

    def fit_series(self, series, run):
        return Level()

    def state(self):
        return {}, {}

    @classmethod
    def restore(cls, config, arrays):
        return cls()


def series(signal):
    noise = np.random.default_rng(0).normal(size=len(signal))
    return segflow.Trajectory(np.arange(len(signal)), signal + noise)


def test_a_doubtful_change_is_no_mark():
    faint = series(np.repeat([0, 9, 10.2], 60))
    found = segflow.segment(faint)
    assert len(found.changepoints) == 2 and found.confidence[1] < labelling.LEAST_CONFIDENCE
    assert labelling.label(faint, 0).recording.changepoints == [60]


def test_the_first_of_the_rounds_takes_no_doubtful_change(monkeypatch):
    faint = series(np.repeat([0, 9, 10.2], 60))
    assert len(segflow.segment(faint).changepoints) == 2
    monkeypatch.setattr(unlabelled, "FIRST_MODEL", "auto")
    monkeypatch.setattr(unlabelled, "ROUNDS", (1.0,))
    _, pieces = unlabelled.train_unlabelled(Level(), *[[segflow.Piece(faint)]] * 2, RUN)
    assert [len(x.trajectory) + unlabelled.FIRST_TRIM for x in pieces] == [60, 120]


@pytest.mark.parametrize(
    ("signal", "is_taken"), [(np.repeat([0, 3], 60), True), (9 * np.sin(np.arange(120)), False)]
)
def test_a_learned_kind_must_predict_hidden_rows_as_well_as_gp(signal, is_taken):
    segflow.register("model", "level", Level)
    whole = series(signal)
    labelled = labelling.Labelled(whole, segflow.Example(whole.times, whole.values), Level())
    assert (choice.equations_instead([labelled], RUN) is not None) == is_taken


def test_with_no_change_found_the_advice_is_not_what_was_done():
    with pytest.raises(segflow.SegflowError, match="Too few changes were found") as refusal:
        segflow.train([series(np.zeros(60))], unlabelled=True)
    assert "--unlabelled" not in str(refusal.value)


@pytest.mark.parametrize(("count", "is_too_few"), [(3, True), (8, False)])
def test_a_model_that_never_cuts_has_an_f1_of_0_on_enough_cases(count, is_too_few):
    class Never(segflow.BaseModel, segflow.SegmentScorer):
        def scorer(self):
            return self

        def prepare(self, trajectory):
            return lambda starts, ends: -np.ones(len(starts))

    pieces = [segflow.Piece(series(np.full(12, 9.0 * x))) for x in range(count)]
    found = report.assess(Never(), pieces, RUN, seconds=0, is_self_labelled=True)
    assert (found.f1, found.cases, "too few" in str(found)) == (0, 30, is_too_few)
