"""Turn the user's times, numbers or datetimes, into float64."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError

SECOND = pd.Timedelta(seconds=1)


def to_numpy_if_tensor(data: Any) -> Any:
    """Accept torch tensors without importing torch."""
    return data.detach().cpu().double().numpy() if hasattr(data, "detach") else data


def time_index(times: Any) -> pd.Index:
    """A pandas index of numbers, datetimes or durations."""
    times = to_numpy_if_tensor(times)
    if not isinstance(times, pd.Index | pd.Series):
        shape = np.shape(times)
        if len(shape) > 1 and shape[1:] != (1,):
            raise SegflowError(f"times has shape {shape}. Give one time per row.")
        times = np.ravel(times)
    index = pd.Index(times)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype.kind in "iufMm":
        return index
    try:
        if index.inferred_type in ("date", "datetime", "datetime64"):
            return pd.DatetimeIndex(pd.to_datetime(index, utc=_has_zone(index)))
        try:
            return pd.Index(pd.to_numeric(index))
        except ValueError:
            return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
    except (ValueError, TypeError) as error:
        raise SegflowError(
            f"The times, such as {index[0]!r}, are not numbers, datetimes or ISO dates. "
            "Convert them with pandas.to_datetime, or pass times= yourself."
        ) from error


def _has_zone(index: pd.Index) -> bool:
    return getattr(index[0], "tzinfo", None) is not None


def read_unit(time_unit: Any) -> pd.Timedelta:
    """A pandas unit such as "D", or a duration such as "15min". None is a second."""
    if time_unit is None:
        return SECOND
    with suppress(ValueError, TypeError), warnings.catch_warnings():
        # pandas warns of some spellings that it still reads, such as "d" and "H".
        warnings.simplefilter("ignore")
        if isinstance(time_unit, str) and time_unit[-1:].isalpha():
            unit = pd.Timedelta(time_unit if time_unit[0].isdigit() else f"1{time_unit}")
        elif isinstance(time_unit, timedelta | np.timedelta64):
            unit = pd.Timedelta(time_unit)
        else:
            raise TypeError(time_unit)
        if unit > pd.Timedelta(0):
            return unit
    raise SegflowError(
        f"time_unit is {time_unit!r}. Give a pandas unit such as ms, s, min, h, D or W. Months and "
        "years vary, so write them as 30.44D or 365.25D."
    )


@dataclass(frozen=True)
class Clock:
    """Numbers stay as they are. Durations, and datetimes since `origin`, count in `unit`."""

    origin: pd.Timestamp | None
    unit: pd.Timedelta = SECOND

    @classmethod
    def of(cls, index: pd.Index, time_unit: Any = None) -> "Clock":
        if time_unit is not None and index.dtype.kind not in "Mm":
            raise SegflowError(
                f"time_unit is {time_unit!r}, but the times are not dates or durations. Leave it "
                "out, and give numbers in the unit that the model is written in."
            )
        origin = index.min() if isinstance(index, pd.DatetimeIndex) else None
        return cls(origin, read_unit(time_unit))

    def read(self, times: Any) -> FloatArray:
        index = time_index(times)
        if not len(index):
            return np.empty(0)
        if isinstance(index, pd.DatetimeIndex) != (self.origin is not None):
            kind = "numbers" if self.origin is None else "datetimes"
            raise SegflowError(f"The series was timed with {kind}. Give {kind} here too.")
        if isinstance(index, pd.DatetimeIndex) and self.origin is not None:
            if (index.tz is None) != (self.origin.tz is None):
                index = index.tz_localize(self.origin.tz)
            index = index - self.origin
        if isinstance(index, pd.TimedeltaIndex):
            index = index / self.unit
        numbers = index.to_numpy(dtype=np.float64, na_value=np.nan)
        if not np.isfinite(numbers).all():
            row = int(np.flatnonzero(~np.isfinite(numbers))[0])
            raise SegflowError(
                f"The time in row {row} is missing or not finite. Fill it in or remove the row."
            )
        return numbers
