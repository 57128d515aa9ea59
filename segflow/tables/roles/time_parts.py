"""One time from several columns: a date and a clock time, or a year and its parts."""

import re
from itertools import dropwhile, takewhile

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray
from segflow.tables.columns import Column
from segflow.tables.parsing.cells import YEAR, is_data
from segflow.tables.parsing.dates import is_clock
from segflow.tables.parsing.names import WEEKDAY, calendar_part, month_number
from segflow.tables.roles.time_column import in_order, is_mostly_ordered

# For each part of a date: the parts that it may follow, and its least and greatest values.
PARTS = {
    "month": (("year",), 1, 12),
    "quarter": (("year",), 1, 4),
    "week": (("year",), 0, 53),
    "day": (("year", "month"), 1, 366),
    "hour": (("day",), 0, 24),
    "minute": (("hour",), 0, 59),
    "second": (("minute",), 0, 60),
}
SECONDS = {"week": 7 * 86400, "day": 86400, "hour": 3600, "minute": 60, "second": 1}
# A column of more distinct words than this is no list of months, whatever their spellings.
MAX_MONTH_SPELLINGS = 50
LAST_YEAR = 9999
# Up to this many months' names, such as April, May and June, may be the names of people.
MAX_NAMESAKES = 3


def join_time_parts(columns: list[Column]) -> tuple[Column, list[Column]] | None:
    """The joined column and those that went into it, if the time is spread over several."""
    _name_parts(columns)
    dates = [column for column in columns if column.kind == "date"]
    clocks = [x for x in dates if x.dates is None and is_clock(x.cells)]
    days = [x for x in dates if clocks and not x.cells.str.contains(":").any()]
    whole = [x for x in dates if x not in clocks and not x.yearless]
    parts = {} if whole else _calendar_parts(columns)
    if len(parts) < 2:
        return _joined([days[0], clocks[0]], " ", None) if days else None
    times = _as_dates({part: values for part, (_, values) in parts.items()})
    used = list(dict.fromkeys(column for column, _ in parts.values()))
    if clocks and list(parts)[-1] == "day":
        written = pd.Series(times.strftime("%Y-%m-%d")).fillna("?")
        day = Column(" + ".join(x.name for x in used), used[0].position, "date", written)
        return _joined([day, clocks[0]], " ", None)[0], [*used, clocks[0]]
    return _joined(used, "-", times)


def part_number(cell: str, part: str) -> float:
    """Of a month or a quarter, as in "Sep", "M09" or "Q3", or of another numbered part."""
    if part == "month" and (number := month_number(cell)):
        return number
    prefix = {"month": r"(?:M(?=\d\d))?", "quarter": "(?:Q|Qtr|Quarter)?", "week": "(?:W|Wk|Week)?"}
    found = re.fullmatch(rf"(?i){prefix.get(part, '')} ?(\d+)(?:\.0|月)?", cell)
    return int(found[1]) if found else np.nan


def named_part(cells: list[str]) -> str | None:
    """ "month" or "quarter", if most of the cells name one."""
    for part in ("month", "quarter"):
        named = [x for x in cells if not is_data(x) and 1 <= part_number(x, part) <= PARTS[part][2]]
        if 2 * len(named) > len(cells):
            return part
    return None


def are_calendar_words(cells: list[str]) -> bool:
    """Whether they name months, quarters or weekdays, and so are no names of series."""
    is_varied = len(set(cells)) > MAX_NAMESAKES
    return is_varied and (named_part(cells) is not None or all(map(WEEKDAY.fullmatch, cells)))


def _joined(parts: list[Column], glue: str, times: pd.Index | None) -> tuple[Column, list[Column]]:
    # Spreadsheets often give a year or a date once, above empty cells.
    first = parts[0].cells.mask(parts[-1].cells != "", parts[0].labels)
    written = first.str.cat([part.cells for part in parts[1:]], sep=glue).str.strip(glue)
    header = " + ".join(part.name for part in parts)
    return Column(header, parts[0].position, "date", written, dates=times), parts


