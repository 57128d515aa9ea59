"""MAT-files, and through them the choice among a file's arrays that other formats share."""

import io
import struct
import zlib

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from segflow import SegflowError

T = np.arange(8) / 4
Y = np.array([3, 1, 4, 1, 5, 9, 2, 6.5])
X = np.c_[Y, -Y]
CHANNELS = {"x[1]": Y.tolist(), "x[2]": (-Y).tolist()}


def mat(variables, **options):
    savemat(buffer := io.BytesIO(), variables, **options)
    return buffer.getvalue()


def mat_7_3(variables, more=lambda file: None):
    """As MATLAB lays one out: a header, then HDF5 with each matrix transposed."""

    def put(group, items):
        for name, value in items.items():
            if isinstance(value, dict):
                put(group.create_group(name), value)
            else:
                group[name] = np.atleast_2d(value).T

    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
        put(file, variables)
        more(file)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + buffer.getvalue()[128:]


FORMS = {
    "4": mat({"t": T, "x": X}, format="4"),
    "6": mat({"x": X, "t": T, "gain": 2.0, "title": "run"}, oned_as="column"),
    "7": mat({"t": T, "x": X}, do_compression=True),
    "7.3": mat_7_3({"t": T, "x": X}),
    "channels as rows": mat({"tout": T, "x": X.T}),
    "struct": mat({"run": {"Time": T, "x": X}}),
    "struct in 7.3": mat_7_3({"run": {"time_s": T, "x": X}}),
    "a rate": mat({"x": X, "Fs": 4}),
    "beside shorter arrays": mat({"t": T, "x": X, "fit": np.ones(5), "z": Y * 1j}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_same_series(read, form):
    for found in (read(FORMS[form]), read(FORMS[form], columns=["x"])):
        assert (found.times, found.channels) == (T.tolist(), CHANNELS)


def test_what_is_left_out_is_said(read):
    content = mat({"t": T, "y": Y, "fit": np.ones(5), "z": Y * 1j, "s": sparse.eye(8).tocsc()})
    assert "skipped 'fit' (1x5), 'z' (complex), 's' (sparse)" in read(content).summary
    with pytest.raises(SegflowError, match=r"'z' \(complex\) cannot be read"):
        read(content, columns=["z"])


def test_the_time_vector_decides_which_way_a_matrix_runs(read):
    assert read(mat({"t": T, "x": np.outer(np.arange(1, 21), Y)})).frame.shape == (8, 20)


def test_several_arrays_are_listed_and_picked(read):
    content = mat({"a": Y, "b": np.ones((30, 2)), "when": T + 1})
    for columns, message in {
        None: r"'a' \(1x8\), 'b' \(30x2\), 'when' \(1x8\).*--columns",
        ("c",): r"no series 'c'.*'b' \(30x2\)",
        ("a", "b"): "do not share their rows",
    }.items():
        with pytest.raises(SegflowError, match=message):
            read(content, columns=columns)
    found = read(content, columns=["a"], time="when")
    assert (found.times, found.channels) == ((T + 1).tolist(), {"a": Y.tolist()})


def test_each_struct_has_its_own_time(read):
    content = mat({"one": {"t": T, "y": Y}, "two": {"t": T + 5, "y": -Y, "u": Y}})
    with pytest.raises(SegflowError, match="several arrays"):
        read(content)
    with pytest.raises(SegflowError, match="'y' could be any of"):
        read(content, columns=["y"])
    found = read(content, columns=["two.y"], inputs=["u"])
    assert (found.times, found.channels) == ((T + 5).tolist(), {"two.y": (-Y).tolist()})
    assert found.series[0].inputs["u"].tolist() == Y.tolist()
    assert read(content, columns=["one"]).channels == {"one.y": Y.tolist()}


def test_the_time_of_another_struct_is_not_borrowed(read):
    content = mat({"one": {"t": T, "y": Y}, "two": {"y": -Y}})
    assert "time: row number" in read(content, columns=["two.y"]).summary
    assert read(content, columns=["two.y"], time="one.t").times == T.tolist()
    assert read(mat({"axes": {"t": T}, "data": {"y": Y}})).times == T.tolist()


def test_a_lone_matrix_may_hold_its_time_and_is_picked_by_position(read):
    content = mat({"data": np.c_[T, X], "fs": 1000})
    assert read(content).times == T.tolist()
    assert read(content, columns=["3"]).channels == {"data[3]": (-Y).tolist()}


def test_struct_arrays_and_cells(read):
    def referring(file):
        for name, values in {"t": T, "y": Y}.items():
            parts = [
                file.create_dataset(f"#refs#/{name}{n}", data=[[x]]) for n, x in enumerate(values)
            ]
            file[f"log/{name}"] = np.array([[x.ref] for x in parts], dtype=h5py.ref_dtype)

    records = np.array(list(zip(T, Y, strict=True)), dtype=[("t", object), ("y", object)])
    for content in (mat({"log": records}), mat_7_3({}, referring)):
        assert (read(content).times, read(content).channels) == (T.tolist(), {"y": Y.tolist()})
    trials = mat({"trials": np.array([Y[:6], -Y], dtype=object)})
    assert read(trials, columns=["trials.2"]).channels == {"trials.2": (-Y).tolist()}


def forged(matrix_class, shape, claimed_bytes=None, rest=b"", in_cell=False):
    """The series y, and then the header of a compressed variable x."""
    header = struct.pack("<4I2I2i2H4s", 6, 8, matrix_class, 0, 5, 8, *shape, 1, 1, b"x") + rest
    if in_cell:
        cell = struct.pack("<4I2I2i2H4s", 6, 8, 1, 0, 5, 8, 1, 1, 1, 1, b"x")
        header = cell + struct.pack("<2I", 14, len(header)) + header
    packed = zlib.compress(struct.pack("<2I", 14, claimed_bytes or len(header)) + header)
    return mat({"y": Y}) + struct.pack("<2I", 15, len(packed)) + packed


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (forged(6, (10**5, 1000)), "30,000,000 cells"),
        (forged(2, (1, 1), claimed_bytes=10**9), "unpacks past"),
        (forged(1, (10**5, 10**4)), "unpacks past"),
        (forged(6, (9, 1), rest=struct.pack("<2I", 99, 0)), "stray element"),
        (forged(6 | 0x800, (1, 1), rest=struct.pack("<2Id", 9, 8, 1.0), in_cell=True), "missing"),
    ],
    ids=["matrix", "struct", "cells", "unknown type", "no imaginary part"],
)
def test_a_variable_is_measured_before_it_is_unpacked(read, content, message):
    with pytest.raises(SegflowError, match=message):
        read(content, columns=["x"])


def test_a_huge_matrix_costs_nothing_unless_it_is_picked(read):
    assert read(forged(6, (10**5, 1000), 8 * 10**8), columns=["y"]).channels == {"y": Y.tolist()}
