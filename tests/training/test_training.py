import time

import numpy as np
import pandas as pd
import pytest

import segflow
from segflow.common.stored_file import read_model_file, write_model_file
from segflow.training.pieces import gather_pieces

TINY = "latent-ode:width=16,encoder_width=24,constants=2"


def decay(rng):
    """In awkward units."""
    times = np.sort(rng.uniform(0, 4e-3, 40))
    rate = rng.uniform(300, 900)
    values = 5e6 + rng.uniform(2e4, 4e4) * np.exp(-rate * times) + rng.normal(0, 200, 40)
    return 1.7e6 + times, values, {"rate": rate}


def joined(seed, count=3):
    rng = np.random.default_rng(seed)
    pieces = [segflow.Piece(segflow.Trajectory(*decay(rng)[:2])) for _ in range(count)]
    return segflow.Example.joined(pieces)


def test_a_simulator_trains_a_model_that_segments(tmp_path):
    out = tmp_path / "m.safetensors"
    model = segflow.train(decay, model=f"{TINY},updates=350", minutes=0.6, out=out)
    assert [path.name for path in tmp_path.iterdir()] == ["m.safetensors"]
    assert model.report.f1 > 0.9 and model.report.error[0] < 1000
    example = joined(1)
    result = segflow.segment(example.values, example.times, model=out)
    assert result.changepoints == [40, 80]
    assert all(200 < piece.parameters["rate"].mean < 1000 for piece in result.segments)


def test_training_without_labels():
    series = [(x.times, x.values) for x in map(joined, range(10, 34))]
    model = segflow.train(series, model=f"{TINY},updates=100", minutes=0.8, unlabelled=True)
    assert segflow.segment(joined(1).values, joined(1).times, model=model).changepoints == [40, 80]
    assert "model-labelled" in str(model.report)


