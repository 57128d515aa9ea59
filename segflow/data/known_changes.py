"""Changes that the user knows of, from the input's own times to a trajectory's rows."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.arrays import IntArray
from segflow.common.errors import SegflowError
from segflow.data.clock import to_numpy_if_tensor
from segflow.data.input_series import InputSeries

# A time this many float64 steps past a row's still means that row, as 0.8 does 0.1 + 0.7.
ROUNDING_STEPS = 4


def known_rows(series: InputSeries, known_changes: Any) -> IntArray:
    """For each time, the first observed row at or after it; in order, and each row once."""
    rows = []
    for time in _listed(known_changes):
        row = _row_at(series, time)
        if not 0 < row < len(series.trajectory):
            first, last = series.index[series.input_rows([0, -1])]
            raise SegflowError(
                f"The known change at {time} is outside the series, whose values run from {first} "
                f"to {last}. Give a {_kind(series)} after the first and no later than the last, or "
                "leave it out."
            )
        rows.append(row)
    return np.unique(np.array(rows, dtype=np.int64))


def known_within(series: InputSeries, known_changes: Any) -> list[Any]:
    """Those that have an observed row on each side."""
    return [x for x in _listed(known_changes) if 0 < _row_at(series, x) < len(series.trajectory)]


def _listed(given: Any) -> list[Any]:
    given = to_numpy_if_tensor(given)
    if isinstance(given, np.ndarray):
        return list(given.ravel())
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _row_at(series: InputSeries, time: Any) -> int:
    try:
        (at,) = series.clock.read([_parsed(series.index, time)])
    except (SegflowError, ValueError, TypeError) as error:
        raise SegflowError(
            f"The known change {str(time)!r} is no {_kind(series)} of this series. Give one such "
            f"as {series.index[len(series.index) // 2]}."
        ) from error
    return int(np.searchsorted(series.trajectory.times, at - ROUNDING_STEPS * np.spacing(abs(at))))


def _parsed(index: pd.Index, time: Any) -> Any:
    """Text is read as the series' own kind of time, so that "2020" can be a date."""
    if isinstance(time, str) and index.dtype.kind == "M":
        return pd.to_datetime(time, format="ISO8601")
    if isinstance(time, str) and index.dtype.kind == "m":
        return pd.Timedelta(time)
    return time


def _kind(series: InputSeries) -> str:
    return "row" if isinstance(series.index, pd.RangeIndex) else "time"
