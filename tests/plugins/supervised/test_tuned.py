"""The model `tuned`, and the default's choice of it."""

from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest

import segflow
from segflow.common.stored_file import write_model_file
from segflow.training import choice
from segflow.training.recordings import Recordings
from segflow_supervised.model import Supervised
from segflow_supervised.tuned import search
from segflow_supervised.tuned.model import Tuned
from segflow_supervised.tuned.scorer import Setting

pytestmark = pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
RUN = segflow.TrainingRun(minutes=10)


def recording(seed, marks=(60, 180)):
    """Large steps at rows 60 and 180, and a small but plain one at 120."""
    values = np.random.default_rng(seed).normal(np.repeat([0, 9, 11, 0], 60))
    return segflow.Example(np.arange(240.0), values, list(marks))


def tuned(base="auto", factor=1.0, min_change=0.0):
    return Tuned.restore({"base": base, "factor": factor, "min_change": min_change}, {})


@pytest.fixture(autouse=True)
def only_auto(monkeypatch):
    """`gp` takes ten times as long."""
    monkeypatch.setitem(search.BASES, "gp", 0)
    monkeypatch.setattr("segflow.training.recordings.RIVALS", ("auto",))


def test_it_learns_which_changes_are_worth_a_mark(tmp_path):
    Tuned().fit_recordings([recording(x) for x in range(3)], RUN)[0].save(tmp_path / "m")
    values = recording(9).values
    assert len(segflow.segment(values).changepoints) == 3
    result = segflow.segment(values, model=tmp_path / "m")
    assert (result.changepoints, result.intervals()) == ([60, 180], [(60, 60), (180, 180)])
    assert result.description.startswith("Tuned on marked recordings: 'auto' with")


def test_a_recordings_own_marks_do_not_choose_its_setting():
    recordings = [recording(0, (60, 120, 180)), recording(1)]
    assert [len(x) for x in Tuned().fit_recordings(recordings, RUN)[1]] == [2, 3]


def test_empty_rows_keep_their_place():
    example = recording(0)
    example.values[10:30] = np.nan
    assert Tuned().fit_recordings([example], RUN)[1] == [[60, 180]]


@pytest.mark.parametrize(("base", "factor"), [("auto", 1), ("gp", 0)])
def test_its_min_change_is_that_of_segment(base, factor):
    values, plain = recording(0).values, tuned(base, factor)
    found = segflow.segment(values, model=tuned(base, factor, 3)).changepoints
    assert found == segflow.segment(values, model=plain, min_change="3sd").changepoints
    assert len(found) < len(segflow.segment(values, model=plain).changepoints)


def test_the_callers_limits_come_before_its_min_change():
    model, values = tuned(min_change=5), recording(0).values
    assert len(segflow.segment(values, model=model, searcher="pelt:changes=3").changepoints) == 3
    assert segflow.segment(values, model=model, known_changes=[30]).changepoints == [30, 60, 180]


@pytest.mark.parametrize(("found", "family"), [([60, 180], "supervised"), ([64, 184], "tuned")])
def test_the_better_model_is_chosen_and_a_tie_goes_to_the_trained_one(found, family):
    learned = choice.Learned(segflow.load_model("supervised"), [found] * 2)
    recordings = [recording(0), recording(1)]
    assert choice.or_tuned(learned, choice.tune(recordings, RUN), recordings).model.family == family


@pytest.mark.parametrize(
    ("marks", "by_pilot", "by_supervised", "trained"),
    [
        ((20,), [], [20], ["pilot", "supervised"]),
        ((20, 40, 60, 80), [20, 40, 60, 80], [], ["pilot", "pieces"]),
        ((10, 30, 50), [10, 30], [10], ["pilot", "supervised", "pieces"]),
        ((10, 30, 50), [10], [10, 30, 50], ["pilot", "supervised"]),
    ],
)
def test_held_out_fit_and_no_count_of_changes_chooses_the_kind(
    monkeypatch, marks, by_pilot, by_supervised, trained
):
    """The tuned model finds nothing. Each other kind finds what it is told to."""

    def fit(*_):
        calls.append("pieces" if calls else "pilot")
        return models["pieces"]

    def fit_recordings(*_):
        calls.append("supervised")
        return models["supervised"], [by_supervised] * 3

    calls, models, rows = [], {"pieces": tuned(), "supervised": tuned()}, np.arange(100.0)
    monkeypatch.setattr("segflow_latent_ode.model.LatentOde.fit", fit)
    monkeypatch.setattr(Supervised, "fit_recordings", fit_recordings)
    monkeypatch.setattr(Tuned, "fit_recordings", lambda *_: (tuned(), [[]] * 3))
    monkeypatch.setattr(choice, "changes_found", lambda *_: by_pilot)
    for report in ("assess", "assess_recordings"):
        monkeypatch.setattr(f"segflow.training.run.{report}", lambda *_: None)
    model = segflow.train([segflow.Example(rows, rows, marks)] * 3)
    assert calls == trained and model is models[trained[-1]]


def test_the_default_returns_it_where_a_model_of_the_pieces_fails(monkeypatch, tmp_path):
    fits = iter([tuned(min_change=5), tuned(factor=1e6)])  # its pilot does well
    monkeypatch.setattr("segflow_latent_ode.model.LatentOde.fit", lambda *_: next(fits))
    model = segflow.train([recording(x) for x in range(3)], out=tmp_path / "m")
    assert "Chose 'tuned'" in str(model.report) and model.report.f1 == 1
    assert segflow.segment(recording(9).values, model=tmp_path / "m").changepoints == [60, 180]


def test_the_default_returns_it_where_supervised_refuses(monkeypatch):
    monkeypatch.setattr("segflow_latent_ode.model.LatentOde.fit", lambda *_: tuned(factor=1e6))
    monkeypatch.setattr("segflow_supervised.training.fitting.MAX_CHANNELS", 0)
    model = segflow.train([recording(x) for x in range(3)], minutes=0.01)
    assert model.family == "tuned" and "takes 0 channels at most" in str(model.report)


@pytest.mark.parametrize(("of_gp", "deadline"), [(0.9, np.inf), (1.0, np.inf), (0.9, 0)])
def test_min_change_is_tried_where_gp_leads_without_it_and_is_free_once_known(of_gp, deadline):
    class Trials:
        def score(self, setting, numbers):
            known = {("gp", x, 0): of_gp for x in (2, 4, 8)} | {("auto", 1, 3): 1.0}
            return known.get(astuple(setting), 0.5)

        def are_known(self, setting, numbers):
            return True

    assert search._best_setting(Trials(), ["auto", "gp"], [0], deadline) == Setting("auto", 1, 3)


def test_recordings_with_a_mark_come_first():
    given = [recording(0, ()), recording(1), recording(2, ()), recording(3, (60,))]
    assert [len(x.changepoints) for x in Recordings.of(given, False, 0).usable] == [2, 1, 0, 0]


def test_a_stored_model_keeps_its_answer():
    path = Path(__file__).parents[2] / "fixtures" / "format-3" / "tuned.safetensors"
    assert segflow.load_model(path).state()[0] == {"base": "auto", "factor": 0.5, "min_change": 5}
    assert segflow.segment(recording(0).values, model=path).changepoints == [60, 180]


@pytest.mark.parametrize("config", [{"base": "mine.py:model"}, {"base": "gp", "factor": -1}, {}])
def test_a_damaged_file_is_refused(config, tmp_path):
    write_model_file(tmp_path / "m", "model", {"family": "tuned", "config": config}, {})
    with pytest.raises(segflow.SegflowError, match="is damaged"):
        segflow.load_model(tmp_path / "m")
