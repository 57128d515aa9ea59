"""The time column: which it is, and what it holds."""

import numpy as np
import pandas as pd

from segflow.common.arrays import IntArray
from segflow.common.errors import SegflowError
from segflow.tables import roles
from segflow.tables.columns import Column
from segflow.tables.names import ONLY_TIME, time_name_rank
from segflow.tables.options import ReadOptions


def choose_time_column(
    columns: list[Column],
    everything: list[Column],
    chosen: list[Column],
    groups: np.ndarray,
    options: ReadOptions,
) -> Column | None:
    if options.time == roles.NONE:
        return None
    joined = roles.join_time_parts(columns)
    if options.time is not None:
        named = roles.named_column(everything, options.time, "--time")
        # Naming the date of a date and a clock time means both.
        return next((c for c in joined if c.position == named.position and c.kind == "date"), named)
    time = roles.find_time([*joined, *chosen], groups)
    for column in joined:
        if time is None and column.kind == "text" and time_name_rank(column.header) == ONLY_TIME:
            raise SegflowError(
                f"Column {column.name!r} holds times such as {column.raw.iloc[0]!r}, which cannot "
                "be read. Write them as 2021-04-30, or pass --time none to use row numbers."
            )
    return None if time in chosen else time


def read_times(
    time: Column | None,
    others: list[Column],
    lines: IntArray,
    options: ReadOptions,
    notes: list[str],
) -> tuple[pd.Index | None, np.ndarray]:
    """The times, and which rows are data: a row with no time must be empty, or a closing total."""
    if time is None:
        return None, np.ones(len(lines), dtype=bool)
    times = time.as_times(options.date_order)
    if time.kind == "number" and time.cells.str.fullmatch(r"([12]\d{3}[01]\d[0-3]\d)?").all():
        compact = pd.DatetimeIndex(pd.to_datetime(time.cells, format="%Y%m%d", errors="coerce"))
        times = compact if compact.isna().sum() == times.isna().sum() else times
    kept = (
        np.isfinite(times.to_numpy())
        if time.kind == "number" and times.dtype.kind == "f"
        else times.notna()
    )
    is_blank = (time.cells == "").to_numpy()
    is_empty = is_blank & np.all([(c.cells == "").to_numpy() for c in others], axis=0)
    is_closing = is_blank & (np.arange(len(lines)) == len(lines) - 1) & kept.any()
    unread = np.flatnonzero(~(kept | is_empty | is_closing))
    if len(unread):
        raise SegflowError(
            f"Line {lines[unread[0]]}: the time {time.raw.iloc[unread[0]][:60]!r} in column "
            f"{time.name!r} is missing, not finite or unreadable. Correct it, remove the row, "
            "or name another column with --time (--time none uses row numbers)."
        )
    if not kept.any():
        raise SegflowError(f"Column {time.name!r} has no times. Name another with --time.")
    if not kept.all():
        notes.append(f"skipped {(~kept).sum()} row(s) with no time")
    return times, np.asarray(kept)
