"""Turn the user's times, numbers or datetimes, into float64."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError

SECOND = pd.Timedelta(seconds=1)
TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def to_numpy_if_tensor(data: Any) -> Any:
    """Accept torch tensors without importing torch."""
    return data.detach().cpu().double().numpy() if hasattr(data, "detach") else data


def time_index(times: Any) -> pd.Index:
    """A pandas index of numbers, or a DatetimeIndex or TimedeltaIndex."""
    times = to_numpy_if_tensor(times)
    if hasattr(times, "to_pandas") and np.ndim(times) == 1:
        times = times.to_pandas()  # which keeps the zone of a polars or Arrow column
    if not isinstance(times, pd.Index | pd.Series | pd.api.extensions.ExtensionArray):
        shape = np.shape(times)
        if len(shape) > 1 and shape[1:] != (1,):
            raise SegflowError(f"times has shape {shape}. Give one time per row.")
        times = np.ravel(times)
    times = without_arrow(times)
    index = pd.Index(times, dtype=object if times.dtype == object else None)
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(index.astype(object).to_numpy(), name=index.name).infer_objects()
    if isinstance(index, pd.PeriodIndex):
        return _period_starts(index)
    if index.dtype.kind in "iufMm":
        return index
    try:
        return _from_objects(index).rename(index.name)
    except (ValueError, TypeError, OverflowError) as error:
        raise SegflowError(
            f"The times, such as {index[0]!r}, are not numbers, datetimes or ISO dates. "
            "Convert them with pandas.to_datetime, or pass times= yourself."
        ) from error


def without_arrow(column: Any) -> Any:
    """Arrow's times in pandas' own types. They claim the same kinds, but not the same methods."""
    if not isinstance(getattr(column, "dtype", None), pd.ArrowDtype):
        return column
    import pyarrow

    plain = pyarrow.array(pd.array(column)).to_pandas(date_as_object=False)
    is_series = isinstance(column, pd.Series)
    plain = plain.set_axis(column.index) if is_series else plain
    return plain.rename(getattr(column, "name", None))


def _period_starts(index: pd.PeriodIndex) -> pd.Index:
    try:
        return index.to_timestamp()
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 makes nanoseconds, which begin in 1677
        return pd.Index(index.asfreq("s", "start").asi8.view("M8[s]"), name=index.name)


def _from_objects(index: pd.Index) -> pd.Index:
    present = index.dropna()
    first = present[0] if len(present) else None
    if isinstance(first, timedelta | np.timedelta64):
        return pd.TimedeltaIndex(pd.to_timedelta(index))
    if isinstance(first, time):
        return pd.TimedeltaIndex(pd.to_timedelta(index.map(time.isoformat, na_action="ignore")))
    if isinstance(first, pd.Period):
        return _period_starts(pd.PeriodIndex(index))
    if not isinstance(first, date | np.datetime64):
        with suppress(ValueError):
            return pd.Index(pd.to_numeric(index))
    zone = pd.Timestamp(first).tzinfo
    try:
        dates = pd.to_datetime(index, format="ISO8601", utc=True)
    except pd.errors.OutOfBoundsDatetime:
        dates = pd.Index(np.array([pd.Timestamp(x).as_unit("us").asm8 for x in index]))
        dates = dates.tz_localize("UTC")
    if isinstance(first, str) and zone and present.str.endswith(first[-len("+01:00") :]).all():
        return dates.tz_convert(zone)
    # Offsets differ across a change to summer time, and an index has only one zone.
    return dates.tz_convert(None if zone is None else "UTC")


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
        if index.dtype.kind in "Mm":
            numbers = self._count(index)
        else:
            numbers = index.to_numpy(dtype=np.float64, na_value=np.nan)
        if not np.isfinite(numbers).all():
            row = int(np.flatnonzero(~np.isfinite(numbers))[0])
            raise SegflowError(
                f"The time in row {row} is missing or not finite. Fill it in or remove the row."
            )
        return numbers

    def _count(self, index: pd.Index) -> FloatArray:
        """Whole seconds are kept apart from the rest: as nanoseconds, 292 years overflow."""
        if self.origin is not None and (index.tz is None) != (self.origin.tz is None):
            index = index.tz_localize(self.origin.tz)
        in_utc = index if getattr(index, "tz", None) is None else index.tz_convert(None)
        seconds, rest = _seconds_and_nanoseconds(in_utc.to_numpy())
        if self.origin is not None:
            zero = _seconds_and_nanoseconds(self.origin.asm8)
            seconds, rest = seconds - zero[0], rest - zero[1]
        unit = _seconds_and_nanoseconds(self.unit.asm8)
        return np.where(index.isna(), np.nan, (seconds * 1e9 + rest) / (unit[0] * 1e9 + unit[1]))


def _seconds_and_nanoseconds(times: Any) -> tuple[Any, Any]:
    per_second = TICKS_PER_SECOND[np.datetime_data(times.dtype)[0]]
    seconds, ticks = np.divmod(times.astype(np.int64), per_second)
    return seconds, ticks * (TICKS_PER_SECOND["ns"] // per_second)
