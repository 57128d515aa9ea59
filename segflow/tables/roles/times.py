"""The time column: which it is, and what it holds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from segflow.common.arrays import IntArray
from segflow.common.errors import SegflowError
from segflow.tables.columns import Column
from segflow.tables.options import NONE, ReadOptions
from segflow.tables.parsing.cells import FIRST_ROWS, YEAR
from segflow.tables.parsing.dates import parse_dates
from segflow.tables.parsing.names import ONLY_TIME, calendar_part, time_name_rank
from segflow.tables.roles import time_column
from segflow.tables.roles.time_parts import join_time_parts

# _MARKED_YEAR captures a year, any end year of a span, and any footnote marker (even digits).
_MARK = r"\d{1,2}(?:,\d{1,2})*|\*+| ?[(\[]\w+[)\]]| ?[a-z]"
_MARKED_YEAR = rf"^({YEAR})(?:\.0)?(?: ?[-/] ?({YEAR}|\d\d))?({_MARK})?$"
_COMPACT = {r"[12]\d{3}[01]\d[0-3]\d": "%Y%m%d", rf"{YEAR}(?:0[1-9]|1[0-2])": "%Y%m"}


def choose_time_column(
    columns: list[Column],
    named: Column | None,
    chosen: list[Column],
    groups: np.ndarray,
    ruled_out: Sequence[Column] = (),
) -> tuple[Column | None, list[Column]]:
    """The time among `columns`, and those that are left. It is never one of the `chosen`."""
    joined, parts = join_time_parts(columns) or (None, [])
    if named is not None:
        # If the named column is a date with a separate clock-time column, the two are joined.
        time = joined if parts and named is parts[0] else named
    else:
        candidates = [x for x in (joined, *columns, *chosen) if x and x not in (*parts, *ruled_out)]
        time = time_column.find_time(candidates, groups)
    if time is None or (time in chosen and named is None):
        return None, columns
    return time, [x for x in columns if x not in (parts if time is joined else [time])]


def check_no_time_is_missed(columns: list[Column]) -> None:
    for column in columns:
        if column.kind == "text" and time_name_rank(column.header) == ONLY_TIME:
            raise SegflowError(
                f"Column {column.name!r} holds times such as {column.raw.iloc[0]!r}, which cannot "
                f"be read. Write them as 2021-04-30, or pass --time {NONE} to use row numbers."
            )


def parse_times(
    time: Column, date_order: str | None, notes: list[str]
) -> tuple[pd.Index, np.ndarray]:
    """The times, missing where unreadable, and which rows only sum up several of them."""
    no_rows = np.zeros(len(time.stored), dtype=bool)
    if time.dates is not None:
        return time.dates, no_rows
    if years := _parse_years(time, notes):
        return years
    if time.kind != "number":
        return parse_dates(time.name, time.cells, date_order), no_rows
    times = pd.Index(time.as_numbers())
    for pattern, layout in _COMPACT.items():
        if _all_match(time, rf"(?:{pattern})?"):
            dates = pd.DatetimeIndex(pd.to_datetime(time.cells, format=layout, errors="coerce"))
            if dates.isna().sum() == times.isna().sum():
                return dates, no_rows
    return times.where(np.isfinite(times)), no_rows


def read_times(
    time: Column, others: list[Column], lines: IntArray, options: ReadOptions, notes: list[str]
) -> tuple[pd.Index, np.ndarray]:
    """The times, and which rows are data: a row with no time must be empty, or a closing total."""
    times, is_summary = parse_times(time, options.date_order, notes)
    kept = np.asarray(times.notna()) & ~is_summary
    if kept.all():
        return times, kept
    is_blank = (time.cells == "").to_numpy()
    is_empty = is_blank & np.all([(c.cells == "").to_numpy() for c in others], axis=0)
    is_closing = is_blank & (np.arange(len(lines)) == len(lines) - 1) & kept.any()
    unread = np.flatnonzero(~(kept | is_empty | is_closing | is_summary))
    if len(unread):
        raise SegflowError(
            f"Line {lines[unread[0]]}: the time {time.raw.iloc[unread[0]][:60]!r} in column "
            f"{time.name!r} is missing, not finite or unreadable. Correct it, remove the row, "
            "or name another column with --time (--time none uses row numbers)."
        )
    if not kept.any():
        raise SegflowError(f"Column {time.name!r} has no times. Name another with --time.")
    for rows, what in ((is_summary, "that span several years"), (is_blank, "with no time")):
        if rows.any():
            notes.append(f"skipped {rows.sum()} row(s) {what}")
    return times, kept


def _all_match(column: Column, pattern: str) -> bool:
    first = Column("", 0, column.kind, column.stored[:FIRST_ROWS], column.missing)
    return all(x.cells.str.fullmatch(pattern).all() for x in (first, column))


def _parse_years(time: Column, notes: list[str]) -> tuple[pd.Index, np.ndarray] | None:
    """Years with footnotes, years such as 1990/91, or spans of years. None for anything else."""
    if not _all_match(time, f"(?:{_MARKED_YEAR})?"):
        return None
    parts = time.cells.str.extract(_MARKED_YEAR).replace("", None)
    year, last = (parts[number].astype(float) for number in (0, 1))
    is_short, has_digits = last < 100, parts[2].str.contains(r"^\d").fillna(False)
    is_month = (is_short & (last != (year + 1) % 100)).any() and last[is_short].max() <= 12
    is_month |= is_short.any() and year.nunique() == 1
    # Extra digits (19428) are a footnote only if the header says year and some cells lack them.
    is_number = has_digits.any() and (has_digits.all() or calendar_part(time.header) != "year")
    if is_month or is_number:
        return None
    if has_digits.any():
        notes.append(f"took {time.cells[has_digits].iloc[0]!r} for a year and a footnote's mark")
    is_span = last.notna().to_numpy()
    return pd.Index(year), is_span & (is_span.mean() < 0.5)
