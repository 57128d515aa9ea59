"""Files that released versions wrote. They never change; a new format adds a folder."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import segflow
from segflow.common.stored_file import read_model_file, write_model_file
from segflow.study import load_results
from segflow.study.cache import Cache
from segflow.study.fingerprints import digest

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
VERSION_3 = VERSION_1.with_name("format-3")
OPTIONS = "latent-ode:width=8,encoder_width=8,constants=1,steps=8,bins=4,updates=40"


def lines():
    """Exact in binary, so that the checkpoint's fingerprint is the same on every machine."""
    times = np.arange(16) / 16
    return [(times, (n - 10) / 8 * times + n % 4, {"slope": (n - 10) / 8}) for n in range(20)]


@pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
def test_a_version_1_model_gives_the_same_answers():
    model = segflow.load_model(VERSION_1 / "model.safetensors")
    times, values, _ = lines()[5]
    result = segflow.segment(values, times, model=model, searcher="pelt:changes=0", device="cpu")
    assert result.segments[0].score == pytest.approx(25.795, abs=0.05)
    assert result.predict([0.5])[0, 0] == pytest.approx(0.725, abs=0.01)
    assert result.segments[0].parameters["slope"].mean == pytest.approx(-0.619, abs=0.01)


@pytest.mark.parametrize("is_saved_again", [False, True])
def test_a_version_1_model_keeps_its_scores_of_an_outlier_and_a_long_segment(
    is_saved_again, tmp_path
):
    model = segflow.load_model(VERSION_1 / "model.safetensors")
    if is_saved_again:
        model.save(tmp_path / "again")
        model = segflow.load_model(tmp_path / "again")
    times = np.arange(48) / 16
    trajectory = segflow.Trajectory(times, 1 - 0.2 * times + 30 * (times == times[5]))

    def scores(name):
        scorer = segflow.create("scorer", name, model=model).with_runtime(0, "cpu")
        return scorer.prepare(trajectory)(np.array([0, 8]), np.array([16, 48]))

    # From the release that wrote the file. The last bit of the values moves the first by 0.25.
    with_outlier, long = scores("importance")
    assert with_outlier == pytest.approx(-38.953, abs=0.5)
    assert long == pytest.approx(113.254, abs=0.1)
    assert scores("importance:outliers=true")[0] > 0


@pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
def test_a_version_2_model_extrapolates_with_its_population():
    model = segflow.load_model(VERSION_1.with_name("format-2") / "model.safetensors")
    assert model.trained.config.population.weights == pytest.approx([0.4989, 0.5011], abs=1e-4)
    times = np.arange(6) / 16
    result = segflow.segment(times**2 - times, times, model=model, device="cpu")
    assert result.segments[0].score == pytest.approx(1.997, abs=0.05)
    assert result.predict([0.2])[0, 0] == pytest.approx(-0.123, abs=0.01)
    # The walk is chaotic, so another processor gives other draws.
    assert result.predict([0.9])[0, 0] == pytest.approx(-0.348, abs=0.15)


def test_a_version_1_checkpoint_resumes(tmp_path):
    shutil.copy(VERSION_1 / "checkpoint.safetensors", tmp_path / "m.checkpoint")
    model = segflow.train(lines(), model=OPTIONS, minutes=0.2, out=tmp_path / "m", device="cpu")
    # The file holds all 40 updates, so its weights must come through untouched.
    stored = segflow.load_model(VERSION_1 / "model.safetensors").state()[1]
    for name, array in model.state()[1].items():
        assert not name.startswith("network.") or np.array_equal(array, stored[name])
    assert model.state()[0]["trained"]["training"]["seconds"] == 1.1


def test_version_1_study_results_open_whole():
    results = load_results(VERSION_1 / "study")
    assert results.frame.shape == (2, 19) and results.record["study"]["count"] == 2
    assert results.frame["method"].tolist() == ["=trend"] * 2
    assert results.frame["rand"].tolist() == pytest.approx([0.469697, 0.916667], abs=1e-6)
    assert "=trend" in results.summary()


def test_a_version_1_cached_case_opens():
    answer = Cache(VERSION_1).answer("0")
    assert answer.prediction.changepoints == [13]
    assert answer.prediction.values.shape == (24, 1)
    assert answer.prediction.modes is None