def _calendar_parts(columns: list[Column]) -> dict[str, tuple[Column, FloatArray]]:
    """From the year down, each with its numbers."""
    named: dict[str | None, Column] = {}
    for column in columns:
        part = calendar_part(column.header)
        if column.kind == "text" and column.codes.max() < MAX_MONTH_SPELLINGS:
            part = named_part([x for x in column.cells.unique() if x]) or part
        if column.kind in ("text", "number"):
            named.setdefault(part, column)
    # Given a column of month names, a column of years is recognised by its values alone.
    has_names = any(x.kind == "text" for part, x in named.items() if part)
    if has_names and (found := next(filter(_holds_years, columns), None)):
        named.setdefault("year", found)
    if "year" not in named or named["year"].kind != "number":
        return {}
    years = pd.Series(named["year"].numbers)
    years = years.fillna(years.ffill().where((named["year"].labels != "").to_numpy()))
    parts = {"year": (named["year"], years.where(years.between(1, LAST_YEAR)).to_numpy())}
    for part, (follows, least, greatest) in PARTS.items():
        if part in named and list(parts)[-1] in follows:
            codes, cells = pd.factorize(named[part].cells)
            numbers = np.array([part_number(cell, part) for cell in cells], dtype=float)[codes]
            is_valid = (least <= numbers) & (numbers <= greatest)
            if is_valid.mean() > 0.5:
                parts[part] = named[part], np.where(is_valid, numbers, np.nan)
    for column in columns:
        if len(parts) == 1 and column.yearless:
            months, days = (x.where(x > 0).to_numpy() for x in column.yearless)
            parts |= {"month": (column, months), "day": (column, days)}
        if len(parts) == 1 and column.kind == "text" and _cycles_yearly(column, years):
            parts["month"] = column, column.codes + 1.0
    return parts


def _cycles_yearly(column: Column, years: pd.Series) -> bool:
    """Twelve words in turn, of which the first opens each year, are months in any language."""
    if column.codes.max() != 11:
        return False
    turns = years.diff().to_numpy()[1:]
    steps, opens = np.diff(column.codes) % 12, column.codes[1:] == 0
    return bool((turns == 1).any() and opens[turns == 1].all() and (steps[turns == 0] == 1).all())


def _name_parts(columns: list[Column]) -> None:
    """Name unheaded years, and the columns after them that it takes to put the rows in order."""
    following = dropwhile(lambda x: x.header or not _holds_years(x), columns)
    if len(run := list(takewhile(lambda x: not x.header and x.is_whole, following))) < 2:
        return
    if len(run) > 3 and _is_day_of_year(*(column.as_numbers() for column in run[:4])):
        del run[1]
    parts, order = ["year"], run[0].as_numbers()
    for column in run[1:]:
        numbers = column.as_numbers()
        # Only where they start over do quarters differ from months, and weeks from days.
        unsure = () if (np.diff(numbers) < 0).any() else ("quarter", "week")
        possible = [
            part
            for part, (follows, least, greatest) in PARTS.items()
            if parts[-1] in follows and part not in unsure
            if least <= numbers.min() and numbers.max() <= greatest
        ]
        if is_mostly_ordered(order) or not possible:
            break
        parts.append(min(possible, key=lambda part: PARTS[part][2]))
        order = order * (PARTS[parts[-1]][2] + 1) + numbers
    if len(parts) > 1 and in_order(order) and is_mostly_ordered(order):
        for column, part in zip(run, parts, strict=False):
            column.header = part


def _is_day_of_year(year: FloatArray, days: FloatArray, month: FloatArray, day: FloatArray) -> bool:
    dates = pd.to_datetime({"year": year, "month": month, "day": day}, errors="coerce")
    return bool((dates.dt.day_of_year == days).all())


def _holds_years(column: Column) -> bool:
    years = pd.Series(column.numbers, dtype=float).ffill().dropna()
    are_years = all(re.fullmatch(YEAR, f"{year:.12g}") for year in years.unique())
    return are_years and (years.diff().abs() <= 1).mean() > 0.5


def _as_dates(parts: dict[str, FloatArray]) -> pd.DatetimeIndex:
    is_known = np.isfinite(sum(parts.values()))
    whole = {part: np.where(is_known, x, 1).astype(np.int64) for part, x in parts.items()}
    month = whole.get("month", 3 * whole["quarter"] - 2 if "quarter" in whole else None)
    year = whole["year"] if month is None else calendar_years(whole["year"], month)
    start = (12 * (year - 1970) + (0 if month is None else month - 1)).astype("M8[M]")
    dates = start.astype("M8[s]")
    if "week" in whole:
        dates = np.busday_offset(start.astype("M8[D]") + 3, 0, "backward", "Mon").astype("M8[s]")
    for part in SECONDS.keys() & whole.keys():
        dates = dates + SECONDS[part] * (whole[part] - (part in ("week", "day")))
    if "day" in whole:
        length = (start + (12 if month is None else 1)).astype("M8[D]") - start.astype("M8[D]")
        is_known &= whole["day"] <= length.astype(int)
    return pd.DatetimeIndex(np.where(is_known, dates, np.datetime64("NaT")))


def calendar_years(years: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Years that turn in April, say, are named after their start, so January is in the next."""
    steps = np.diff(months) % 12
    is_turn = (np.diff(years) == 1) & (steps > 0) & (steps <= 3)
    starts = set(months[1:][is_turn].tolist())
    runs_on = (np.diff(years) == 0) & (np.diff(months) < 0) & (steps <= 3)
    return years + (months < starts.pop()) if len(starts) == 1 and runs_on.any() else years
