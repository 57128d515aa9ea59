"""Known inputs, in a small model that was trained on the benchmark's driven oscillator."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import segflow
from segflow.common.stored_file import read_model_file
from segflow.study import run_study
from segflow_latent_ode.inputs.forcing import Forcing

TESTS = Path(__file__).parents[2]
FIXTURE = TESTS / "fixtures" / "format-3" / "driven.safetensors"
oscillator = runpy.run_path(TESTS / "benchmarks" / "neural.py")["oscillator"]
pytestmark = pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")


@pytest.fixture(scope="module")
def model():
    return segflow.load_model(FIXTURE)


def segment(model, series, **options):
    return segflow.segment(
        series.values, series.times, inputs=series.inputs, model=model, **options
    )


@pytest.mark.parametrize("direction", [0, 1])
def test_the_solvers_weights_integrate_held_inputs_exactly(direction):
    rng = np.random.default_rng(0)
    positions, values = np.sort(rng.uniform(0, 12, 15)), rng.normal(size=(15, 1))
    looks = Forcing(positions, values).around(np.array([5.3]), 4.0)[0, direction, :, 0]

    def held(steps):
        row = np.searchsorted(positions, 5.3 + (-1) ** direction * steps, "right") - 1
        return values[max(row, 0), 0]

    expected = quad(held, -1 / 8, 4 - 1 / 8, points=np.abs(positions - 5.3), limit=200)[0]
    assert looks[:12] @ np.tile([2 / 8, 3 / 8, 3 / 8], 4) == pytest.approx(expected)


def test_a_change_of_dynamics_is_found_and_a_change_of_input_is_not(model):
    rng = np.random.default_rng(0)
    assert segment(model, oscillator(rng, [2, 3.5])).changepoints == pytest.approx([100], abs=10)
    assert segment(model, oscillator(rng, [3, 3], shift=0.7)).changepoints == []


def test_a_forecast_follows_the_inputs_that_it_is_given(model):
    series = oscillator(np.random.default_rng(1), [3.5])
    result, later = segment(model, series), 8 + np.arange(60) * 0.08
    for anchor in (-0.8, 0.8):
        settled = result.predict(later, inputs=np.full(60, anchor))[-10:]
        assert settled.mean() == pytest.approx(anchor, abs=0.2)


def test_a_score_does_not_depend_on_its_batch(model):
    series = oscillator(np.random.default_rng(2), [2, 4])
    starts, ends = np.array([0, 30, 110]), np.array([20, 190, 160])
    together = model.scorer().prepare(series)(starts, ends)
    assert model.scorer().prepare(series)(starts[2:], ends[2:])[0] == pytest.approx(together[2])


def test_it_asks_for_the_inputs_that_it_was_trained_with(model):
    series = oscillator(np.random.default_rng(0), [2])
    with pytest.raises(segflow.SegflowError, match=r"trained with 1 input.*the data has 0"):
        segflow.segment(series.values, series.times, model=model)


def test_the_command_trains_on_a_files_inputs(cli):
    rng = np.random.default_rng(0)
    runs = [oscillator(rng, [3]) for _ in range(6)]
    table = [
        pd.DataFrame({"run": k, "time": x.times, "x": x.values[:, 0], "u": x.inputs[:, 0]})
        for k, x in enumerate(runs)
    ]
    pd.concat(table).to_csv("runs.csv", index=False)
    flags = ["--series", "run", "--inputs", "u", "--minutes", "0.02", "--out", "m.safetensors"]
    assert cli("train", "runs.csv", "--model", "latent-ode:updates=2", *flags).status == 0
    size = segflow.load_model("m.safetensors").trained.config.architecture
    assert (size.channels, size.inputs) == (1, 1)


def test_a_study_trains_and_segments_with_a_datasets_inputs(tmp_path):
    class Driven(segflow.Dataset):
        def example(self, split, index, rng):
            series = oscillator(rng, [2, 3.5])
            return segflow.Example(series.times, series.values, [100], inputs=series.inputs)

    fresh = {"model": "latent-ode:width=8,encoder_width=8,updates=2", "minutes": 0.02}
    methods = [fresh | {"train_count": 4}, {"model": str(FIXTURE)}]
    frame = run_study({"datasets": [Driven()], "count": 1, "methods": methods}, tmp_path).frame
    assert frame["error"].tolist() == ["", ""] and frame["f1_strict"][1] == 1
    # Each row's input, the hidden tail's too, reached the reconstruction.
    assert frame["mse_total"][1] < 0.02
    (weights,) = tmp_path.rglob("weights-*")
    (tmp_path / "m").write_bytes(read_model_file(weights, "weights")[1].popitem()[1].tobytes())
    assert segflow.load_model(tmp_path / "m").scorer().accepts_inputs
