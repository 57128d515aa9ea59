"""The Climate and Forecast (CF) conventions for packed values, gaps and times."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from segflow import ReadRequest
from segflow_readers.common import optional

TIME_UNITS = re.compile(r"(?i)\s*(\w+?)s?\s+since\s+(.+)")
UNIT_SECONDS = {
    name: seconds
    for names, seconds in {
        "nanosecond n": 1e-9,
        "microsecond u": 1e-6,
        "millisecond msec m": 1e-3,
        "second sec s": 1,
        "minute min": 60,
        "hour hr h": 3600,
        "day d": 86_400,
        "week": 604_800,
    }.items()
    for name in names.split()
}
REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
# The standard calendar is Julian until 1582, and pandas' is not.
YEARS = range(1583, 10_000)
YEAR_SECONDS = 366 * 86_400


def text(attributes: Mapping[str, Any], name: str) -> str:
    """HDF5 stores text as str or bytes, alone or in an array."""
    items = np.ravel(attributes.get(name, "")).tolist()
    first = items[0] if items else ""
    return (first.decode(errors="replace") if isinstance(first, bytes) else str(first)).strip()


def says_time(attributes: Mapping[str, Any]) -> bool:
    is_declared = text(attributes, "axis") == "T" or text(attributes, "standard_name") == "time"
    return is_declared or TIME_UNITS.fullmatch(text(attributes, "units")) is not None


def unpack(values: np.ndarray, attributes: Mapping[str, Any], fill: Any = None) -> np.ndarray:
    """Gaps are marked in the stored units, so they are found before the scale is applied."""

    def numbers(name: str) -> np.ndarray:
        found = np.ravel(attributes.get(name, []))
        return found.astype(float) if found.dtype.kind in "SUO" else found

    marks = [*numbers("_FillValue"), *numbers("missing_value"), *([] if fill is None else [fill])]
    # A mark such as -999.9 matches single-precision values only in their own precision.
    is_gap = np.isin(values, np.array(marks, values.dtype if values.dtype.kind == "f" else None))
    for least in (*numbers("valid_min"), *numbers("valid_range")[:1]):
        is_gap |= values < least
    for most in (*numbers("valid_max"), *numbers("valid_range")[1:]):
        is_gap |= values > most
    scale, offset = numbers("scale_factor"), numbers("add_offset")
    if not (is_gap.any() or scale.size or offset.size):
        return values
    return np.where(is_gap, np.nan, values.astype(float) * scale.prod() + offset.sum())


def with_dates(
    name: str, values: np.ndarray, attributes: Mapping[str, Any], request: ReadRequest, extra: str
) -> np.ndarray:
    """As dates, if their units are such as "days since 1850-01-01" in a real calendar."""
    units, calendar = text(attributes, "units"), text(attributes, "calendar").lower() or "standard"
    found = TIME_UNITS.fullmatch(units)
    if found is None or values.dtype.kind not in "iuf" or not np.isfinite(values).any():
        return values
    seconds = UNIT_SECONDS.get(found[1].lower())
    if seconds and calendar in REAL_CALENDARS:
        dates = _dates(optional("cftime", extra), values, seconds, found[2], calendar)
        if dates is not None:
            return dates
    request.notes.append(f"{name!r} is left in {units} ({calendar} calendar)")
    return values


def _dates(
    cftime: Any, values: np.ndarray, seconds: float, origin: str, calendar: str
) -> np.ndarray | None:
    """cftime is slow, so it places only the first time. The rest are counted from there."""
    first = np.nanmin(values)
    whole, fraction = divmod(float(first) * seconds, 1)
    if values.dtype.kind != "f" and seconds < 1:
        whole, ticks = divmod(int(first), round(1 / seconds))
        fraction = ticks * seconds
    wide = values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
    elapsed = (wide - first) * float(seconds) + fraction
    # cftime passes over an offset such as -6:00 in silence, unless its hour has two digits.
    origin = re.sub(r"(:\d\d?(?:\.\d*)? ?[-+])(\d(?::\d\d)?)$", r"\g<1>0\2", origin)
    try:
        start = cftime.num2date(int(whole), f"seconds since {origin}", calendar)
    except (ValueError, OverflowError, TypeError):
        return None
    if start.year not in YEARS or np.nanmax(elapsed) > (YEARS[-1] - start.year) * YEAR_SECONDS:
        return None
    # A fraction of a day is not exact in binary, and would turn noon into 11:59:59.999997.
    micro = np.round(elapsed * 1e6, -3 if seconds > 1 else 0)
    return np.datetime64(start.isoformat(), "us") + micro.astype("timedelta64[us]")


def as_text(values: np.ndarray) -> np.ndarray:
    cells = pd.Series(values.ravel(), dtype=object)
    decoded = cells.map(lambda x: x.decode(errors="replace") if isinstance(x, bytes) else x)
    return decoded.to_numpy(object).reshape(values.shape)
