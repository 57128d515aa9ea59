"""A series as the user gave it, and the way between its rows and a `Trajectory`'s."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.data.clock import SECOND, Clock, time_index, to_numpy_if_tensor
from segflow.data.known_inputs import read_schedule, take_columns
from segflow.data.known_noise import read_noise
from segflow.data.states import expand_states
from segflow.data.trajectory import Trajectory

MAX_ROWS = 5_000_000
MAX_CHANNELS = 1_000
# Squares of anything larger overflow float64.
MAX_MAGNITUDE = 1e150
# Integers past 2**53 are refused if their range spans fewer float64 steps than this.
LEAST_FLOAT_LEVELS = 100
# A table looks transposed from this ratio of channels to rows, given at least this many channels.
TRANSPOSED_RATIO, TRANSPOSED_CHANNELS = 2.5, 16


@dataclass(frozen=True, eq=False)
class InputSeries:
    """Every input row, in input order, whether or not it has a value."""

    index: pd.Index
    clock: Clock
    times: FloatArray
    values: FloatArray
    names: list[str]
    order: IntArray  # input rows in time order
    observed: IntArray  # for each trajectory row, its position in `order`
    trajectory: Trajectory

    @property
    def looks_transposed(self) -> bool:
        """With far more channels than rows, and no times to say that the rows are meant."""
        rows, channels = self.values.shape
        is_wide = channels >= max(TRANSPOSED_RATIO * rows, TRANSPOSED_CHANNELS)
        return is_wide and isinstance(self.index, pd.RangeIndex)

    def input_rows(self, trajectory_rows: Any) -> IntArray:
        return self.order[self.observed[np.asarray(trajectory_rows, dtype=np.int64)]]


def read_series(
    values: Any,
    times: Any = None,
    inputs: Any = None,
    time_unit: Any = None,
    errors: Any = None,
    trials: Any = None,
) -> InputSeries:
    """Check the arguments of `segment`, sort the rows by time and set empty rows aside."""
    names: Sequence[str] | None = None
    is_dated, schedule, origin = False, None, None
    if isinstance(values, Trajectory):
        if inputs is None:
            inputs, schedule = values.inputs, values.schedule if times is None else None
        names, is_dated = values.names, values.is_dated and times is None
        origin = values.origin if times is None else None
        errors = values.errors if errors is None else errors
        trials = values.trials if trials is None else trials
        values, times = values.values, values.times if times is None else times
    if isinstance(values, pd.Series):
        values = values.to_frame("value" if values.name is None else values.name)
    if isinstance(values, pd.DataFrame):
        if isinstance(times, str):
            if times not in values.columns:
                raise SegflowError(f"No column is named {times!r}. Use one of {list(values)}.")
            values, times = values.drop(columns=times), values[times]
        elif times is None:
            times = _times_of_index(values.index)
    values, inputs, errors, trials = take_columns(
        values, inputs=inputs, errors=errors, trials=trials
    )
    values = expand_states(values)
    if isinstance(values, pd.DataFrame):
        names = [str(name) for name in values.columns]
    numbers = _read_values(values)
    index = pd.RangeIndex(len(numbers)) if times is None else time_index(times)
    if len(index) != len(numbers):
        raise SegflowError(
            f"There are {len(index)} times for {len(numbers)} rows of values. Give one time per "
            "row; values have shape (rows,) or (rows, channels)."
        )
    numbers, errors, trials = read_noise(numbers, errors, trials)
    clock = Clock.of(index, time_unit)
    elapsed = clock.read(index)
    order = np.argsort(elapsed, kind="stable")
    observed = np.flatnonzero(~np.isnan(numbers[order]).all(axis=1))
    if not len(observed):
        raise SegflowError("Every value is missing. Give a series that has some numbers in it.")
    if index.dtype.kind in "Mm" and clock.unit == SECOND:
        is_dated, origin = True, clock.origin
    if inputs is not None:
        by_row = read_schedule(inputs, elapsed)
        schedule, inputs = schedule or by_row, by_row.values[observed]
    rows = order[observed]
    trajectory = Trajectory(
        elapsed[rows],
        numbers[rows],
        names=names,
        is_dated=is_dated,
        schedule=schedule,
        inputs=inputs,
        errors=None if errors is None else errors[rows],
        trials=None if trials is None else trials[rows],
        origin=origin,
    )
    names = list(trajectory.names)
    return InputSeries(index, clock, elapsed, numbers, names, order, observed, trajectory)


def _times_of_index(index: pd.Index) -> pd.Index | None:
    """Labels that are no times, such as sample names, leave the row number as the time."""
    if isinstance(index, pd.MultiIndex):
        return None
    try:
        return time_index(index)
    except SegflowError:
        return None


def _read_values(values: Any) -> FloatArray:
    if isinstance(values, str) or hasattr(values, "__fspath__"):
        raise SegflowError(
            "values must be numbers, not a file name. Read the file first, or use "
            "the command `segflow segment FILE`."
        )
    if isinstance(values, pd.DataFrame):
        _check_size(values.shape)
        columns = [_read_column(name, column) for name, column in values.items()]
        numbers = np.stack(columns, axis=1)
    else:
        try:
            array = np.asanyarray(to_numpy_if_tensor(values))
            if array.dtype.kind in "cMm":
                raise TypeError(f"they are of type {array.dtype}")
        except (ValueError, TypeError) as error:
            if isinstance(error, ValueError) and isinstance(values, list | tuple):
                raise SegflowError(
                    "values must be a table of real numbers, but its rows differ in length. If it "
                    "is a list of series, use segment_many."
                ) from error
            raise SegflowError(f"values must be a table of real numbers, but {error}.") from error
        if array.ndim not in (1, 2):
            raise SegflowError(
                f"values has shape {array.shape}. Give (rows,) or (rows, channels), "
                "one series at a time, or use segment_many."
            )
        array = array[:, None] if array.ndim == 1 else array
        _check_size(array.shape)
        for number, column in enumerate(array.T if array.dtype.kind in "iu" else ()):
            _check_integers(f"channel {number}", np.ma.compressed(column))
        try:
            numbers = np.ma.filled(array.astype(np.float64), np.nan)
        except (ValueError, TypeError) as error:
            raise SegflowError(f"values must be numbers, or NaN where missing: {error}.") from error
    too_large = np.abs(numbers) > MAX_MAGNITUDE
    if too_large.any():
        row, channel = np.argwhere(too_large)[0]
        raise SegflowError(
            f"The value in row {row}, channel {channel} is {numbers[row, channel]:g}, which is "
            "infinite or too large. Replace it with NaN to treat it as missing."
        )
    return np.asarray(numbers)


def _check_integers(name: str, values: np.ndarray) -> None:
    """Past 2**53, as in nanoseconds since 1970, float64 rounds whole numbers."""
    lowest, highest = (int(values.min()), int(values.max())) if len(values) else (0, 0)
    spacing = np.spacing(float(max(-lowest, highest)))
    if spacing > 1 and 0 < highest - lowest < LEAST_FLOAT_LEVELS * spacing:
        raise SegflowError(
            f"The integers of {name} are so large that their differences would be lost in "
            f"float64. Subtract {lowest} from them first."
        )


def _read_column(name: Any, column: pd.Series) -> FloatArray:
    if column.dtype.kind in "iu":
        _check_integers(f"column {name!r}", column.dropna().to_numpy())
    try:
        if column.dtype.kind in "cMm":
            raise TypeError(column.dtype)
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    except (ValueError, TypeError) as error:
        raise SegflowError(
            f"Column {name!r} does not hold real numbers. Drop it, or pass times={name!r} "
            "if it is the time. If it holds a few states, give it the dtype 'category'."
        ) from error


def _check_size(shape: tuple[int, ...]) -> None:
    rows, channels = shape
    if rows == 0 or channels == 0:
        raise SegflowError("The series is empty. Give at least one row and one channel.")
    if rows > MAX_ROWS:
        raise SegflowError(f"{rows:,} rows are past the limit of {MAX_ROWS:,}. Split the series.")
    if channels > MAX_CHANNELS:
        raise SegflowError(
            f"{channels:,} channels are past the limit of {MAX_CHANNELS:,}. "
            "Rows are times and columns are channels: transpose the table, choose fewer columns, "
            "or give a list of series to segment_many."
        )