def test_a_version_2_cached_case_opens_with_its_modes():
    found = Cache(VERSION_1.with_name("format-2")).answer("0").prediction
    assert (found.changepoints, found.intervals, found.modes) == (
        [2, 4],
        [[1, 2], [4, 4]],
        [0, 1, 0],
    )
    assert found.values[:, 0].tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("kind", "version"), [("model", 3), ("checkpoint", 2), ("weights", 2), ("case", 4)]
)
def test_each_kind_of_file_has_its_own_version(kind, version, tmp_path):
    write_model_file(tmp_path / "file", kind, {}, {})
    assert read_model_file(tmp_path / "file", kind)[0]["version"] == version


def test_an_example_without_modes_keeps_its_cache_key():
    parts = {"times": np.ones(3), "values": np.ones(3), "changepoints": [1], "parameters": ()}
    assert digest(segflow.Example(**parts)) == digest(parts)
    assert digest(segflow.Example(**parts, modes=[0, 0])) != digest(parts)


@pytest.mark.parametrize("file", ["format-2/process-noise", "format-3/supervised"])
def test_a_supervised_model_keeps_its_scores_under_either_family(file):
    times = np.arange(120.0)
    values = 0.02 * times + 2 * (times // 40 == 1) * np.sin(0.9 * times) + 0.2 * np.sin(times**2)
    model = VERSION_1.parent / f"{file}.safetensors"
    result = segflow.segment(values, model=model, device="cpu")
    assert (result.changepoints, result.labels) == ([40, 81], ["still", "shaking", "still"])
    scores = [segment.score for segment in result.segments]
    assert scores == pytest.approx([-9.644, -14.696, -5.613], abs=0.01)
    assert result.predict([60.5])[0, 0] == pytest.approx(-0.452, abs=0.01)


def test_files_whose_checksum_covers_the_header_open():
    old = segflow.load_model(VERSION_1.with_name("format-2") / "model.safetensors").state()
    new = segflow.load_model(VERSION_3 / "model.safetensors").state()
    np.testing.assert_equal(new, old)
    assert Cache(VERSION_3).answer("0").prediction.modes == [0, 1, 0]
    assert Cache(VERSION_3).weights("0") == b"weights"
    header, arrays = read_model_file(VERSION_3 / "checkpoint.safetensors", "checkpoint")
    assert (header["progress"], arrays["best.bias"].tolist()) == ({"updates": 7}, [0.5, -2.0])


def test_version_1_cached_weights_open():
    assert Cache(VERSION_1).weights("0") == b"weights"


def test_a_hybrid_system_keeps_its_equations_guards_and_resets():
    system = segflow.load_model(VERSION_1.parent / "format-3" / "hybrid-1.safetensors")
    assert str(system).splitlines()[1:] == [
        "mode 0:",
        "  height'' = -(9.816 +/- 0.005)",
        "transitions:",
        "  0 -> 0 when height falls to -0.0013 +/- 0.03 (seen 8 times)",
        "    height' becomes -(0.93 +/- 0.0003) height'",
    ]
    heights = system.simulate([0, 1, 2, 3], {"height": 5})[:, 0]
    assert heights == pytest.approx([5.0, 0.092, 4.3117, 0.9035], abs=1e-3)


def test_a_supervised_model_of_version_2_keeps_its_six_terms(tmp_path):
    path = VERSION_3 / "supervised-2.safetensors"
    model = segflow.load_model(path)
    assert model.fitted.weights == pytest.approx(
        [0.21, 0.761, 0.656, 1.103, 0.445, 4.456, 4.871], abs=1e-3
    )
    values = np.random.default_rng(7).normal(np.repeat([0, 6, 0], 40))
    result = segflow.segment(values, model=model, device="cpu")
    assert result.changepoints == [40, 80]
    assert [x.score for x in result.segments] == pytest.approx([-30.22, -26.35, -23.93], abs=0.05)
    header, arrays = read_model_file(path, "model")
    header["config"]["version"] = 3
    write_model_file(tmp_path / "later", "model", header, arrays)
    with pytest.raises(segflow.SegflowError, match="A later segflow"):
        segflow.load_model(tmp_path / "later")
