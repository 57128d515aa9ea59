"""Known inputs, such as a dose or a heater, as the user gives them."""

from typing import Any

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError
from segflow.data.clock import to_numpy_if_tensor
from segflow.data.trajectory import Trajectory


def column_names(given: Any) -> list[str]:
    """Empty if `given` is no names of columns."""
    names = [given] if isinstance(given, str) else given
    are_names = isinstance(names, list | tuple) and all(isinstance(x, str) for x in names)
    return list(names) if are_names else []


def take_columns(values: Any, **arguments: Any) -> list[Any]:
    """The values and each argument again, with the columns that it names moved there."""
    found, taken = [], []
    for role, given in arguments.items():
        names = column_names(given)
        if names and not isinstance(values, pd.DataFrame):
            raise SegflowError(
                f"{role} names the columns {names}, but the values are no DataFrame. "
                f"Give the {role}' numbers, with shape (rows,) or (rows, columns)."
            )
        if absent := [name for name in names if name not in values.columns]:
            raise SegflowError(
                f"No column is named {absent[0]!r}. Choose {role} from {list(values)}."
            )
        found.append(values[names] if names else given)
        taken += names
    return [values.drop(columns=taken) if taken else values, *found]


def read_schedule(inputs: Any, times: FloatArray) -> Trajectory:
    """The inputs of the rows at `times`, in time order."""
    if isinstance(inputs, pd.Series):
        inputs = inputs.to_frame("input" if inputs.name is None else inputs.name)
    names = list(inputs.columns) if isinstance(inputs, pd.DataFrame) else None
    numbers = _numbers(inputs)
    if numbers.ndim not in (1, 2) or len(numbers) != len(times) or 0 in numbers.shape[1:]:
        raise SegflowError(
            f"inputs has shape {numbers.shape} for {len(times)} rows. Give ({len(times)},) or "
            f"({len(times)}, inputs)."
        )
    numbers = numbers[:, None] if numbers.ndim == 1 else numbers
    count = numbers.shape[1]
    names = names or (["input"] if count == 1 else [f"input_{n}" for n in range(count)])
    if not np.isfinite(numbers).all():
        row, column = np.argwhere(~np.isfinite(numbers))[0]
        raise SegflowError(
            f"The input {str(names[column])!r} is missing or infinite in row {row}. Inputs are "
            "known in every row: fill the gaps, with 0 or with the value before."
        )
    order = np.argsort(times, kind="stable")
    return Trajectory(times[order], numbers[order], names=names)


def overridden(schedule: Trajectory, inputs: Any, times: FloatArray) -> Trajectory:
    """`schedule` until the first of `times`, and from there the new `inputs`."""
    if isinstance(inputs, pd.DataFrame) and set(schedule.names) <= set(map(str, inputs.columns)):
        inputs = inputs.rename(columns=str)[list(schedule.names)]
    new = read_schedule(inputs, times)
    if new.channels != schedule.channels:
        raise SegflowError(
            f"There are {new.channels} input(s), but the series had {schedule.channels} "
            f"({', '.join(schedule.names)}). Give the same ones, in that order."
        )
    old = schedule[schedule.times < times.min(initial=np.inf)]
    joined = (np.concatenate([getattr(old, x), getattr(new, x)]) for x in ("times", "values"))
    return Trajectory(*joined, names=schedule.names)


def as_numbers(given: Any) -> FloatArray:
    """With NaN where missing. Anything but real numbers raises ValueError or TypeError."""
    if isinstance(given, pd.DataFrame):
        if any(dtype.kind in "cMm" for dtype in given.dtypes):
            raise TypeError("a column holds times")
        return given.astype("Float64").to_numpy(dtype=np.float64, na_value=np.nan)
    array = np.asanyarray(to_numpy_if_tensor(given))
    if array.dtype.kind in "cMm":
        raise TypeError(f"they are of type {array.dtype}")
    return np.ma.filled(array.astype(np.float64), np.nan)


def _numbers(inputs: Any) -> FloatArray:
    try:
        return as_numbers(inputs)
    except (ValueError, TypeError) as error:
        raise SegflowError(
            f"inputs must be numbers ({error}). Give a category as a number, or as columns of "
            "0 and 1."
        ) from error
