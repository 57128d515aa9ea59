"""Every reader, however its file arrives."""

import gzip
import io
import zipfile
from types import SimpleNamespace

import pytest

import segflow
from segflow.tables import ReadOptions, read_table

LEVELS = [0.25] * 10 + [0.75] * 10


@pytest.mark.parametrize("name", ["hdf5", "json", "mat", "netcdf", "npy", "parquet", "wav"])
def test_from_gzip_zip_and_standard_input(read, monkeypatch, name):
    content = segflow.create("reader", name).example()
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        archive.writestr("README.md", "1,2")
        archive.writestr(f"run.{name}", content)
        if name != "json":
            archive.writestr("datapackage.json", "{}")
    for packed in (gzip.compress(content), zipped.getvalue()):
        assert list(read(packed).channels.values()) == [LEVELS]
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=io.BytesIO(content)))
    assert read_table("-", ReadOptions()).series[0].frame.iloc[:, 0].tolist() == LEVELS


@pytest.mark.parametrize("name", ["CDF", "PAR1", "MATLAB", "RIFF"])
def test_a_column_may_be_named_like_a_signature(read, name):
    assert read(f"{name},t\n5,1\n3,2\n4,3\n").channels == {name: [5, 3, 4]}
