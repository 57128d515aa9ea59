"""Columns of dates and clock times."""

import datetime
import re
import warnings

import pandas as pd
from pandas.tseries.api import guess_datetime_format

from segflow.common.errors import SegflowError
from segflow.tables.parsing.cells import CLOCK, FIRST_ROWS, MAJORITY, PERIOD_SPELLINGS
from segflow.tables.parsing.yearless import months_and_days, since_new_year, unwrapped

_DAY_AND_MONTH = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d\d)\b,?(.*)$"
_MONTH_AND_YEAR = r"^([A-Za-z]{3})[A-Za-z]*\.?[- /](\d\d)$"
_YEARLESS_AND_CLOCK = rf"^(\d\d?\W{{0,2}}[A-Za-z]+\.?|[A-Za-z]+\W\d\d?),? ({CLOCK})$"
# Spellings that become ISO 8601 by rearrangement alone.
_REWRITES = (
    (r"^(\d{4})[/.年](\d{1,2})[/.月](\d{1,2})日?", r"\1-\2-\3"),
    (r"^(\d{4})(?:/|[- :]?M|年)(\d{1,2})月?$", r"\1-\2"),
    (r"^(\d{1,2})[-/](\d{4})$", r"\2-\1"),
    (r"^Q([1-4])[- ]?(\d{4})$", r"\2Q\1"),
    (r"^(\d{4})[- :]Q", r"\1Q"),
    (r"^(\d{4})[- ]?[HS]1$", r"\1-01"),
    (r"^(\d{4})[- ]?[HS]2$", r"\1-07"),
    (r"^(\d{4})[- ]([A-Za-z]{3,9})$", r"\2 \1"),
    (r"^(\d{8}):", r"\1T"),
    (r"(\d)(?:UTC|GMT)$", r"\1Z"),
    (r"(:\d\d),(\d+)", r"\1.\2"),
    (r" (?:UTC|GMT)([+-]\d)", r"\1"),
)
# Hours ahead of UTC. An ambiguous name, such as CST or BST, is read as the zone that pairs with
# CDT or GMT. If it is the column's only zone, a wrong reading shifts all times alike.
_ZONES = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_ZONES |= {"MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_ZONES |= {"AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_ZONES |= {"PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8}
# A zone's name comes after the clock time, and before the year in the output of Unix's `date`.
_ZONED = r"^(.*:\d\d(?:\.\d+)?(?: ?[APap][Mm])?) ([A-Z]{3,5})( \d{4})?$"
# Durations of 24 hours or more, which a workbook gives as dates just after its 1900 or 1904 epoch.
_FIRST_DAYS = r"190[0-4]-\d\d-\d\d(?: .*)?"
_END_OF_DAY = r"[ T]24:00(?::00)?$"
DAY = pd.Timedelta(days=1)


def is_clock(cells: pd.Series) -> bool:
    return bool(cells[cells != ""].str.fullmatch(CLOCK).mean() > MAJORITY)


def parse_dates(name: str, cells: pd.Series, order: str | None) -> pd.Index:
    """Datetimes in UTC, or durations for times with no date or no year. Anything else is NaT."""
    if is_clock(cells):
        return _parse_clock(cells)
    day, clock = cells, None
    if cells[:FIRST_ROWS].str.fullmatch(_YEARLESS_AND_CLOCK).any():
        day, clock = (x.fillna("") for _, x in cells.str.extract(_YEARLESS_AND_CLOCK).items())
    if yearless := months_and_days(day):
        days = since_new_year(name, day[day != ""].iloc[0], *yearless)
        return days if clock is None else days + _parse_clock(clock) % DAY
    are_periods = any(cells[:FIRST_ROWS].str.fullmatch(x).any() for x, _ in PERIOD_SPELLINGS)
    rewrites = (*PERIOD_SPELLINGS, *_REWRITES) if are_periods else _REWRITES
    for pattern, replacement in rewrites:
        cells = cells.str.replace(pattern, replacement, regex=True)
    if not cells.str.contains(r" [A-Z]{3,5}(?: \d{4})?$").any():
        if (is_late := cells.str.contains(_END_OF_DAY).to_numpy(bool)).any():
            days = _parse_spelling(
                name, cells.str.replace(_END_OF_DAY, " 00:00", regex=True), order
            )
            return days + pd.to_timedelta(is_late.astype(int), "D")
        return _parse_spelling(name, cells, order)
    # pandas drops the zones that it does not know, or refuses them, depending on its release.
    parts = cells.str.extract(_ZONED)
    zones = parts[1].dropna().unique()
    if len(zones) > 1 and (unknown := [zone for zone in zones if zone not in _ZONES]):
        raise SegflowError(
            f"In column {name!r}, the time zone {unknown[0]} is unknown or has several meanings. "
            "Write offsets such as +01:00 in place of the zones' names."
        )
    hours = parts[1].map(_ZONES).astype(float).fillna(0).to_numpy()
    local = _parse_spelling(name, (parts[0] + parts[2].fillna("")).fillna(cells), order)
    return local - pd.to_timedelta(hours, unit="h")


def as_elapsed(cells: pd.Series) -> pd.Series:
    """Where clock times run on into a workbook's first days, those as hours past 24."""
    is_late = cells.str.fullmatch(_FIRST_DAYS)
    if not (is_late.any() and cells.str.fullmatch(CLOCK).any()):
        return cells
    dates = pd.to_datetime(cells[is_late], format="ISO8601", errors="coerce").dropna()
    if dates.min() >= pd.Timestamp("1904"):
        elapsed = dates - pd.Timestamp("1904")
    else:
        # Excel's day 60 is 29 February 1900, which does not exist. It is read as a second 28th.
        on_28th = dates.dt.normalize() == pd.Timestamp("1900-02-28")
        again = (on_28th & (dates.diff() <= pd.Timedelta(0))).groupby((~on_28th).cumsum()).cummax()
        is_later = again | (dates >= "1900-03-01")
        elapsed = dates - pd.Timestamp("1899-12-31") + DAY * is_later.astype(int)
    return elapsed.map(spell_duration).reindex(cells.index).astype(cells.dtype).fillna(cells)


def spell_duration(duration: datetime.timedelta) -> str:
    """As a workbook shows it: 40:00:00."""
    seconds, micro = divmod(abs(duration) // datetime.timedelta(microseconds=1), 10**6)
    sign, fraction = "-" * (duration < 0 * DAY), f".{micro:06d}".rstrip("0").rstrip(".")
    return f"{sign}{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}{fraction}"


def _parse_spelling(name: str, cells: pd.Series, order: str | None) -> pd.Index:
    if cells.str.fullmatch(_DAY_AND_MONTH).mean() > MAJORITY:
        return _parse_day_and_month(name, cells, order)
    if cells.str.fullmatch(r"\d{4}-?W\d{1,2}").mean() > MAJORITY:
        return _parse(cells.str.replace("-", "") + "1", "%GW%V%u")
    if cells.str.fullmatch(_MONTH_AND_YEAR).mean() > MAJORITY:
        return _parse(cells.str.replace(_MONTH_AND_YEAR, r"\1-\2", regex=True), "%b-%y")
    return _parse_any(cells)


def _parse(cells: pd.Series, layout: str) -> pd.DatetimeIndex:
    # Unreadable cells come back as NaT, and the caller reports those with their line.
    with warnings.catch_warnings(action="ignore"):
        return pd.DatetimeIndex(pd.to_datetime(cells, format=layout, utc=True, errors="coerce"))


def _parse_any(cells: pd.Series) -> pd.DatetimeIndex:
    filled = (cells != "").to_numpy()
    with warnings.catch_warnings(action="ignore"):
        guessed = guess_datetime_format(cells[filled].iloc[0]) if filled.any() else None
    for layout in filter(None, ("ISO8601", guessed)):
        dates = _parse(cells, layout)
        if dates[filled].notna().all():
            return dates
    # A bare clock time would be given today's date.
    is_dated = cells.str.contains(r"\d{2}") & ~cells.str.fullmatch(CLOCK)
    return _parse(cells.where(is_dated, ""), "mixed")


def _parse_day_and_month(name: str, cells: pd.Series, order: str | None) -> pd.Index:
    parts = cells.str.extract(_DAY_AND_MONTH).fillna("")
    first, second, year, rest = (parts[number] for number in range(4))
    # Two-digit years follow POSIX: 69 and later belong to the 1900s.
    century = pd.Series("20", index=year.index).where(year < "69", "19")
    year = year.where(year.str.len() != 2, century + year)
    if order is None:
        days_first, days_second = ((pd.to_numeric(x, "coerce") > 12).sum() for x in (first, second))
        is_dotted = cells.str.match(r"\d+\.").any()
        if days_first == days_second and (first != second).any() and not is_dotted:
            raise SegflowError(
                f"In column {name!r}, dates such as {cells[first != second].iloc[0]} could have "
                "the day or the month first. Settle it with --date-order dmy or --date-order mdy."
            )
        order = "dmy" if days_first >= days_second else "mdy"
    month, day = (second, first) if order == "dmy" else (first, second)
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
    if durations.max() < DAY and not re.search("day", cells.iloc[0]):
        durations = unwrapped(durations, DAY)
    return pd.TimedeltaIndex(durations)
