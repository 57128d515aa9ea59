"""A user's trainable model, in studies, in `segflow check` and in `train`."""

import copy

import numpy as np
import pytest

import segflow
from segflow.conformance import check
from segflow.study import run_study
from segflow.study.study import read_study
from segflow.training.recordings import Recordings

STUDY = {"datasets": ["sine"], "count": 1, "train_count": 12}


class Scorer(segflow.SegmentScorer):
    """Untrained, it wants no cut; trained, it wants one at row 20."""

    accepts_missing = True

    def __init__(self, gain):
        self.gain = gain

    def prepare(self, trajectory):
        row = np.searchsorted(trajectory.times, trajectory.times[min(20, len(trajectory) - 1)])
        return lambda starts, ends: self.gain * (starts == row) - 1.0


class BuiltInFit(segflow.TrainableModel):
    family = "own"

    def scorer(self):
        return Scorer(self.gain)

    def fit(self, pieces, validation, run):
        trained = copy.copy(self)
        trained.gain = 5.0
        return trained

    def state(self):
        return {"gain": self.gain}, {}

    @classmethod
    def restore(cls, config, arrays):
        model = cls()
        model.gain = config["gain"]
        return model


class BuiltInInit(BuiltInFit):
    def __init__(self):
        self.gain = 0.0


def changes(study, folder):
    frame = run_study(STUDY | {"hide": False} | study, folder).frame
    assert frame["error"].tolist() == [""]
    return frame["changepoints"][0]


@pytest.mark.parametrize("kind", [BuiltInInit, BuiltInFit])
@pytest.mark.parametrize("form", [lambda x: x, lambda x: x(), lambda x: lambda: x()])
def test_a_study_with_a_budget_trains_it(kind, form, tmp_path):
    segflow.register("model", "own", form(kind))
    assert changes({"methods": ["own"], "minutes": 1}, tmp_path) == "[20]"


def test_a_study_trains_a_model_from_a_python_file(tmp_path):
    method = {"model": f"{__file__}:BuiltInInit", "minutes": 1}
    assert changes({"methods": [method]}, tmp_path) == "[20]"


def test_a_study_without_a_budget_warns_or_refuses(tmp_path):
    segflow.register("model", "own", BuiltInInit)
    with pytest.warns(UserWarning, match="may be untrained"):
        assert changes({"methods": ["own"]}, tmp_path) == "[]"
    segflow.register("model", "own", BuiltInFit)
    with pytest.raises(segflow.SegflowError, match="must be trained first"):
        changes({"methods": ["own"]}, tmp_path)
    with pytest.raises(segflow.SegflowError, match="has not been trained"):
        segflow.segment(np.arange(30), model="own")


def test_a_trained_model_is_not_trained_again():
    segflow.register("model", "own", BuiltInInit().fit([], [], segflow.TrainingRun()))
    study = read_study(STUDY | {"methods": ["own", "sine"], "minutes": 1}, quick=False)
    assert [method.training for method in study.methods] == [None, None]
    with pytest.warns(UserWarning, match="minutes has no effect on 'sine'"):
        read_study(STUDY | {"methods": [{"model": "sine", "minutes": 1}]}, quick=False)


@pytest.mark.parametrize("kind", [BuiltInInit, BuiltInFit])
def test_the_checks_train_it(kind):
    class Broken(kind):
        def fit(self, pieces, validation, run):
            raise RuntimeError("fit was called")

    segflow.register("model", "own", kind)
    assert [x for x in check("model", "own") if x.status == "failed"] == []
    assert "fit was called" in check("model", Broken)[0].advice


@pytest.mark.parametrize(
    ("model", "scorer", "message"),
    [
        (BuiltInFit, "importance", "cannot use a model of the class BuiltInFit"),
        (BuiltInInit, "importance-direct", "cannot use a model of the class BuiltInInit"),
        (None, "importance:samples=-5", "samples is -5"),
        (None, "importance-direct:solver=banana", "solver is 'banana'"),
    ],
)
def test_a_scorer_that_could_not_work_is_refused_before_training(model, scorer, message):
    segflow.register("model", "own", model)
    method = {"model": "own" if model else "latent-ode", "scorer": scorer, "minutes": 1}
    with pytest.raises(segflow.SegflowError, match=message):
        read_study(STUDY | {"methods": [method]}, quick=False)


def test_a_scorer_that_only_awaits_training_is_accepted(tmp_path):
    def own_scorer(model: BuiltInFit, factor: float = 1.0):
        if not hasattr(model, "gain"):
            raise segflow.SegflowError("Train it first.")
        return Scorer(factor * model.gain)

    segflow.register("model", "own", BuiltInFit)
    segflow.register("scorer", "own", own_scorer)
    method = {"model": "own", "scorer": "own:factor=2", "minutes": 1}
    assert changes({"methods": [method]}, tmp_path) == "[20]"


def with_inputs(changes=()):
    values, inputs = np.random.default_rng(0).normal(size=(2, 60))
    return [segflow.Example(np.arange(60.0), values, changes, inputs=inputs) for _ in range(5)]


def test_a_model_that_takes_no_inputs_refuses_them():
    with pytest.raises(segflow.SegflowError, match="has inputs, but the model 'latent-ode'"):
        segflow.train(with_inputs((20, 40)), model="latent-ode:process_noise=true", minutes=0.01)


@pytest.mark.parametrize("unlabelled", [False, True])
def test_inputs_reach_a_model_that_takes_them_and_another_warns(unlabelled):
    class Needing(Scorer):
        accepts_inputs = True

        def prepare(self, trajectory):
            assert trajectory.inputs is not None
            return super().prepare(trajectory)

    class Taking(BuiltInFit):
        def scorer(self):
            return Needing(self.gain)

    options = {"minutes": 0.01, "unlabelled": unlabelled}
    assert segflow.train(with_inputs(), model=Taking, **options).report.cases >= 3
    with pytest.warns(UserWarning, match="scorer takes none"):
        segflow.train(with_inputs(), model=BuiltInFit, **options)


def test_a_report_that_fails_does_not_cost_the_model(monkeypatch):
    monkeypatch.setattr(Scorer, "prepare", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="has no report.*ZeroDivisionError"):
        assert segflow.train(np.ones((5, 20)), model=BuiltInFit, minutes=0.01).gain == 5


def test_recordings_with_inputs_are_not_tuned_without_them():
    examples = with_inputs((20, 40))
    plain = [segflow.Example(x.times, x.values, x.changepoints) for x in examples]
    assert [Recordings.of(x, False, 0).are_tunable for x in (examples, plain)] == [False, True]
