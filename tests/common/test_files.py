import pickle
import re
from importlib import resources

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
from hypothesis import given
from hypothesis import strategies as st

import segflow
from segflow.common import stored_file
from segflow.common.escaping import _defuse, as_csv, restore_text


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    (target := tmp_path / "a.txt").write_text("old")
    with pytest.raises(RuntimeError), segflow.atomic_write(target) as scratch:
        scratch.write_text("half")
        raise RuntimeError
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "old")]


@pytest.mark.parametrize(
    "damage",
    [
        lambda good: b"",
        lambda good: good[: len(good) // 2],
        lambda good: good[:-50] + bytes(50),
        lambda good: good.replace(b'\\"bins\\"', b'\\"bons\\"'),
        lambda good: re.sub(rb'(time_scale\\": )\d', rb"\g<1>9", good),
        lambda good: good.replace(b'version\\": 3', b'version\\": 2'),
        lambda good: good.replace(b'"F32"', b'"I32"', 1),
        lambda good: safetensors.numpy.save({}, {"segflow": '{"kind": "model", "version": 1e999}'}),
        lambda good: pickle.dumps({"weights": 1}),
        lambda good: safetensors.numpy.save({"other": np.zeros(3)}),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, sine_model, damage):
    sine_model.save(path := tmp_path / "m.safetensors")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(segflow.SegflowError, match=r"m\.safetensors is damaged"):
        segflow.load_model(str(path))


@pytest.mark.parametrize("name", ["sine", "lotka-volterra", "characters"])
def test_the_shipped_weights_notice_a_damaged_header(tmp_path, name):
    good = (resources.files("segflow_latent_ode") / "weights" / f"{name}.safetensors").read_bytes()
    (tmp_path / "m").write_bytes(re.sub(rb'(time_scale\\": )\d', rb"\g<1>7", good))
    with pytest.raises(segflow.SegflowError, match="checksum"):
        segflow.load_model(tmp_path / "m")


def test_a_header_that_json_alters_passes_its_checksum(tmp_path):
    stored_file.write_model_file(tmp_path / "f", "case", {"a": {2: (np.nan,), 10: "é"}}, {})
    assert stored_file.read_model_file(tmp_path / "f", "case")[0]["a"]["10"] == "é"


def test_a_file_without_arrays_gives_none_back(tmp_path):
    stored_file.write_model_file(tmp_path / "f", "case", {}, {})
    assert stored_file.read_model_file(tmp_path / "f", "case")[1] == {}


def test_a_missing_model_and_a_newer_one(tmp_path, sine_model, monkeypatch):
    with pytest.raises(segflow.SegflowError, match="no model file"):
        segflow.load_model("nowhere/m.safetensors")
    with monkeypatch.context() as patch:
        patch.setitem(stored_file.FORMAT_VERSIONS, "model", 99)
        sine_model.save(tmp_path / "m")
    with pytest.raises(segflow.SegflowError, match=r"version 99.*Upgrade"):
        segflow.load_model(tmp_path / "m")


def test_formulas_stay_text_in_csv():
    frame = pd.DataFrame({"=a": ["=1+1", "-1.5", "@x", "plain"], "n": [-1, 2, 3, 4]})
    assert as_csv(frame) == "'=a,n\n'=1+1,-1\n-1.5,2\n'@x,3\nplain,4\n"


@given(st.text("'=+-1a ", max_size=5))
def test_escaping_can_be_undone(text):
    assert restore_text(_defuse(text)) == text
