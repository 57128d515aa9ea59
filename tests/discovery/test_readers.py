"""A lab's own format, from its registration to the commands."""

import gzip
import json
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import segflow
from segflow.discovery.registry import catalogue
from segflow.tables import ReadOptions, read_table

PACKAGE = """
import segflow

@segflow.hookimpl
def segflow_register(registry):
    registry.add("reader", "lab", "lab_reader:Lab", signature=b"LAB1")
"""


class Lab(segflow.Reader):
    """Pairs of floats, ten a second."""

    def read(self, content, request):
        pairs = np.frombuffer(content[4:]).reshape(-1, 2)
        request.notes.append("ten a second")
        return pd.DataFrame(pairs, pd.Index(np.arange(len(pairs)) / 10, name="s"), ["v[1]", "v[2]"])


def answering(answer):
    return type("Fixed", (segflow.Reader,), {"read": lambda self, content, request: answer()})


@pytest.fixture
def content(steps):
    return b"LAB1" + np.c_[steps, np.repeat([0.0, 1, 2], [40, 50, 40])].tobytes()


@pytest.fixture
def read(tmp_path, content):
    def run(name="a", data=content, **options):
        (tmp_path / name).write_bytes(data)
        return read_table(str(tmp_path / name), ReadOptions(**options))

    return run


def test_a_readers_index_is_the_time_and_its_notes_are_shown(read):
    segflow.register("reader", "lab", Lab, signature=b"LAB1")
    assert read().summary == "130 rows; time: 's'; channels: 'v[1]', 'v[2]'; ten a second"
    assert read().series[0].frame.index[10] == 1
    assert "time: row number; channels: 'v[1]', 'v[2]';" in read(time="none").summary
    assert list(read(columns=["v"]).series[0].frame) == ["v[1]", "v[2]"]
    assert list(read(columns=["v[2]"]).series[0].frame) == ["v[2]"]


def test_without_a_signature_the_name_is_the_suffix_also_in_an_archive(read, content, tmp_path):
    segflow.register("reader", "lab", Lab)
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("run.LAB", content)
    zipped = (tmp_path / "zip").read_bytes()
    for name, data in {"a.lab": content, "a.lab.gz": content, "a.zip": zipped}.items():
        packed = gzip.compress(data) if name.endswith("gz") else data
        assert "ten a second" in read(name, packed).summary
    with pytest.raises(segflow.SegflowError):
        read("a.other")


def test_a_reader_that_declines_passes_the_file_on(read):
    segflow.register("reader", "a", answering(lambda: None), signature=b"LAB|#lab")
    segflow.register("reader", "b", Lab, signature=b"LAB1")
    assert "ten a second" in read().summary
    assert "channels: 'y'" in read(data=b"#lab\nt,y\n1,2\n2,5\n").summary


@pytest.mark.parametrize(
    ("answer", "message"),
    [(lambda: {}["k"], "'lab' failed .KeyError"), (list, "DataFrame"), (pd.DataFrame, "no rows")],
)
def test_a_readers_fault_is_an_error_with_no_traceback(read, answer, message):
    segflow.register("reader", "lab", answering(answer), signature=b"LAB1")
    with pytest.raises(segflow.SegflowError, match=message):
        read()


@pytest.mark.parametrize(
    ("kind", "name", "signature", "message"),
    [
        ("reader", "lab", b"", "plain CSV"),
        ("reader", "lab", rb"\d", "plain CSV"),
        ("reader", "csv", None, "plain CSV"),
        ("reader", "lab", "LAB1", "no pattern of bytes"),
        ("reader", "lab", b"(", "no pattern of bytes"),
        ("model", "lab", b"LAB1", "Only a reader"),
    ],
)
def test_a_bad_signature_is_refused_at_once(kind, name, signature, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.register(kind, name, Lab, signature=signature)


def test_a_packages_reader_is_imported_only_for_its_own_files(read, tmp_path, monkeypatch):
    (tmp_path / "lab_plugin.py").write_text(PACKAGE)
    (tmp_path / "lab_reader.py").write_text("open(__file__ + '.ran', 'w').close()\n1 / 0")
    (info := tmp_path / "lab-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[segflow]\nlab = lab_plugin\n")
    monkeypatch.syspath_prepend(tmp_path)
    catalogue.cache_clear()
    assert "channels: 'y'" in read(data=b"t,y\n1,2\n2,5\n").summary
    assert not (tmp_path / "lab_reader.py.ran").exists()
    with pytest.raises(segflow.SegflowError, match=r"reader 'lab' from lab.*cannot be imported"):
        read()
    del sys.modules["lab_plugin"]


def test_the_commands_and_studies_use_a_reader(cli, tmp_path, content):
    segflow.register("reader", "lab", Lab, signature=b"LAB1")
    (tmp_path / "a").write_bytes(content)
    assert "Pairs of floats" in cli("plugins", "reader").out
    found = cli("segment", "a", "--columns", "v[1]", "--scorer", "l2", "--json")
    assert json.loads(found.out)["times"] == ["4.0", "9.0"]
    study = 'methods = [{scorer = "l2"}]\ndatasets = [{files = "a", segment = "v[2]"}]'
    (tmp_path / "study.toml").write_text(study)
    outcome = cli("study", "study.toml", "--dry-run")
    assert outcome.status == 0, outcome.err
