"""HDF5, through h5py."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import segflow
from segflow_readers import cf
from segflow_readers.arrays.array import Array, Axis, Path
from segflow_readers.arrays.table import table_of
from segflow_readers.common import EXAMPLE, optional, refusing_damage
from segflow_readers.hdf5_file import Hdf5File

CF_ATTRIBUTES = (
    *("_FillValue", "missing_value", "valid_min", "valid_max", "valid_range"),
    *("scale_factor", "add_offset", "units", "calendar", "axis", "standard_name"),
)


def is_netcdf(content: bytes) -> bool:
    """By the attributes that its library writes. Their names are never compressed."""
    marks = (b"_NCProperties", b"_Netcdf4Dimid", b"_nc3_strict", b"This is a netCDF dimension")
    return content.startswith(b"CDF") or any(mark in content for mark in marks)


class Hdf5(segflow.Reader):
    """The datasets of an HDF5 file, and the fields of its tables. Needs the extra `hdf5`."""

    def read(self, content: bytes, request: segflow.ReadRequest) -> pd.DataFrame | None:
        if is_netcdf(content):
            return None
        with refusing_damage("HDF5"), Hdf5File(content, request) as file:
            arrays = [x for member in file.members() for x in _arrays(file, *member, request)]
            return table_of(arrays, request, "HDF5", "/")

    def example(self) -> bytes:
        with optional("h5py", "hdf5").File(buffer := io.BytesIO(), "w") as file:
            file.update(EXAMPLE)
        return buffer.getvalue()


def _arrays(
    file: Hdf5File, path: Path, dataset: Any, request: segflow.ReadRequest
) -> Iterator[Array]:
    if isinstance(dataset, str) or dataset.shape is None:
        yield Array(path, refusal=dataset if isinstance(dataset, str) else "empty")
        return
    try:
        size, fields = file.unpacked_bytes(dataset), dataset.dtype.names
    except (TypeError, ValueError):
        yield Array(path, refusal="of a type that NumPy lacks")
        return
    if not fields:
        attributes = {name: dataset.attrs[name] for name in CF_ATTRIBUTES if name in dataset.attrs}
        load = partial(_load, file, dataset, attributes, request)
        is_time = cf.says_time(attributes) and sum(x > 1 for x in dataset.shape) == 1
        axes = [Axis(x, is_time=is_time and x > 1) for x in dataset.shape]
        yield _array(path, dataset.dtype, axes, load, size, is_time)
        return
    # A compound dataset is a table, whose fields share their rows.
    rows = [Axis(x, f"axis {n} of {path}") for n, x in enumerate(dataset.shape)]
    request.check_size(columns=len(fields))
    for name in fields:
        dtype = dataset.dtype[name]
        load = partial(_load_field, file, dataset, name, request)
        share = size * dtype.itemsize // dataset.dtype.itemsize
        yield _array((*path, name), dtype.base, [*rows, *map(Axis, dtype.shape)], load, share)


def _array(
    path: Path, dtype: np.dtype, axes: list[Axis], load: Any, size: int, is_time: bool = False
) -> Array:
    is_text = optional("h5py", "hdf5").check_string_dtype(dtype) is not None
    if not is_text and dtype.kind not in "biuf":
        return Array(path, refusal="complex" if dtype.kind == "c" else "neither numbers nor text")
    return Array(path, axes, load, size, is_text, is_coordinate=is_time)


def _load_field(file: Hdf5File, table: Any, name: str, request: segflow.ReadRequest) -> np.ndarray:
    request.check_size(unpacked_bytes=file.unpacked_bytes(table))
    _note_unwritten(file, table, request)
    values = file.read(table, table.fields(name))
    return cf.as_text(values) if values.dtype.kind in "OS" else values


def _load(
    file: Hdf5File, dataset: Any, attributes: dict[str, Any], request: segflow.ReadRequest
) -> np.ndarray:
    values = file.read(dataset)
    if values.dtype.kind in "OS":
        return cf.as_text(values)
    # Unless it is set, the value of what was never written is 0, which is also a measurement.
    fill = dataset.fillvalue or None
    if fill is None:
        _note_unwritten(file, dataset, request)
    values = cf.unpack(values, attributes, fill)
    return cf.with_dates(dataset.name.lstrip("/"), values, attributes, request, "hdf5")


def _note_unwritten(file: Hdf5File, dataset: Any, request: segflow.ReadRequest) -> None:
    if file.has_unwritten_chunks(dataset):
        request.notes.append(f"part of {dataset.name!r} was never written, and is read as zeros")
