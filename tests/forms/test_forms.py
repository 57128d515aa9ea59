import json

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import segflow
from segflow.study import run_study
from segflow.variational import PyroModel

SCRIPT = """
import pyro, pyro.distributions as dist

def flat(times, values):
    pyro.sample("y", dist.Normal(pyro.sample("level", dist.Normal(0.0, 3.0)), 0.3), obs=values)

def ramp(times, values):
    slope = pyro.sample("slope", dist.Normal(0.0, 0.3))
    pyro.sample("y", dist.Normal(slope * times, 0.3), obs=values)
"""
exec(SCRIPT, FUNCTIONS := {})
flat, ramp = FUNCTIONS["flat"], FUNCTIONS["ramp"]


def evidence(values, form):
    basis = np.full(len(values), 3.0) if form == "flat" else 0.3 * np.arange(len(values))
    covariance = np.outer(basis, basis) + 0.09 * np.eye(len(values))
    return stats.multivariate_normal(cov=covariance).logpdf(values)


@pytest.fixture(autouse=True)
def few_prior_draws(monkeypatch):
    monkeypatch.setattr("segflow.variational.pyro.program.PRIOR_DRAWS", 100)


def test_the_evidence_is_averaged_and_each_segment_has_its_forms_fit():
    # The changes are off screening's grid, and the last segment suits either form.
    means = np.r_[np.full(21, 4.0), 0.2 * np.arange(26), np.full(23, 4.0), np.zeros(10)]
    values = np.random.default_rng(1).normal(means, 0.3)
    result = segflow.segment(values, model=[flat, PyroModel(ramp, cells=20)])
    assert result.changepoints[0] == 21 and result.changepoints[2] == 70
    assert abs(result.changepoints[1] - 47) <= 1 and result.warnings == []
    pieces = np.split(values, result.changepoints)
    exact = np.array([[evidence(x, form) for form in ("flat", "ramp")] for x in pieces])
    scores = [segment.score for segment in result.segments]
    assert scores == pytest.approx(logsumexp(exact, 1) - np.log(2), abs=0.05)
    names, chances = zip(*result.forms, strict=True)
    assert list(names) == [("flat", "ramp")[k] for k in exact.argmax(1)]
    assert chances == pytest.approx(softmax(exact, 1).max(1), abs=0.02) and chances[3] < 0.95
    assert result.modes[:3] == [0, 1, 0] and result.what_changed[0] == "from flat to ramp"
    assert result.segments[1].parameters["slope"].mean == pytest.approx(0.2, abs=0.01)
    assert result.predict()[:, 0] == pytest.approx(means, abs=0.3)
    assert result.summary()["form"].tolist() == list(names) and min(result.confidence) > 0.9


def test_only_the_forms_that_take_inputs_get_them():
    def driven(times, values, inputs):
        gain = pyro.sample("gain", dist.Normal(0.0, 3.0))
        pyro.sample("y", dist.Normal(gain * inputs, 0.3), obs=values)

    rng = np.random.default_rng(0)
    inputs = rng.uniform(1, 3, 20)
    values = rng.normal(np.r_[2 * inputs[:10], np.full(10, -1)], 0.3)
    result = segflow.segment(values, inputs=inputs, model=[driven, flat])
    assert [name for name, _ in result.forms] == ["driven", "flat"]


def test_states_of_different_sizes_make_no_table():
    def one(times, values):
        flat(times, values)
        pyro.deterministic("clock", times)

    def two(times, values):
        ramp(times, values)
        pyro.deterministic("clocks", times[:, None].expand(-1, 2))

    result = segflow.segment(np.r_[np.full(8, 4), 0.4 * np.arange(8)], model=[one, two])
    with pytest.raises(segflow.SegflowError, match=r"\[1, 2\] state variables"):
        result.states()


def logged(times, values):
    flat(times, values.log())


def late(times, values):
    flat(times, values[1:])


def noisy(times, values):
    level, noise = (pyro.sample(x, dist.LogNormal(0.0, 1.0)) for x in ("level", "noise"))
    pyro.sample("y", dist.Normal(level, noise), obs=values)


@pytest.mark.parametrize(
    ("forms", "message"),
    [
        ([], "empty"),
        (["trend", "recurrence"], "'recurrence' has scores that are not log evidence"),
        (["trend", logged], "'logged' scores other values than 'trend'"),
        (["trend", late], "'late' scores other values"),
        (["trend", PyroModel(noisy, shared=["noise"])], "'noisy' ties its segments"),
        (["trend", "trend:floor=0.1"], r"'trend\[.\]' sets outliers aside"),
        (["trend", ["gp"]], "itself a list"),
        (["trend", "supervised"], "'supervised' has not been trained"),
        (["sine", "lotka-volterra"], "different numbers of channels"),
    ],
)
def test_forms_that_cannot_be_compared_are_refused(forms, message):
    values = np.random.default_rng(0).normal(5 + 9 * (np.arange(30) == 12), 0.3)
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.segment(values, model=forms)


def test_on_the_command_line_and_in_a_study(cli, tmp_path):
    values = np.random.default_rng(0).normal(np.r_[np.full(10, 4), 0.4 * np.arange(10)], 0.3)
    lines = [f"{row},{x},{row // 10}" for row, x in enumerate(values)]
    (tmp_path / "a.csv").write_text("\n".join(["time,y,phase", *lines]))
    (tmp_path / "mine.py").write_text(SCRIPT)
    flags = ["segment", "a.csv", "--columns", "y", "--form", "mine.py:flat", "--form"]
    record = json.loads(cli(*flags, "mine.py:ramp", "--json").out)
    assert [name for name, _ in record["forms"]] == ["flat", "ramp"]
    assert "trend  >0.99" in cli(*flags, "trend").out
    assert "place of --model" in cli(*flags, "trend", "--model", "gp").err
    study = {
        "datasets": [{"files": "a.csv", "segment": "phase"}],
        "methods": [{"forms": ["mine.py:flat", "trend"]}],
        "hide": False,
    }
    frame = run_study(study, "out", jobs=1).frame
    assert frame[["method", "f1"]].values.tolist() == [["mine.py:flat or trend", 1.0]]
