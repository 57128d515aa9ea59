"""Which column is the time, which are channels, and whether there are several series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.common.options import nearest
from segflow.tables.columns import Column
from segflow.tables.dates import is_clock
from segflow.tables.names import SERIES_NAMES, is_index_name, time_name_rank

NONE = "none"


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
    return bool(one_way and (steps != 0).mean() >= 0.2)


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
        if rank == 3:
            return 6
        if not in_order(numbers, groups):
            # A year column that starts over is the time of several series.
            restarts = max((np.diff(numbers) > 0).mean(), (np.diff(numbers) < 0).mean()) > 0.85
            return 2.5 if rank and restarts else 0
        if rank:
            return 3 + rank
        if is_row_counter(column, groups):
            return 1
        others = [other for other, _ in numeric if not is_row_counter(other, groups)]
        is_even = np.ptp(np.diff(numbers[groups == groups[0]])) == 0 if len(numbers) > 3 else False
        return 2 if len(others) > 1 and (column is others[0] or is_even) else 0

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
        if 1 < column.cells.nunique() <= rows // 3
    ]
    if times is None or time is None:
        labels = [column for column in labels if column.header.lower() in SERIES_NAMES]
    elif in_order(times, np.zeros(rows)) and times.nunique() > 0.6 * rows:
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
    # A measured count can pass for a label by chance, unless its groups are long.
    if label.kind != "text" and np.bincount(groups).min() < 8:
        return False
    if pairs.duplicated().mean() > 0.02:
        return False
    return times.nunique() < 0.8 * len(times) or in_order(times, groups)


def _starts_over(times: pd.Index) -> bool:
    steps = np.diff(pd.Series(times).rank(method="dense").to_numpy())
    is_mostly_ordered = max((steps > 0).mean(), (steps < 0).mean()) > 0.85
    return is_mostly_ordered and times.nunique() < 0.7 * len(times)
