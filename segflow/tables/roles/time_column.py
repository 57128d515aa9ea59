"""Which column is the time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.common.options import nearest
from segflow.tables.columns import Column
from segflow.tables.options import NONE
from segflow.tables.parsing.cells import SEASON
from segflow.tables.parsing.names import (
    INDEX_NAME,
    ONLY_TIME,
    calendar_part,
    spells_out_time,
    time_name_rank,
)

# The least share of non-zero steps in a time column. A column with fewer is a label or a level.
MIN_ADVANCING_SHARE = 0.2
# A column is mostly ordered if over this share of its steps go one way. In noise about half do.
ONE_WAY_SHARE = 0.85
# A column's priority as the time: a name counts for more than order alone, and row numbers least.
COUNTER, UNNAMED, RESTARTING, NAMED, CERTAIN = 1, 2, 2.5, 3, 6
# The fewest rows whose regular steps suggest a time column. Fewer are often regular by chance.
MIN_EVEN_ROWS = 4


def named_column(columns: Sequence[Column], wanted: str, flag: str) -> Column:
    """By name, in any case if that is unambiguous, or by position from 1."""
    wanted = " ".join(wanted.split())
    for matches in (
        [column for column in columns if column.name == wanted],
        [column for column in columns if column.name.casefold() == wanted.casefold()],
        [column for column in columns if str(column.position) == wanted],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise SegflowError(f"Several columns are named {wanted!r}. Give {flag} its number.")
    names = [column.name for column in columns]
    raise SegflowError(
        f"There is no column {wanted!r}.{nearest(wanted, names)} Give {flag} one of "
        f"{', '.join(map(repr, names[:30]))}, or a number from 1."
    )


def named_column_if_any(columns: Sequence[Column], wanted: str | None, flag: str) -> Column | None:
    return None if wanted is None or wanted == NONE else named_column(columns, wanted, flag)


def as_ordinals(times: pd.Index | np.ndarray) -> np.ndarray:
    """Numbers in the order of `times`, with NaN for a missing one."""
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.where(times.isna(), np.nan, times.asi8)
    return np.asarray(times, dtype=float)


def steps(times: Any, groups: np.ndarray | None = None) -> pd.Series:
    """From each known value to the next, within its group."""
    known = pd.Series(as_ordinals(times), groups).dropna()
    return (known.groupby(level=0) if np.any(groups) else known).diff().dropna()


def in_order(times: pd.Index | np.ndarray, groups: np.ndarray | None = None) -> bool:
    """Whether times run one way, and do advance, within every group."""
    moves = steps(times, groups)
    one_way = (moves >= 0).all() or (moves <= 0).all()
    return bool(
        one_way and moves.any() and (moves != 0).sum() >= MIN_ADVANCING_SHARE * (len(times) - 1)
    )


def is_mostly_ordered(times: pd.Index | np.ndarray) -> bool:
    moves = steps(times)
    return bool(max((moves > 0).mean(), (moves < 0).mean()) > ONE_WAY_SHARE)


def find_time(columns: Sequence[Column], groups: np.ndarray) -> Column | None:
    """The evident time column, if there is one. `columns` leaves out the labels."""
    numeric = [(c, c.numbers) for c in columns if c.numbers is not None]
    dates = [column for column in columns if column.kind == "date"]
    named = (steps(x, groups) for c, x in numeric if time_name_rank(c.header) == ONLY_TIME)
    if any(len(moves) >= MIN_EVEN_ROWS and (moves > 0).all() for moves in named):
        # Given an increasing time column, a date that mostly repeats only names the recording day.
        dates = [x for x in dates if not x.yearless and 2 * x.codes.max() >= len(x.codes) - 1]
    if dates:
        # Beside the dates there may be a season, such as 1990-1991, or the day of the export.
        dates = [x for x in dates if not SEASON.fullmatch(x.cells.iloc[0])] or dates
        return max(dates, key=lambda c: (c.codes.any(), time_name_rank(c.header)))
    if len(numeric) < 2:
        # A lone column is the data, unless it is named like a clock and runs like one.
        clocks = (c for c, x in numeric if time_name_rank(c.header) and in_order(x, groups))
        return next(clocks, None)

    def priority(column: Column, numbers: np.ndarray) -> float:
        rank = time_name_rank(column.header)
        if rank == ONLY_TIME:
            return CERTAIN + spells_out_time(column.header)
        if not in_order(numbers, groups):
            # A time that restarts belongs to stacked series. Years may come in any order.
            restarts = is_mostly_ordered(numbers) or calendar_part(column.header) == "year"
            return RESTARTING if rank and restarts else 0
        if rank:
            return NAMED + rank
        if is_row_counter(column, groups):
            return COUNTER
        others = [other for other, _ in numeric if not is_row_counter(other, groups)]
        first_series = numbers[groups == groups[0]]
        is_even = len(first_series) >= MIN_EVEN_ROWS and np.ptp(np.diff(first_series)) == 0
        return UNNAMED if len(others) > 1 and (column is others[0] or is_even) else 0

    best = max(numeric, key=lambda pair: priority(*pair))
    return best[0] if priority(*best) > 0 else None


def says_time(column: Column) -> bool:
    """By its dates or its name, and not by its order alone."""
    return column.kind == "date" or time_name_rank(column.header) > 0


def is_row_counter(column: Column, groups: np.ndarray) -> bool:
    """A column of row numbers, as pandas writes its index."""
    is_named = INDEX_NAME.fullmatch(column.header) and (column.header or column.position == 1)
    if not (is_named and column.is_whole):
        return False
    return not pd.MultiIndex.from_arrays([groups, column.numbers]).has_duplicates
