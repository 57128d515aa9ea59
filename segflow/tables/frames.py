"""The time of a DataFrame: its index, a column of dates, or a rising one named like a time.

A file's time may be guessed from its order, since the command prints how it read the file. A call
prints nothing, so any other column of numbers stays a channel.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.data.clock import time_index
from segflow.data.input_series import MAX_CHANNELS, MAX_ROWS
from segflow.tables.columns import Column, columns_of_frame
from segflow.tables.foreign import as_pandas
from segflow.tables.options import ReadOptions
from segflow.tables.parsing.names import names_a_clock, spells_out_time, time_name_rank
from segflow.tables.roles import stacking, time_column
from segflow.tables.roles.channels import repeats_time
from segflow.tables.roles.times import choose_time_column, parse_times
from segflow.tables.wide.headings import likely_times

# The column position given to the levels of the index. Real columns count from 1.
IN_INDEX = 0


class Timed(NamedTuple):
    """Arguments for `read_series`, and any reason to doubt the choice of time."""

    values: Any
    times: Any
    caveat: str | None = None


def find_times(
    values: Any, times: Any, reserved: Sequence[str] = (), channels: int | None = None
) -> Timed:
    """Move a frame's time out of its columns, unless a model needs all of them as `channels`.

    The `reserved` columns have other roles, such as inputs.
    """
    values = as_pandas(values, times)
    if isinstance(values, pd.Series):
        values = values.to_frame("value" if values.name is None else values.name)
    if not isinstance(values, pd.DataFrame) or values.empty:
        return Timed(values, times)
    if len(values) > MAX_ROWS or values.shape[1] > 2 * MAX_CHANNELS:  # to be refused quickly
        return Timed(values, times)
    if isinstance(times, str):
        return _by_name(values, times)
    if times is not None:
        return Timed(values, times)
    index = None
    if not isinstance(values.index, pd.MultiIndex):
        with suppress(SegflowError):
            index = time_index(values.index)
    if index is not None and index.dtype.kind in "Mm":
        return Timed(values, index)
    return _search(values, index, reserved, channels)


def _by_name(frame: pd.DataFrame, name: str) -> Timed:
    if name in frame.index.names and name not in frame.columns:
        frame = frame.reset_index(name)
    if list(frame.columns).count(name) != 1:
        return Timed(frame, name)
    (column,) = columns_of_frame(frame[[name]], ReadOptions(), [])
    return Timed(frame.drop(columns=name), _read(column) if column.kind == "date" else frame[name])


def _search(
    frame: pd.DataFrame,
    index: pd.Index | None,
    reserved: Sequence[str],
    channels: int | None,
) -> Timed:
    """`index` is the frame's own, if that holds numbers."""
    columns = [x for x in columns_of_frame(frame, ReadOptions(), []) if x.header not in reserved]
    count = len(columns)
    # A named or float index was set as the time on purpose. Unnamed integers are row numbers.
    is_chosen = index is not None and (index.name is not None or index.dtype.kind == "f")
    if is_chosen or isinstance(frame.columns, pd.RangeIndex) or count == channels:
        columns = [column for column in columns if column.kind != "number"]
    if index is None:
        levels = pd.DataFrame(index=frame.index).reset_index(allow_duplicates=True)
        for level in columns_of_frame(levels, ReadOptions(), []):
            level.position = IN_INDEX
            columns.append(level)
    groups = np.zeros(len(frame), dtype=int)
    measured = [x for x in columns if x.numbers is not None and not _may_be_time(x)]
    time, others = choose_time_column(columns, None, [], groups, ruled_out=measured)
    if time is None:
        return Timed(frame, None, _caveat_on_headings(frame) or _caveat_on_order(measured))
    times = _read(time)
    if time.position == IN_INDEX and times.hasnans:
        return Timed(frame, None)
    _check_one_series(others, time, times)

    numeric = [x for x in others if x.kind == "number" and x.position != IN_INDEX]
    spare = [column for column in numeric if repeats_time(column, times, groups)]
    # One label in every row is what is left of a series column after picking that series.
    labels = [x for x in others if x.kind == "text" and not x.codes.any() and numeric]
    used = [x for x in columns if x not in others] + labels + (spare if spare != numeric else [])
    taken = {column.position for column in used} - {IN_INDEX}
    if len(taken) == count:
        return Timed(frame, None)
    left = frame.iloc[:, [n for n in range(frame.shape[1]) if n + 1 not in taken]]
    caveat = None if time_column.says_time(time) else _caveat_on_headings(frame)
    return Timed(left, times.rename(time.name), caveat)


def _may_be_time(column: Column) -> bool:
    """Of numbers. A level of the index is no channel, so nothing is lost by taking it."""
    if column.position == IN_INDEX:
        return True
    numbers = pd.Series(column.numbers).dropna()
    advances = spells_out_time(column.header) or time_column.in_order(numbers.to_numpy())
    return names_a_clock(column.header) and numbers.is_monotonic_increasing and advances


def _caveat_on_order(measured: list[Column]) -> str | None:
    for column in measured:
        assert column.numbers is not None, "only numbers are measured"
        times = column.numbers
        is_ordered = time_column.in_order(times) or time_column.is_mostly_ordered(times)
        is_named = spells_out_time(column.header)
        if is_named or (names_a_clock(column.header) and is_ordered):
            return (
                f"Column {column.name!r} is named like a time but runs backwards, so it stays a "
                f"channel. If it is the time, pass times={column.name!r}, or for stacked series "
                "use segment_many(frame.groupby(COLUMN)). If it is not, pass times=frame.index."
            )
    return None


def _read(time: Column) -> pd.Index:
    """In the column's own type, where pandas knows it."""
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
        times = times.tz_localize(None)
    return times.rename(time.name)


def _check_one_series(columns: list[Column], time: Column, times: pd.Index) -> None:
    label = stacking.find_label(columns, times)
    if label is not None or stacking.starts_over(times):
        name = "COLUMN" if label is None else repr(label.name)
        raise SegflowError(
            f"The frame seems to hold several series, whose times in {time.name!r} overlap. Use "
            f"segment_many(frame.groupby({name})), or pass times= yourself to pool them."
        )


def _caveat_on_headings(frame: pd.DataFrame) -> str | None:
    headings = likely_times([str(name) for name in frame])
    is_numbered = headings == [str(number + 1) for number in range(len(headings))]
    if not headings or is_numbered or time_name_rank(str(frame.index.name)):
        return None
    return (
        f"The columns look like times, such as {headings[0]}, but they were taken for channels: "
        "the frame may be transposed. Use segment_many(dict(frame.iterrows())) for a series in "
        "each row, or segment(frame.T)."
    )
