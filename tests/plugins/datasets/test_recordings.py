import shutil

import numpy as np
import pytest

import segflow
from segflow.study import run_study

LEVELS = np.repeat([0.0, 5.0, 0.0], 10)[:, None]
GOOD = {"values": LEVELS, "changepoints": [10, 20], "modes": np.repeat([7, 3, 7], 10)}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "lab").mkdir()
    np.savez(tmp_path / "lab" / "b.npz", values=LEVELS[:20, 0].astype(int), changepoints=[10.0])
    np.savez_compressed(tmp_path / "lab" / "a.npz", **GOOD)
    (tmp_path / "lab" / "._a.npz").write_text("left by macOS")
    return tmp_path / "lab"


def read(folder):
    return segflow.create("dataset", {"name": "recordings", "path": folder}).examples("test", 9)


def test_recordings_are_read_in_order_of_name(folder):
    first, second = read(folder)
    assert (first.changepoints, list(first.modes)) == ([10, 20], GOOD["modes"].tolist())
    assert (second.changepoints, second.modes) == ([10], None)
    assert np.array_equal(second.values, LEVELS[:20]) and second.times.tolist() == [*range(20)]


def test_the_public_recordings_open(shared_data):
    sets = {x.name: read(x) for x in (shared_data / "recordings").iterdir()}
    assert sets["tssb"][0].values.shape == (1408, 1) and sets["skab"][0].values.shape == (745, 8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": None}, "but no 'values'"),
        ({"values": np.array([{}, []], dtype=object)}, "plain arrays"),
        ({"values": LEVELS.astype(str)}, "real numbers"),
        ({"values": LEVELS + np.inf}, "infinite"),
        ({"values": LEVELS.T}, r"shape \(rows, channels\)"),
        ({"changepoints": [10, 30]}, "lie in 1 to 29"),
        ({"changepoints": np.array([20, 10], dtype=np.uint8)}, "increase"),
        ({"changepoints": [10.5]}, "whole numbers"),
        ({"modes": [0, 1]}, "each of the 30 rows"),
        ({"modes": np.full(30, np.nan)}, "none missing"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(folder, change, message):
    np.savez(folder / "c.npz", **{k: v for k, v in (GOOD | change).items() if v is not None})
    with pytest.raises(segflow.SegflowError, match=rf"c\.npz: .*{message}"):
        read(folder)


def test_damage_anywhere_in_a_file_is_refused_or_harmless(folder):
    whole = (folder / "a.npz").read_bytes()
    for place in range(0, len(whole), 7):
        for damaged in (whole[:place], whole[:place] + b"\xff" + whole[place + 1 :]):
            (folder / "a.npz").write_bytes(damaged)
            try:
                assert np.array_equal(read(folder)[0].values, LEVELS)
            except segflow.SegflowError as error:
                assert "a.npz" in str(error)


def test_a_damaged_header_does_not_shorten_a_recording(folder):
    np.savez(folder / "a.npz", values=np.ones(9000), changepoints=[10])
    (folder / "a.npz").write_bytes((folder / "a.npz").read_bytes().replace(b"(9000,)", b"(1000,)"))
    with pytest.raises(segflow.SegflowError, match="damaged"):
        read(folder)


@pytest.mark.parametrize(
    "limit", ["recording_file.MAX_BYTES", "recording_file.MAX_VALUES", "recordings.MAX_VALUES"]
)
def test_too_much_data_is_refused(folder, monkeypatch, limit):
    monkeypatch.setattr(f"segflow_datasets.{limit}", 25)
    with pytest.raises(segflow.SegflowError, match="Split"):
        read(folder)


@pytest.mark.parametrize("path", ["..", "absent", "a.npz"])
def test_a_path_must_be_a_folder_of_recordings(folder, path):
    with pytest.raises(segflow.SegflowError, match=r"Give (a|the) folder"):
        read(folder / path)


def test_a_study_names_its_recordings_and_asks_for_modes_only_where_they_are_known(folder):
    asked = []

    class Levels(segflow.SegmentScorer, segflow.Scores):
        def prepare(self, trajectory):
            self.values = trajectory.values[:, 0]
            return self

        def __call__(self, starts, ends):
            return [
                -self.values[s:e].var() * (e - s) - 1 for s, e in zip(starts, ends, strict=True)
            ]

        def modes(self, starts, ends):
            asked.append(ends[-1])
            return self.values[starts].astype(int)

    segflow.register("scorer", "levels", Levels)
    (folder.parent / "study.toml").write_text(
        'datasets = ["recordings:path=lab"]\nmethods = ["levels"]\ncount = 5\nhide = false\n'
        'metrics = ["covering", "mode_ari", "f1:margin=0"]'
    )
    results = run_study(folder.parent / "study.toml", folder.parent / "out")
    frame = results.frame.fillna(-1)[["series", "covering", "mode_ari", "f1:margin=0", "error"]]
    assert frame.to_numpy().tolist() == [["a.npz", 1, 1, 1, ""], ["b.npz", 1, -1, 1, ""]]
    assert set(asked) == {30} and "mode_ari" in results.summary().split("\n\n")[0]


def test_no_recording_is_both_trained_and_tested_on(folder, tmp_path):
    (tmp_path / "other").mkdir()
    shutil.copy(folder / "b.npz", tmp_path / "other" / "renamed.npz")
    tested, other = ({"name": "recordings", "path": x} for x in (folder, tmp_path / "other"))
    study = {"datasets": [tested], "methods": ["gru"], "minutes": 0.01}
    for settings, message in (
        ({}, "trained on the files that it is tested on"),
        ({"train_on": other}, "trained on 'b.npz', which it is also tested on"),
        ({"split": "validation"}, "only test cases"),
    ):
        with pytest.raises(segflow.SegflowError, match=message):
            run_study(study | settings, tmp_path / "out")
    with pytest.raises(segflow.SegflowError, match="no split 'train'"):
        segflow.train(tested, minutes=0.01)