def test_a_killed_training_resumes_to_the_same_weights(tmp_path, launch, cli):
    table = pd.concat(
        pd.DataFrame(
            {"run": n, "time": x.times, "y": x.values[:, 0], "phase": np.arange(120) // 40}
        )
        for n, x in enumerate(map(joined, range(8)))
    )
    table.to_csv(tmp_path / "runs.csv", index=False)
    command = ["train", "runs.csv", "--series", "run", "--segment", "phase", "--minutes", "0.5"]
    command += ["--model", f"{TINY},updates=100", "--out"]
    process = launch("segflow", *command, "killed.safetensors")
    checkpoint = tmp_path / "killed.safetensors.checkpoint"
    while not checkpoint.exists() and process.poll() is None:
        time.sleep(0.02)
    process.kill()
    process.wait()
    assert 0 < read_model_file(checkpoint, "checkpoint")[0]["progress"]["updates"] < 100

    other = cli(*command, "killed.safetensors", "--seed", "1")
    assert other.status == 2 and "other data or settings" in other.err and checkpoint.exists()
    resumed, whole = cli(*command, "killed.safetensors"), cli(*command, "whole.safetensors")
    assert (resumed.status, whole.status) == (0, 0)
    assert "Resuming" in resumed.err and "F1" in resumed.out and (tmp_path / "killed.png").exists()
    first, second = (read_model_file(f"{x}.safetensors", "model")[1] for x in ("killed", "whole"))
    assert all(np.allclose(first[name], second[name], atol=1e-4) for name in first)


@pytest.mark.parametrize(
    ("flags", "other_kind"), [([], "m.round0.checkpoint"), (["--unlabelled"], "m.checkpoint")]
)
def test_only_this_runs_checkpoints_are_resumed_and_deleted(cli, tmp_path, flags, other_kind):
    others = {"m.v2.safetensors.checkpoint", "m.v2.round0.checkpoint", "m2.checkpoint", other_kind}
    for name in others:
        (tmp_path / name).write_text("another run's")
    (tmp_path / "sim.py").write_text("def line(rng):\n    return range(12) + rng.normal(size=12)")
    command = ["train", "--simulator", "sim.py:line", "--model", f"{TINY},updates=2"]
    outcome = cli(*command, "--minutes", "0.01", "--out", "m", *flags)
    assert outcome.status == 0 and "Resuming" not in outcome.err
    assert {path.name for path in tmp_path.glob("*.checkpoint")} == others


def test_a_simulator_from_a_file(cli, tmp_path):
    (tmp_path / "sim.py").write_text(
        "def walk(rng):\n    return rng.normal(size=(20, 3)).cumsum(0)"
    )
    outcome = cli("train", "--simulator", "sim.py:walk", "--minutes", "0.02", "--out", "m")
    assert outcome.status == 0 and segflow.load_model(tmp_path / "m").channels == 3


def test_pieces_of_one_trajectory_stay_on_one_side_of_the_split():
    examples = [segflow.Example(np.arange(12.0), np.full(12, n), [6]) for n in range(30)]
    sides = ({p.trajectory.values[0, 0] for p in side} for side in gather_pieces(examples, 0, 1))
    training, validation = sides
    assert (len(training), len(validation), training & validation) == (27, 3, set())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": [np.zeros(9)]}, "at least 4"),
        ({"data": [np.zeros(9), np.zeros((9, 2))]}, "different numbers of channels"),
        ({"data": [np.c_[np.arange(9), np.full(9, np.nan)]] * 9}, "Channel 1 has no values"),
        ({"data": [(np.arange(3), np.zeros(9))]}, "item 0.*3 times for 9 rows"),
        ({"data": "sine", "model": "trend"}, "needs no training"),
        ({"data": "sine", "minutes": 0}, "positive"),
        ({"data": "sine", "out": "nowhere/m.safetensors"}, "create the folder"),
        ({"data": "sine", "model": "latent-ode:state=3"}, "multiple of 4"),
    ],
)
def test_bad_training_input(arguments, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.train(**arguments)


def long_recordings():
    return [joined(seed, count=6) for seed in range(3)]


def test_a_checkpoint_is_resumed_as_the_kind_of_model_that_wrote_it(tmp_path, caplog):
    """Such recordings get `supervised`, but a checkpoint may come from training on their pieces."""
    pieces, validation = gather_pieces(long_recordings(), 0, 0.02)
    run = segflow.TrainingRun(0.02, checkpoint=tmp_path / "m.checkpoint")
    untrained = segflow.load_model("latent-ode")
    first = untrained.fit(pieces, validation, run).state()[1]
    options = {"minutes": 0.02, "out": tmp_path / "m"}
    with pytest.raises(segflow.SegflowError, match="of a model without process noise"):
        segflow.train(long_recordings(), model="latent-ode:process_noise=true", **options)
    with caplog.at_level("INFO"):
        again = segflow.train(long_recordings(), model=untrained, **options).state()[1]
    assert "Resuming" in caplog.text and any(name.startswith("network.") for name in again)
    assert all(np.array_equal(first[x], again[x]) for x in first if x.startswith("network."))


def test_a_later_round_is_resumed_though_its_labels_have_moved(tmp_path, monkeypatch):
    series = [(x.times, x.values) for x in map(joined, range(10))]
    options = {"model": f"{TINY},updates=3", "minutes": 0.1, "unlabelled": True}
    with monkeypatch.context() as keeping_checkpoints:
        keeping_checkpoints.setattr("pathlib.Path.unlink", lambda *_, **__: None)
        segflow.train(series, out=tmp_path / "m", **options)
    header, arrays = read_model_file(last := tmp_path / "m.round3.checkpoint", "checkpoint")
    progress = header["progress"] | {"seconds": 1234.0}
    write_model_file(last, "checkpoint", {"progress": progress, "fingerprint": "other"}, arrays)
    model = segflow.train(series, out=tmp_path / "m", **options)
    assert model.state()[0]["trained"]["training"]["seconds"] == 1234
