"""Columns of dates and clock times."""

import re
import warnings

import pandas as pd
from pandas.tseries.api import guess_datetime_format

from segflow.common.errors import SegflowError

_DAY_AND_MONTH = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d\d)\b,?(.*)$"
_CLOCK = r"(?:\d+ days?,? )?\d{1,3}:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[APap][Mm])?"
# Spellings that become ISO 8601 by rearrangement alone.
_REWRITES = (
    (r"^(\d{4})[/.年](\d{1,2})[/.月](\d{1,2})日?", r"\1-\2-\3"),
    (r"^(\d{4})(?:/|[- ]?M|年)(\d{1,2})月?$", r"\1-\2"),
    (r"^(\d{1,2})[-/](\d{4})$", r"\2-\1"),
    (r"^Q([1-4])[- ]?(\d{4})$", r"\2Q\1"),
    (r"^(\d{4})[- ]Q", r"\1Q"),
    (r"(:\d\d),(\d+)", r"\1.\2"),
    (r" ?(?:UTC|GMT)$", "Z"),
    (r" (?:UTC|GMT)([+-]\d)", r"\1"),
)
# Zone abbreviations that mean one offset wherever they appear.
_ZONES = {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "EST": -5, "EDT": -4, "CDT": -5}
_ZONES |= {"MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
# A spelling needs only most of the cells, so that a bad one is reported on its own line.
MAJORITY = 0.5
# A step of over this share of a day, either way, is the clock passing midnight.
MIDNIGHT_STEP = 0.75


def is_clock(cells: pd.Series) -> bool:
    return bool(cells[cells != ""].str.fullmatch(_CLOCK).mean() > MAJORITY)


def parse_dates(name: str, cells: pd.Series, order: str | None) -> pd.Index:
    """Datetimes in UTC, or durations for clock times alone. NaT where a cell is neither."""
    if is_clock(cells):
        return _parse_clock(cells)
    for pattern, replacement in _REWRITES:
        cells = cells.str.replace(pattern, replacement, regex=True)
    if cells.str.contains(r" [A-Z]{3,4}$").any():
        for zone, hours in _ZONES.items():
            cells = cells.str.replace(f" {zone}$", f"{hours:+03d}:00", regex=True)
    if cells.str.fullmatch(_DAY_AND_MONTH).mean() > MAJORITY:
        return _parse_day_and_month(name, cells, order)
    if cells.str.fullmatch(r"\d{4}-?W\d{1,2}").mean() > MAJORITY:
        return _parse(cells.str.replace("-", "") + "1", "%GW%V%u")
    if cells.str.fullmatch(r"[A-Za-z]{3}-\d\d").mean() > MAJORITY:
        return _parse(cells, "%b-%y")
    return _parse_any(cells)


def _parse(cells: pd.Series, layout: str) -> pd.DatetimeIndex:
    with warnings.catch_warnings():
        # Unreadable cells come back as NaT, and the caller reports those with their line.
        warnings.simplefilter("ignore")
        return pd.DatetimeIndex(pd.to_datetime(cells, format=layout, utc=True, errors="coerce"))


def _parse_any(cells: pd.Series) -> pd.DatetimeIndex:
    filled = (cells != "").to_numpy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guessed = guess_datetime_format(cells[filled].iloc[0]) if filled.any() else None
    for layout in filter(None, ("ISO8601", guessed)):
        dates = _parse(cells, layout)
        if dates[filled].notna().all():
            return dates
    return _parse(cells.where(cells.str.contains(r"\d{2}"), ""), "mixed")


def _parse_day_and_month(name: str, cells: pd.Series, order: str | None) -> pd.Index:
    parts = cells.str.extract(_DAY_AND_MONTH).fillna("")
    first, second, year, rest = (parts[number] for number in range(4))
    # Two-digit years follow POSIX: 69 and later belong to the 1900s.
    century = pd.Series("20", index=year.index).where(year < "69", "19")
    year = year.where(year.str.len() != 2, century + year)
    layouts = {"dmy": (second, first), "mdy": (first, second)}
    if order is None:
        days_first, days_second = (
            (pd.to_numeric(x, errors="coerce") > 12).sum() for x in (first, second)
        )
        is_dotted = cells.str.match(r"\d+\.").any()
        if days_first != days_second or is_dotted or (first == second).all():
            order = "dmy" if days_first >= days_second else "mdy"
        else:
            example = cells[first != second].iloc[0]
            raise SegflowError(
                f"In column {name!r}, dates such as {example} could have the day or the month "
                "first. Settle it with --date-order dmy or --date-order mdy."
            )
    month, day = layouts[order]
    month = month.where(pd.to_numeric(month, errors="coerce") <= 12, "")
    iso = year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + rest
    return _parse_any(iso.where(month != "", cells.where(first == "", "")))


def _parse_clock(cells: pd.Series) -> pd.Index:
    cells = cells.str.replace(r"(\d),(\d)", r"\1.\2", regex=True)
    if cells.str.contains(r"[Mm]$").any():
        dates = _parse_any("2000-01-01 " + cells)
        durations = pd.Series(dates - dates.normalize())
    else:
        cells = cells.str.replace(r"^(\d+:\d\d\.\d+)$", r"0:\1", regex=True)
        cells = cells.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)
        durations = pd.to_timedelta(cells, errors="coerce").reset_index(drop=True)
    day = pd.Timedelta(days=1)
    if durations.max() < day and not re.search("day", cells.iloc[0]):
        midnights = (durations.ffill().diff() / day / (2 * MIDNIGHT_STEP)).round()
        durations -= midnights.fillna(0).cumsum() * day
    return pd.TimedeltaIndex(durations)
