"""netCDF, through netCDF4, which applies fill values, valid ranges, scales and offsets."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import segflow
from segflow import SegflowError
from segflow_readers import cf
from segflow_readers.arrays.array import TIME_NAME, Array, Axis, Path
from segflow_readers.arrays.table import table_of
from segflow_readers.common import EXAMPLE, optional, refusing_damage
from segflow_readers.hdf5 import is_netcdf
from segflow_readers.hdf5_file import Hdf5File

# The library's name in HDF5 for a variable that is named like a dimension which it does not label.
RENAMED = "_nc4_non_coord_"
# The attributes by which a variable names others that only describe it.
DESCRIBING = ("bounds", "climatology", "ancillary_variables")
HEADER_BLOCK_BYTES = 4096


class NetCdf(segflow.Reader):
    """The variables along a netCDF file's time, by the CF conventions. Needs the extra `netcdf`."""

    def read(self, content: bytes, request: segflow.ReadRequest) -> pd.DataFrame | None:
        if not is_netcdf(content):
            return None
        with refusing_damage("netCDF"):
            if content.startswith(b"CDF"):
                return _classic_table(content, request)
            with Hdf5File(content, request, "netcdf") as hdf5:
                _check_self_contained(hdf5)
                return _table(content, hdf5, request)

    def example(self) -> bytes:
        file = _library().Dataset("example", "w", memory=0)
        file.createDimension("time", None)
        for name, values in EXAMPLE.items():
            file.createVariable(name, float, "time")[:] = values
        return bytes(file.close())


def _library() -> Any:
    # On import it warns of a harmless difference in NumPy's build.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return optional("netCDF4", "netcdf")


def _table(content: bytes, hdf5: Hdf5File | None, request: segflow.ReadRequest) -> pd.DataFrame:
    with _library().Dataset("in memory", memory=content) as root:
        root.set_auto_chartostring(False)
        return table_of(list(_Group(root, hdf5, request).arrays()), request, "netCDF", "/")


def _classic_table(content: bytes, request: segflow.ReadRequest) -> pd.DataFrame:
    """The library reads a header in blocks, and fails if the last runs past a small file's end."""
    try:
        return _table(content, None, request)
    except PermissionError:
        padding = len(content) + HEADER_BLOCK_BYTES
    except RuntimeError as error:
        # Its words for reading past the end of a file in memory.
        raise ValueError(
            str(error).replace("Operation not permitted", "it is cut short")
        ) from error
    table = _table(content + bytes(padding), None, request)
    # If the padding shows in the table, the file itself lacks some of its values.
    if not table.equals(_table(content + b"\1" * padding, None, replace(request, notes=[]))):
        raise ValueError("it is cut short")
    return table


def _check_self_contained(file: Hdf5File) -> None:
    """The netCDF library follows every link as it opens a file."""
    for path, item in file.members():
        if isinstance(item, str):
            raise SegflowError(
                f"Its variable {'/'.join(path)!r} is {item}, which segflow never follows. "
                "Save a file that holds all its data, with nccopy."
            )


class _Group:
    def __init__(self, group: Any, hdf5: Hdf5File | None, request: segflow.ReadRequest) -> None:
        self._group, self._hdf5, self._request = group, hdf5, request
        self._path: Path = tuple(filter(None, group.path.split("/")))

    def arrays(self) -> Iterator[Array]:
        variables = self._group.variables
        self._request.check_size(columns=len(variables))
        attributes = [vars(x) for x in variables.values()]
        described = {y for x in attributes for key in DESCRIBING for y in cf.text(x, key).split()}
        located = {y for x in attributes for y in cf.text(x, "coordinates").split()}
        for name, variable in variables.items():
            yield self._array(variable, name in described, name in located)
        for group in self._group.groups.values():
            yield from _Group(group, self._hdf5, self._request).arrays()

    def _array(self, variable: Any, is_describing: bool, is_located: bool) -> Array:
        path = (*self._path, variable.name)
        is_text = variable.dtype is str or variable.dtype == "S1"
        if not is_text and not (isinstance(variable.datatype, np.dtype) or _is_enum(variable)):
            return Array(path, refusal="neither numbers nor text")
        axes = list(map(self._axis, _dimensions(variable)))
        is_coordinate = variable.dimensions == (variable.name,) or (
            is_located and cf.says_time(vars(variable))
        )
        load, size = partial(self._load, variable), self._unpacked_bytes(variable)
        return Array(path, axes, load, size, is_text, is_coordinate, is_describing, self._labels)

    def _axis(self, dimension: Any) -> Axis:
        group, name = dimension.group(), dimension.name
        is_time = bool(TIME_NAME.fullmatch(name)) or any(
            cf.says_time(vars(x)) and (x.name == name or TIME_NAME.fullmatch(x.name))
            for x in group.variables.values()
            if x.dimensions == (name,)
        )
        return Axis(len(dimension), f"{group.path}/{name}", is_time)

    def _labels(self, axis: Axis) -> list[str] | None:
        """From the axis's coordinate, or from a variable of names along it."""
        name = axis.name.rpartition("/")[2]
        variables = self._group.variables.values()
        along = [x for x in variables if [y.name for y in _dimensions(x)] == [name]]
        names = [x for x in along if x.dtype is str or x.dtype == "S1"]
        for variable in [*names, *(x for x in along if x.name == name)]:
            self._request.check_size(unpacked_bytes=self._unpacked_bytes(variable))
            labels = [
                f"{x:g}" if isinstance(x, float) else str(x) for x in self._load(variable).tolist()
            ]
            # A flag separates names by commas.
            labels = [" ".join(x.replace(",", " ").split()) for x in labels]
            if len(set(labels)) == len(labels):
                return labels
        return None

    def _dataset(self, variable: Any) -> Any:
        assert self._hdf5 is not None, "only netCDF-4 is stored as HDF5"
        group = self._hdf5.root[self._group.path]
        return group[RENAMED + variable.name if RENAMED + variable.name in group else variable.name]

    def _unpacked_bytes(self, variable: Any) -> int:
        plain = math.prod(variable.shape) * np.dtype(variable.dtype).itemsize
        return max(plain, self._hdf5.unpacked_bytes(self._dataset(variable)) if self._hdf5 else 0)

    def _load(self, variable: Any) -> np.ndarray:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            hdf5 = self._hdf5
            values = hdf5.read(self._dataset(variable), variable) if hdf5 else variable[...]
        # Such as that a mark for gaps is of another type than the values, and was passed over.
        doubts = (" ".join(str(x.message).split()) for x in caught if x.category is UserWarning)
        self._request.notes.extend(f"{variable.name!r}: {doubt}" for doubt in doubts)
        if variable.dtype == "S1":
            letters = np.ascontiguousarray(np.ma.filled(values, b""))
            return cf.as_text(letters.view(f"S{letters.shape[-1]}")[..., 0])
        if np.ma.is_masked(values):
            values = np.ma.filled(values.astype(float), np.nan)
        return cf.with_dates(
            variable.name, np.asarray(values), vars(variable), self._request, "netcdf"
        )


def _dimensions(variable: Any) -> Any:
    """Without the last of a character array, along which its letters run."""
    return variable.get_dims()[:-1] if variable.dtype == "S1" else variable.get_dims()


def _is_enum(variable: Any) -> bool:
    return hasattr(variable.datatype, "enum_dict")
