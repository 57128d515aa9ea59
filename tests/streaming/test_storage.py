from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import segflow
from segflow import SegflowError, Stream
from segflow.common.stored_file import read_model_file, write_model_file

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROWS = np.arange(260)
# A daily cycle of twelve rows and a step at row 200, with a noise that no library can change.
SERIES = pd.Series(
    4 * np.sin(np.pi * ROWS / 6) + 6 * (ROWS >= 200) + np.sin(ROWS**3 * 0.7),
    pd.date_range("2024-01-01", periods=260, freq="2h", tz="Europe/Paris"),
    name="flow",
)


def edited(path, edit):
    header, arrays = read_model_file(path, "stream")
    edit(header)
    del header["sha256"]
    write_model_file(path, "stream", header, arrays)
    return path


def test_a_version_1_stream_resumes():
    stream = Stream.load(FIXTURES / "format-4" / "stream-1.safetensors")
    assert (stream.rows, stream.is_warming_up) == (190, False)
    (alarm,) = stream.update(SERIES[190:])
    assert (alarm.row, alarm.time) == (200, SERIES.index[200]) and alarm.raised_at < 210


def test_a_trained_model_travels_in_the_file(tmp_path):
    model = segflow.load_model(FIXTURES / "format-3" / "model.safetensors")
    Stream(model).save(tmp_path / "stream")
    np.testing.assert_equal(Stream.load(tmp_path / "stream")._reviewer.model.state(), model.state())


def test_code_is_neither_stored_nor_run_from_a_file(tmp_path):
    (tmp_path / "mine.py").write_text("import segflow\nmodel = segflow.load_model('trend')\n")
    spec, path = f"{tmp_path / 'mine.py'}:model", tmp_path / "stream"
    stream = Stream(spec)
    stream.update(np.sin(ROWS**2))
    stream.save(path)
    assert Stream.load(path, spec).rows == 260
    with pytest.raises(SegflowError, match=r"Give it again, as in Stream.load\(path, model="):
        Stream.load(path)
    with pytest.raises(SegflowError, match="Give it again"):
        Stream.load(edited(path, lambda x: x["method"].update(model={"name": spec})))


def test_a_damaged_or_foreign_file_is_named(tmp_path):
    stream, path = Stream(), tmp_path / "stream"
    stream.update(np.sin(ROWS**2))
    stream.save(path)
    with pytest.raises(SegflowError, match="its parts do not match"):
        Stream.load(edited(path, lambda x: x["monitor"]["progress"].update(due=10**6)))
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(SegflowError, match="is damaged"):
        Stream.load(path)
    with pytest.raises(SegflowError, match="is a model, not a stream"):
        Stream.load(FIXTURES / "format-3" / "model.safetensors")
