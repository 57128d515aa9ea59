"""The time of a DataFrame, found as that of a file is."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.data.clock import time_index
from segflow.data.input_series import MAX_CHANNELS, MAX_ROWS
from segflow.data.known_inputs import input_names
from segflow.tables import roles, stacking
from segflow.tables.columns import Column, columns_of_frame
from segflow.tables.foreign import as_pandas
from segflow.tables.headings import read_headings
from segflow.tables.names import time_name_rank
from segflow.tables.options import ReadOptions
from segflow.tables.times import choose_time_column, parse_times

# A few years may be channels, to be compared. More of them than this are the time.
LEAST_TIME_HEADINGS = 8


class Timed(NamedTuple):
    """Arguments for `read_series`, and any reason to doubt the choice of time."""

    values: Any
    times: Any
    doubt: str | None = None


def find_times(
    values: Any, times: Any, inputs: Any = None, channels: int | None = None, guess: bool = True
) -> Timed:
    """Move a frame's time out of its columns, unless a model needs all of them as its `channels`.

    With `guess`, a column may be taken for the time by its order alone.
    """
    values = as_pandas(values, times)
    if isinstance(values, pd.Series):
        values = values.to_frame("value" if values.name is None else values.name)
    if not isinstance(values, pd.DataFrame) or values.empty:
        return Timed(values, times)
    if isinstance(times, str) and times in values.index.names and times not in values.columns:
        return Timed(values, values.index.get_level_values(times))
    if times is not None or len(values) > MAX_ROWS or values.shape[1] > 2 * MAX_CHANNELS:
        return Timed(values, times)
    index = None
    if not isinstance(values.index, pd.MultiIndex):
        with suppress(SegflowError):
            index = time_index(values.index)
    if index is not None and index.dtype.kind in "Mm":
        return Timed(values, index)

    places = [n for n, name in enumerate(values) if name not in (input_names(inputs) or ())]
    columns = [x for x in columns_of_frame(values, ReadOptions(), []) if x.position - 1 in places]
    # An index with a name, or of fractions, was made the time on purpose. Row numbers were not.
    is_chosen = index is not None and (index.name is not None or index.dtype.kind == "f")
    is_array = isinstance(values.columns, pd.RangeIndex)
    if is_chosen or is_array or len(columns) == channels:
        columns = [column for column in columns if column.kind != "number"]
    if index is None:
        levels = columns_of_frame(
            values.iloc[:, :0].reset_index(allow_duplicates=True), ReadOptions(), []
        )
        for level in levels:
            level.position = 0
        columns += levels
    groups = np.zeros(len(values), dtype=int)
    time, others = choose_time_column(columns, None, [], groups)
    is_guess = time is not None and _has_only_order(time)
    is_counted = index is None or index.equals(pd.RangeIndex(len(values)))
    if time is None or (is_guess and not (guess and is_counted)):
        return Timed(values, None, _doubt_about_headings(values))

    found = _read(time)
    if found is None:
        return Timed(values, None)
    _check_one_series(others, time, found)
    numeric = [x for x in others if x.kind == "number" and x.position]
    spare = [x for x in numeric if roles.repeats_time(x, found, groups)]
    used = [x for x in columns if x not in others] + (spare if spare != numeric else [])
    taken = {column.position - 1 for column in used}
    if taken >= set(places):
        return Timed(values, None)
    doubt = (
        f"Column {time.name!r} was taken for the time, as it only rises or falls. If it is a "
        f"channel, pass times=frame.index; if it is the time, times={time.name!r}."
    )
    left = values.iloc[:, [n for n in range(values.shape[1]) if n not in taken]]
    return Timed(left, found.rename(time.name), doubt if is_guess else None)


def _has_only_order(time: Column) -> bool:
    if time.numbers is None or time_name_rank(time.header):
        return False
    steps = np.diff(time.numbers)
    return not np.allclose(steps, steps[:1], atol=0)


def _read(time: Column) -> pd.Index | None:
    """In the column's own type where pandas knows it. None for an index that holds no times."""
    if time.dates is None and time.kind == "date":
        with suppress(SegflowError):
            return time_index(time.stored)
    try:
        times, _ = parse_times(time, None, [])
    except SegflowError as error:
        raise SegflowError(
            f"The times in {time.name!r}, such as {time.raw.iloc[0]!r}, can be read in several "
            "ways. Convert them with pandas.to_datetime, or pass times= yourself."
        ) from error
    if times.dtype.kind == "f" and time.stored.dtype.kind in "iuf":
        return pd.Index(time.stored)
    if getattr(times, "tz", None) and time.dates is None and ":" not in time.raw.iloc[0]:
        return times.tz_localize(None)
    return None if times.hasnans and not time.position else times


def _check_one_series(columns: list[Column], time: Column, times: pd.Index) -> None:
    label = stacking.find_label(columns, times)
    if label is not None or stacking.starts_over(times):
        name = "COLUMN" if label is None else repr(label.name)
        raise SegflowError(
            f"The frame seems to hold several series, whose times in {time.name!r} overlap. Use "
            f"segment_many(frame.groupby({name})), or pass times= yourself to pool them."
        )


def _doubt_about_headings(frame: pd.DataFrame) -> str | None:
    headings = list(read_headings([str(name) for name in frame], []).values())
    is_dated = len(headings) >= LEAST_TIME_HEADINGS and headings[0].kind in ("year", "date")
    if not is_dated or time_name_rank(str(frame.index.name)):
        return None
    return (
        f"The columns are times, such as {headings[0].written}, but they were taken for channels: "
        "the frame may be transposed. Use segment_many(dict(frame.iterrows())) for a series in "
        "each row, or segment(frame.T)."
    )
