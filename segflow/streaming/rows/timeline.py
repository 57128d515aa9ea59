"""A stream's times as float64, and back in the type that they came in."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError
from segflow.data.clock import time_index

Kind = Literal["no times", "numbers", "durations", "datetimes", "datetimes with a zone"]
MICROSECONDS = 1e6


@dataclass(frozen=True)
class Timeline:
    """Numbers stay as they are. The rest count seconds since `origin`, to the microsecond.

    Attributes:
        origin: In microseconds; for datetimes, since 1970 in UTC.
        zone: The name of the first time's zone, or else its offset.
        is_whole: Whether the first numbers were integers.
    """

    kind: Kind
    origin: int = 0
    zone: str | None = None
    is_whole: bool = False

    @classmethod
    def starting_at(cls, times: Any) -> "Timeline":
        if times is None:
            return cls("no times", is_whole=True)
        first = time_index(times)[:1]
        if (kind := _kind_of(first)) == "numbers":
            return cls(kind, is_whole=first.dtype.kind in "iu")
        zone = getattr(first, "tz", None)
        name = getattr(zone, "key", None) or getattr(zone, "zone", None)
        if zone is not None and name is None and not first.hasnans:
            name = first[0].isoformat()[-len("+01:00") :]
        return cls(kind, int(first.as_unit("us").asi8[0]), name)

    def read(self, times: Any, first_row: int, count: int) -> FloatArray:
        """The times of `count` rows. Missing ones are NaN."""
        # A lone time is read without pandas, which would take longer than all the rest.
        if times is None and self.kind == "no times":
            return np.arange(first_row, first_row + count, dtype=np.float64)
        if self.kind == "numbers" and isinstance(times, int | float | np.floating | np.int64):
            return np.array([times], dtype=np.float64)
        if (
            isinstance(times, datetime | np.datetime64)
            and (stamp := pd.Timestamp(times)) is not pd.NaT
        ):
            self._check("datetimes" if stamp.tzinfo is None else "datetimes with a zone")
            ticks = stamp.asm8.astype("M8[us]").astype(np.int64)
            return np.array([(ticks - self.origin) / MICROSECONDS])
        index = None if times is None else time_index(times)
        self._check("no times" if index is None else _kind_of(index))
        assert index is not None, "that kind was read above"
        if self.kind == "numbers":
            return index.to_numpy(dtype=np.float64, na_value=np.nan)
        ticks = index.as_unit("us").asi8
        return np.where(index.isna(), np.nan, (ticks - self.origin) / MICROSECONDS)

    def index(self, times: FloatArray) -> pd.Index:
        if self.kind in ("no times", "numbers"):
            return pd.Index(times)
        ticks = np.round(times * MICROSECONDS).astype(np.int64) + self.origin
        index = pd.Index(ticks.view("m8[us]" if self.kind == "durations" else "M8[us]"))
        return index if self.zone is None else index.tz_localize("UTC").tz_convert(self.zone)

    def as_given(self, time: float) -> Any:
        if self.kind in ("no times", "numbers"):
            return int(time) if self.is_whole and time.is_integer() else time
        return self.index(np.array([time]))[0]

    def _check(self, kind: Kind) -> None:
        if kind != self.kind:
            raise SegflowError(
                f"The stream began with {self.kind}, but these rows have {kind}. Give all its rows "
                "the same kind of time."
            )


def _kind_of(index: pd.Index) -> Kind:
    if index.dtype.kind == "M":
        return "datetimes" if index.tz is None else "datetimes with a zone"
    return "durations" if index.dtype.kind == "m" else "numbers"
