"""The columns that a stream's first rows fix, and the reading of any rows against them.

Names and types alone decide what is the time, so one row is read as a thousand would be.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError
from segflow.data.clock import time_index
from segflow.data.input_series import MAX_CHANNELS, MAX_MAGNITUDE
from segflow.data.known_inputs import as_numbers, column_names, take_columns
from segflow.streaming.rows.timeline import Timeline
from segflow.streaming.rows.window import Rows
from segflow.tables.foreign import as_pandas
from segflow.tables.parsing.names import spells_out_time

PLAIN = (float, int, np.ndarray, np.number, list, tuple)


class Given(NamedTuple):
    """The arguments of `update`, with the time and the inputs moved out of a frame."""

    values: Any
    times: Any
    inputs: Any

    @classmethod
    def of(cls, values: Any, times: Any, inputs: Any) -> "Given":
        if isinstance(values, PLAIN) and inputs is None and not isinstance(times, str):
            return cls(values, times, None)
        values, inputs = _as_frame(as_pandas(values, times)), _as_frame(as_pandas(inputs))
        if isinstance(values, pd.DataFrame):
            values, times = _take_times(values, times, column_names(inputs))
        values, inputs = take_columns(values, inputs=inputs)
        return cls(values, times, inputs)

    @property
    def is_empty(self) -> bool:
        return hasattr(self.values, "__len__") and np.shape(self.values)[:1] == (0,)


@dataclass(frozen=True)
class Schema:
    """`channels` and `inputs` are names, or None for each that came without one."""

    channels: tuple[str | None, ...]
    inputs: tuple[str | None, ...]
    timeline: Timeline

    @classmethod
    def of(cls, given: Given, channels: int | None) -> "Schema":
        """A flat array is one row if it has one time, or the model's number of `channels`."""
        values = _numbers("values", given.values)
        is_row = values.ndim == 1 and (len(values) == channels or _is_one_time(given.times))
        rows = 1 if is_row or not values.ndim else len(values)
        if values.size > rows * MAX_CHANNELS:
            raise SegflowError(
                f"{values.size // rows:,} channels are past the limit of {MAX_CHANNELS:,}. Rows "
                "are times and columns are channels: transpose the values, or choose fewer columns."
            )
        if not values.size:
            raise SegflowError("The rows have no channel. Give at least one column of values.")
        inputs = 0 if given.inputs is None else _numbers("inputs", given.inputs).size // rows
        names = _names(given.values, values.size // rows), _names(given.inputs, inputs)
        return cls(*names, Timeline.starting_at(given.times))

    def read(self, given: Given, first_row: int, last_time: float) -> Rows:
        """Rows that are fit to follow `last_time`. `first_row` is their place in the stream."""
        rows = self.read_unordered(given, first_row)
        if given.times is not None:
            self._check_order(rows.times, first_row, last_time)
        return rows

    def read_unordered(self, given: Given, first_row: int) -> Rows:
        values = _table("values", given.values, self.channels)
        if given.inputs is None and not self.inputs:
            inputs = values[:, :0]
        else:
            inputs = _table("inputs", given.inputs, self.inputs)
            if not np.isfinite(inputs).all():
                row = first_row + np.argwhere(~np.isfinite(inputs))[0, 0]
                raise SegflowError(
                    f"An input is missing or infinite in row {row}. Inputs are known in every row: "
                    "fill the gaps, with 0 or with the value before."
                )
        times = self.timeline.read(given.times, first_row, len(values))
        for name, part in (("times", times), ("rows of inputs", inputs)):
            if len(part) != len(values):
                raise SegflowError(
                    f"There are {len(part)} {name} for {len(values)} row(s) of values. Give one "
                    "for each row."
                )
        if np.count_nonzero(too_large := np.abs(values) > MAX_MAGNITUDE):
            row, channel = np.argwhere(too_large)[0]
            raise SegflowError(
                f"The value in row {first_row + row}, channel {channel} is infinite or too large. "
                "Replace it with NaN to treat it as missing."
            )
        return Rows(times, values, inputs)

    def about(self, channel: int, words: str) -> str:
        """With the channel's name, if there are several."""
        name = self.channels[channel] or f"value_{channel}"
        return words if len(self.channels) == 1 else f"{name}: {words}"

    def _check_order(self, times: FloatArray, first_row: int, last_time: float) -> None:
        is_rising = len(times) == 1 or (times[1:] >= times[:-1]).all()
        if is_rising and last_time <= times[0] and -np.inf < times[0] and times[-1] < np.inf:
            return
        before = np.append(last_time, times[:-1])
        row = np.flatnonzero(~np.isfinite(times) | (times < before))[0]
        if not np.isfinite(times[row]):
            raise SegflowError(
                f"The time in row {first_row + row} is missing or not finite. Fill it in or remove "
                "the row."
            )
        late, early = (self.timeline.as_given(float(x[row])) for x in (times, before))
        raise SegflowError(
            f"Row {first_row + row} is out of order: its time, {late}, is before {early}. None of "
            "these rows was taken. Sort them, or drop the late ones."
        )


def _as_frame(given: Any) -> Any:
    """A dict or a Series by name is a row, as `iterrows` and JSON give them."""
    if isinstance(given, Mapping):
        try:
            return pd.DataFrame(
                {key: np.atleast_1d(x) if np.ndim(x) else [x] for key, x in given.items()}
            )
        except ValueError as error:
            raise SegflowError(
                f"The dict is no table ({error}). Give columns of one length."
            ) from error
    if not isinstance(given, pd.Series):
        return given
    if given.index.inferred_type == "string" and _index_of_times(given.index) is None:
        return given.to_frame().T.infer_objects()
    return given.to_frame("value" if given.name is None else given.name)


def _take_times(frame: pd.DataFrame, times: Any, inputs: list[str]) -> tuple[pd.DataFrame, Any]:
    """The column named, an index of dates, a column of dates or named time, or a chosen index."""
    if isinstance(times, str) and times in frame.columns:
        return frame.drop(columns=times), frame[times]
    if isinstance(times, str) and times == frame.index.name:
        return frame, frame.index
    if isinstance(times, str) and _index_of_times(pd.Index([times])) is None:
        raise SegflowError(f"No column is named {times!r}. Use one of {list(frame)}.")
    if times is not None:
        return frame, times
    index = _index_of_times(frame.index)
    if index is not None and index.dtype.kind in "Mm":
        return frame, index
    for name, column in frame.items():
        is_dated = column.dtype.kind == "M" or (len(column) and isinstance(column.iloc[0], date))
        is_named = name == "t" or spells_out_time(str(name))  # T is often a temperature
        if name not in inputs and frame.shape[1] > 1 and (is_dated or is_named):
            return frame.drop(columns=name), column
    # Unnamed integers are row numbers, which start afresh in every batch.
    is_chosen = index is not None and (index.name is not None or index.dtype.kind == "f")
    return frame, index if is_chosen else None


def _index_of_times(index: pd.Index) -> pd.Index | None:
    with suppress(SegflowError):
        return None if isinstance(index, pd.MultiIndex) else time_index(index)
    return None


def _is_one_time(times: Any) -> bool:
    return times is not None and np.size(times) == 1


def _names(given: Any, count: int) -> tuple[str | None, ...]:
    return tuple(map(str, given.columns)) if isinstance(given, pd.DataFrame) else (None,) * count


def _numbers(role: str, given: Any) -> FloatArray:
    if isinstance(given, float) or (type(given) is np.ndarray and given.dtype == np.float64):
        numbers = np.asarray(given)
    else:
        try:
            numbers = as_numbers(given)
        except (ValueError, TypeError) as error:
            raise SegflowError(
                f"{role} must be real numbers ({error}). Drop columns of text, name the time's "
                "with times=, and give a state as columns of 0 and 1."
            ) from error
    if numbers.ndim > 2:
        raise SegflowError(f"{role} has shape {numbers.shape}. Give (rows,) or (rows, columns).")
    return numbers


def _table(role: str, given: Any, names: tuple[str | None, ...]) -> FloatArray:
    """Shape (rows, names). A frame's columns may come in any order."""
    if isinstance(given, pd.DataFrame) and len(names) > 1 and None not in names:
        if sorted(found := _names(given, 0), key=str) != sorted(names, key=str):
            raise SegflowError(
                f"The stream's {role} are {list(names)}, but these rows have {list(found)}. Give "
                "the same columns each time, with NaN for a missing value."
            )
        given = given if found == names else given.iloc[:, list(map(found.index, names))]
    numbers = np.empty((0, 0)) if given is None and role == "inputs" else _numbers(role, given)
    if numbers.ndim < 2:
        numbers = numbers.reshape((-1, 1) if len(names) == 1 else (1, -1))
    if numbers.shape[1] != len(names):
        raise SegflowError(
            f"The stream began with {len(names)} column(s) of {role}, but these rows have "
            f"{numbers.shape[1]}. Give the same ones each time, with shape (rows, {len(names)})."
        )
    return numbers
