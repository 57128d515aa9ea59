"""Unpack the chosen arrays, within the limits, into the columns of a table."""

import math
import re
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from segflow import ReadRequest, SegflowError
from segflow_readers.arrays.array import TIME_NAME, Array, Axis, listing
from segflow_readers.arrays.choice import Choice, Contents

RATE_NAME = re.compile(r"(?i)fs|s_?rate|sampl(e|ing)_?(rate|freq(uency)?)(_?hz)?")
# segflow takes this many channels. More are read only to pick some, or to take them for times.
MAX_CHANNELS = 1000


def table_of(
    arrays: Sequence[Array], request: ReadRequest, kind: str, separator: str = "."
) -> pd.DataFrame:
    choice = Contents(arrays, kind, separator).choose(request)
    rows = choice.axis.length
    request.check_size(
        rows,
        sum(math.prod(x.shape) // rows for x in choice.names),
        unpacked_bytes=sum(x.unpacked_bytes for x in choice.names),
    )
    if choice.skipped:
        request.notes.append(f"skipped {listing(choice.skipped, separator)}")
    parts = [_columns(array, name, choice.axis, request) for array, name in choice.names.items()]
    frame = pd.concat(parts, axis=1)
    if request.time is not None:
        return frame
    return _timed(frame, choice, request) if choice.clocks else _at_rate(frame, arrays, request)


def _columns(array: Array, name: str, axis: Axis, request: ReadRequest) -> pd.DataFrame:
    """A column for each place along the other axes: `x[1]`, or `x[Oslo][2]`."""
    along = array.axes.index(axis) if axis in array.axes else array.shape.index(axis.length)
    across = [x for n, x in enumerate(array.axes) if n != along and x.length > 1]
    if len(across) > 1 and not (axis.is_time or request.columns):
        raise SegflowError(
            f"{listing([array], '/')} has over two dimensions. To take {axis.length:,} rows, and "
            f"the other places as channels, pass --columns {name!r}."
        )
    values = np.moveaxis(array.load(), along, 0).reshape(axis.length, -1)
    places = [array.labels(x) or range(1, x.length + 1) for x in across]
    names = [name + "".join(f"[{x}]" for x in place) for place in product(*places)]
    if values.dtype.kind in "biuf":
        # pandas takes neither the other byte order nor, in an index, half precision.
        values = values.astype(values.dtype.newbyteorder("=") if values.itemsize > 2 else float)
    frame = pd.DataFrame(values, columns=names).infer_objects()
    asked = (*request.columns, *request.others, request.time)
    places_asked = tuple(x for x in asked if x and x.startswith(f"{name}["))
    if len(names) > MAX_CHANNELS and places_asked and name not in asked:
        return frame.loc[:, [x.startswith(places_asked) for x in names]]
    return frame


def _timed(frame: pd.DataFrame, choice: Choice, request: ReadRequest) -> pd.DataFrame:
    """Indexed by its clock if that is beyond doubt. Otherwise the time is found as in a CSV."""
    declared = [x for x in choice.clocks if x.is_coordinate]
    clock, *rivals = declared or choice.clocks
    name = choice.names[clock]
    if rivals or frame.shape[1] == 1 or name in request.columns or list(frame).count(name) > 1:
        return frame
    has_text = any(x.is_text for x in choice.names)
    is_evident = TIME_NAME.fullmatch(clock.path[-1]) and not has_text and _rises(frame[name])
    return frame.set_index(name) if is_evident or (declared and not clock.is_text) else frame


def _at_rate(frame: pd.DataFrame, arrays: Sequence[Array], request: ReadRequest) -> pd.DataFrame:
    """Timed by a sample rate, if the file has just one and no column that could be the time."""
    rates = [x for x in arrays if RATE_NAME.fullmatch(x.path[-1]) and math.prod(x.shape) == 1]
    if len(rates) != 1 or rates[0].is_text or rates[0].refusal:
        return frame
    if any(x.dtype.kind not in "iuf" or _rises(x) for _, x in frame.items()):
        return frame
    request.check_size(unpacked_bytes=rates[0].unpacked_bytes)
    rate = float(rates[0].load().item())
    if not 0 < rate < math.inf:
        return frame
    request.notes.append(f"{rate:g} samples a second, from {rates[0].path[-1]!r}")
    return frame.set_axis(pd.Index(np.arange(len(frame)) / rate, name="time (s)"))


def _rises(column: pd.Series) -> bool:
    return column.is_monotonic_increasing and column.is_unique
