"""Unpack the chosen arrays, within the limits, into the columns of a table."""

import math
import re
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from segflow import ReadRequest, SegflowError
from segflow_readers.arrays.array import MAX_LISTED, TIME_NAME, Array, Axis, listing
from segflow_readers.arrays.choice import Choice, Contents

RATE_NAME = re.compile(r"(?i)fs|s_?rate|sampl(e|ing)_?(rate|freq(uency)?)(_?hz)?")
# A netCDF dimension along which a map runs, and no series.
MAP_AXIS = re.compile(r"(?i)(/[xy]|(lat|lon)(itude|gitude)?)$")
# As many as segflow takes in one series.
MAX_CHANNELS = 1000


def table_of(
    arrays: Sequence[Array], request: ReadRequest, kind: str, separator: str = "."
) -> pd.DataFrame:
    choice = Contents(arrays, kind, separator).choose(request)
    request.check_size(
        choice.axis.length,
        cells=sum(math.prod(x.shape) for x in choice.names),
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
    is_map = len(across) > 1 or (across and MAP_AXIS.search(axis.name))
    if is_map and not (axis.is_time or request.columns or request.time):
        raise SegflowError(
            f"{_describe(array, name)} has no evident time. Name one with --time, or pass "
            f"--columns {name!r} to take {axis.length:,} rows, with the other places as channels."
        )
    request.check_size(columns=max((x.length for x in across), default=0))
    labels = [array.labels(x) or list(map(str, range(1, x.length + 1))) for x in across]
    places = _places(array, name, labels, request)
    values = np.moveaxis(array.load(), along, 0).reshape(axis.length, -1)
    if len(places) < values.shape[1]:
        values = values[:, list(places.values())]
    if values.dtype.kind in "biuf":
        # pandas takes neither the other byte order nor, in an index, half precision.
        values = values.astype(values.dtype.newbyteorder("=") if values.itemsize > 2 else float)
    return pd.DataFrame(values, columns=list(places)).infer_objects()


def _places(
    array: Array, name: str, labels: list[list[str]], request: ReadRequest
) -> dict[str, int]:
    """Each column's name and position. Of too many for channels, only those that flags name."""
    lengths = list(map(len, labels))

    def within(start: list[int]) -> dict[str, int]:
        rest = lengths[len(start) :]
        request.check_size(columns=math.prod(rest))
        return {
            _spell(name, labels, place): int(np.ravel_multi_index(place, lengths)) if place else 0
            for place in ((*start, *end) for end in product(*map(range, rest)))
        }

    if math.prod(lengths) <= MAX_CHANNELS:
        return within([])
    found: dict[str, int] = {}
    for asked in (*request.columns, *request.others, request.time or ""):
        if asked.startswith(f"{name}["):
            pairs = list(zip(asked[len(name) + 1 : -1].split("]["), labels, strict=False))
            for label, known in (pair for pair in pairs if pair[0] not in pair[1]):
                shown = ", ".join(known[:: len(known) // MAX_LISTED + 1])
                raise SegflowError(f"{name!r} has no place {label!r}. Give one such as {shown}.")
            found |= within([known.index(label) for label, known in pairs])
    if not found:
        raise SegflowError(
            f"{_describe(array, name)} is past the limit of {MAX_CHANNELS:,} channels. Pick places "
            f"in it, as in --columns {_spell(name, labels, [0] * len(labels))!r}."
        )
    return found


def _spell(name: str, labels: list[list[str]], place: Sequence[int]) -> str:
    return name + "".join(f"[{known[n]}]" for known, n in zip(labels, place, strict=True))


def _describe(array: Array, name: str) -> str:
    return f"{name!r} ({'x'.join(map(str, array.shape))})"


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
