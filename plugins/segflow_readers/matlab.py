"""MATLAB's MAT-files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import io
import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat, matlab, savemat

import segflow
from segflow_readers import mat_elements
from segflow_readers.arrays.array import Array, Axis, Path
from segflow_readers.arrays.table import table_of
from segflow_readers.common import EXAMPLE, refusing_damage, written
from segflow_readers.hdf5_file import Hdf5File

AN_OBJECT = "a table, datetime or other object"
REFUSED_CLASSES = {
    mat_elements.OBJECT: AN_OBJECT,
    mat_elements.OPAQUE: AN_OBJECT,
    mat_elements.SPARSE: "sparse",
    mat_elements.FUNCTION: "a function",
}
# What these hold is only known once they are loaded.
CONTAINERS = (mat_elements.CELL, mat_elements.STRUCT)


class Matlab(segflow.Reader):
    """The matrices, structs and cells of a MAT-file. Version 7.3 needs the extra `hdf5`."""

    def read(self, content: bytes, request: segflow.ReadRequest) -> pd.DataFrame:
        # SciPy warns of what it cannot read, which is then listed as skipped.
        with refusing_damage("MATLAB"), warnings.catch_warnings(action="ignore"):
            version, _ = matlab.matfile_version(io.BytesIO(content))
            if version == 2:
                with Hdf5File(content, request) as file:
                    return table_of(list(_in_hdf5(file)), request, "MATLAB")
            arrays = _in_version_5(content, request) if version else _in_version_4(content)
            return table_of(list(arrays), request, "MATLAB")

    def example(self) -> bytes:
        return written(lambda file: savemat(file, EXAMPLE, do_compression=True))


def _in_version_4(content: bytes) -> Iterator[Array]:
    """It has no compression, so its matrices are no larger than the file."""
    for name, value in loadmat(io.BytesIO(content)).items():
        yield from _in_value((name,), value)


def _in_version_5(content: bytes, request: segflow.ReadRequest) -> Iterator[Array]:
    file = mat_elements.MatFile(content, request)

    def load(variable: mat_elements.Variable) -> np.ndarray:
        return loadmat(io.BytesIO(file.alone(variable)))[variable.name]

    # The variable with no name is MATLAB's own store of objects.
    for variable in (x for x in file.variables() if x.name):
        path, matrix_class = (variable.name,), variable.matrix_class
        if refusal := REFUSED_CLASSES.get(matrix_class, "complex" * variable.is_complex):
            yield Array(path, refusal=refusal)
        elif matrix_class in (*CONTAINERS, mat_elements.CHAR):
            yield from _in_value(path, load(variable))
        else:
            yield Array(
                path, list(map(Axis, variable.shape)), partial(load, variable), variable.size
            )


def _in_value(path: Path, value: Any) -> Iterator[Array]:
    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject | matlab.MatlabFunction):
        yield Array(path, refusal=AN_OBJECT)
    elif not isinstance(value, np.ndarray):
        yield from [] if value is None else [Array(path, refusal="sparse")]
    elif value.dtype.names:
        records = value.ravel(order="F")
        for name in value.dtype.names:
            yield from _in_cells(path, (name,), records[name])
    elif value.dtype == object:
        yield from _in_cells(path, (), value.ravel(order="F"), value.shape)
    else:
        yield Array.of(path, value)


def _in_cells(path: Path, field: Path, cells: Any, shape: Any = -1) -> Iterator[Array]:
    """Single values make one array. Larger ones stay apart, numbered from 1: `trials.2.x`."""
    if len(cells) == 1:
        yield from _in_value((*path, *field), cells[0])
    elif all(type(x) is np.ndarray and x.size <= 1 and x.dtype.kind in "biufU" for x in cells):
        items = [x.item() if x.size else None for x in cells]
        values = pd.Series(items, dtype=object).infer_objects().to_numpy()
        yield Array.of((*path, *field), values.reshape(shape, order="F"))
    else:
        for number, cell in enumerate(cells, start=1):
            yield from _in_value((*path, str(number), *field), cell)


def _in_hdf5(file: Hdf5File) -> Iterator[Array]:
    for path, item in file.members(skipped=("#refs#", "#subsystem#")):
        yield from _in_member(file, path, item)


def _in_member(file: Hdf5File, path: Path, item: Any) -> Iterator[Array]:
    if isinstance(item, str):
        yield Array(path, refusal=item)
    elif "MATLAB_sparse" in item.parent.attrs:
        yield from [Array(path[:-1], refusal="sparse")] * (path[-1] == "jc")
    elif "MATLAB_object_decode" in item.attrs:
        yield Array(path, refusal=AN_OBJECT)
    elif item.dtype.names:
        yield Array(path, refusal="complex")
    elif item.dtype == object:
        yield from _in_references(file, path, item)
    elif "MATLAB_empty" not in item.attrs and item.attrs.get("MATLAB_class") != b"char":
        # MATLAB stores columns first, so HDF5 sees every matrix transposed.
        axes = list(map(Axis, item.shape[::-1]))
        yield Array(path, axes, lambda: file.read(item).T, file.unpacked_bytes(item))


def _in_references(file: Hdf5File, path: Path, item: Any) -> Iterator[Array]:
    """A cell array, or one field of an array of structs, which has no class of its own."""
    folder, field = (path, ()) if "MATLAB_class" in item.attrs else (path[:-1], path[-1:])
    targets = file.referred_to(item)
    found = [
        array
        for number, target in enumerate(targets, start=1)
        for place, member in file.members(target, (*folder, str(number), *field))
        for array in _in_member(file, place, member)
    ]
    are_single = all(math.prod(x.shape) == 1 and len(x.path) == len(path) + 1 for x in found)
    if are_single and len(found) == len(targets) and not any(x.refusal for x in found):
        shape, size = item.shape[::-1], sum(x.unpacked_bytes for x in found)

        def load() -> np.ndarray:
            return np.reshape([x.load().item() for x in found], shape, order="F")

        yield Array(path, list(map(Axis, shape)), load, size)
    elif found:
        yield from found
    else:
        yield Array(path, refusal="cells of text")
