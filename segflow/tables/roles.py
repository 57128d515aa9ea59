"""Which column is the time, which are channels, and whether there are several series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.common.options import nearest
from segflow.tables.columns import Column
from segflow.tables.dates import is_clock
from segflow.tables.names import ONLY_TIME, SERIES_NAMES, is_index_name, time_name_rank

NONE = "none"
# Times may repeat, but a column that advances on fewer of its steps is a label or a level.
MIN_ADVANCING_SHARE = 0.2
# Stacked series step one way except where each starts over; noise does so about half the time.
ONE_WAY_SHARE = 0.85
# A column's merit as the time: a name counts for more than order alone, and row numbers least.
COUNTER_MERIT, UNNAMED_MERIT, RESTARTING_MERIT, NAMED_MERIT, CERTAIN_MERIT = 1, 2, 2.5, 3, 6
# Fewer rows are evenly spaced too easily by chance.
MIN_EVEN_ROWS = 4
# A label repeats, so a column with fewer rows to each of its values is something else.
MIN_ROWS_PER_LABEL = 3
# A measured count can pass for a label by chance, unless its groups are this long.
MIN_NUMBERED_GROUP = 8
# Within one series a time seldom repeats, though a few rows may have been entered twice.
MAX_DUPLICATE_SHARE = 0.02
# Several series share their times, so few distinct times per row give them away. Ordered times
# are doubted only below the first share. Times that start over, or a label, need less proof.
DISTINCT_IF_ORDERED, DISTINCT_IF_RESTARTING, DISTINCT_IF_LABELLED = 0.6, 0.7, 0.8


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


def join_time_parts(columns: list[Column]) -> list[Column]:
    """Make one column of a date and the clock time beside it, or of year, month and day."""
    dates = [column for column in columns if column.kind == "date" and column.dates is None]
    clocks = [column for column in dates if is_clock(column.cells)]
    days = [column for column in dates if not column.cells.str.contains(":").any()]
    parts, separator = [*days[:1], *clocks[:1]], " "
    if len(parts) < 2:
        named = {column.header.lower(): column for column in columns if column.kind == "number"}
        parts, separator = [named[x] for x in ("year", "month", "day") if x in named], "-"
        if dates or "year" not in named or "month" not in named:
            return columns
    cells = parts[0].cells.str.cat([part.cells for part in parts[1:]], sep=separator)
    cells = cells.str.strip(separator)
    header = " + ".join(part.name for part in parts)
    joined = Column(header, parts[0].position, "date", cells, cells)
    return [joined if c is parts[0] else c for c in columns if c not in parts[1:]]


def in_order(times: pd.Index | np.ndarray, groups: np.ndarray) -> bool:
    """Whether times run one way, and do advance, within every group."""
    ranks = pd.Series(times).rank(method="dense")
    steps = ranks.groupby(groups).ffill().groupby(groups).diff().dropna()
    one_way = (steps >= 0).all() or (steps <= 0).all()
    return bool(one_way and (steps != 0).mean() >= MIN_ADVANCING_SHARE)


def find_time(columns: Sequence[Column], groups: np.ndarray) -> Column | None:
    """The evident time column, if there is one. `columns` leaves out the labels."""
    dates = [column for column in columns if column.kind == "date"]
    if dates:
        return max(dates, key=lambda c: (c.cells.nunique() > 1, time_name_rank(c.header)))
    numeric = [(c, c.numbers) for c in columns if c.numbers is not None]
    if len(numeric) < 2:
        # A lone column is the data, unless it is named like a clock and runs like one.
        clocks = (c for c, x in numeric if time_name_rank(c.header) and in_order(x, groups))
        return next(clocks, None)

    def merit(column: Column, numbers: np.ndarray) -> float:
        rank = time_name_rank(column.header)
        if rank == ONLY_TIME:
            return CERTAIN_MERIT
        if not in_order(numbers, groups):
            # A year column that starts over is the time of several series.
            restarts = _is_mostly_ordered(numbers)
            return RESTARTING_MERIT if rank and restarts else 0
        if rank:
            return NAMED_MERIT + rank
        if is_row_counter(column, groups):
            return COUNTER_MERIT
        others = [other for other, _ in numeric if not is_row_counter(other, groups)]
        first_series = numbers[groups == groups[0]]
        is_even = len(first_series) >= MIN_EVEN_ROWS and np.ptp(np.diff(first_series)) == 0
        return UNNAMED_MERIT if len(others) > 1 and (column is others[0] or is_even) else 0

    best = max(numeric, key=lambda pair: merit(*pair))
    return best[0] if merit(*best) > 0 else None


def is_row_counter(column: Column, groups: np.ndarray) -> bool:
    """A column of row numbers, as pandas writes its index."""
    if column.numbers is None or not is_index_name(column.header):
        return False
    is_whole = bool((column.numbers == np.round(column.numbers)).all())
    if not is_whole or column.cells.groupby(groups).nunique().sum() < len(groups):
        return False
    return bool(column.header) or column.position == 1


def check_single_series(
    columns: Sequence[Column], time: Column | None, times: pd.Index | None
) -> None:
    """Refuse a table whose rows evidently belong to several series."""
    if not columns:
        return
    rows = len(columns[0].cells)
    labels = [
        column
        for column in columns
        if column.kind == "text" or (column.numbers is not None and _is_whole(column.numbers))
        if 1 < column.cells.nunique() <= rows // MIN_ROWS_PER_LABEL
    ]
    if times is None or time is None:
        labels = [column for column in labels if column.header.lower() in SERIES_NAMES]
    elif in_order(times, np.zeros(rows)) and times.nunique() > DISTINCT_IF_ORDERED * rows:
        return
    else:
        labels = [column for column in labels if _separates(column, times)]
    if labels:
        label = min(labels, key=lambda column: (column.kind != "text", column.cells.nunique()))
        examples = ", ".join(map(repr, label.raw.unique()[:3]))
        raise SegflowError(
            f"It seems to hold several series, told apart by column {label.name!r} ({examples}). "
            f"Pass --series {label.name!r} to take them one by one, or --series none to pool them."
        )
    if times is not None and time is not None and _starts_over(times):
        raise SegflowError(
            f"The times in column {time.name!r} start over, as if several series were stacked. "
            "Add a column of labels and name it with --series, or pool them with --series none."
        )


def _is_whole(numbers: np.ndarray) -> bool:
    return bool((numbers == np.round(numbers)).all())


def _separates(label: Column, times: pd.Index) -> bool:
    groups = pd.factorize(label.cells)[0]
    pairs = pd.DataFrame({"group": groups, "time": times})
    if label.kind != "text" and np.bincount(groups).min() < MIN_NUMBERED_GROUP:
        return False
    if pairs.duplicated().mean() > MAX_DUPLICATE_SHARE:
        return False
    return times.nunique() < DISTINCT_IF_LABELLED * len(times) or in_order(times, groups)


def _starts_over(times: pd.Index) -> bool:
    ranks = pd.Series(times).rank(method="dense").to_numpy()
    return _is_mostly_ordered(ranks) and times.nunique() < DISTINCT_IF_RESTARTING * len(times)


def _is_mostly_ordered(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    return max((steps > 0).mean(), (steps < 0).mean()) > ONE_WAY_SHARE
