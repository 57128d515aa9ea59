"""The series of a table whose rows are times."""

import numpy as np
import pandas as pd

from segflow.common.arrays import IntArray
from segflow.common.errors import SegflowError
from segflow.data.input_series import MAX_CHANNELS
from segflow.data.states import indicators
from segflow.tables.columns import Column, without_codes
from segflow.tables.options import ACROSS, NONE, ReadOptions
from segflow.tables.parsing.cells import listed
from segflow.tables.parsing.names import time_name_rank
from segflow.tables.roles import stacking, time_column
from segflow.tables.roles.channels import (
    default_channels,
    lone_state_column,
    settings_beside,
    state_labels,
)
from segflow.tables.roles.times import check_no_time_is_missed, choose_time_column, read_times
from segflow.tables.roles.where import matching_rows
from segflow.tables.series import Found, TableSeries, by_role
from segflow.tables.wide.headings import LEAST_EVEN, likely_times

# Room for the time, labels and notes beside the channels.
MAX_COLUMNS = MAX_CHANNELS + 24


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise SegflowError(
            f"{columns:,} columns are past the limit of {MAX_CHANNELS:,} channels. If they are "
            f"times, pass --time {ACROSS} or transpose the table; otherwise drop some."
        )


def tall_series(
    columns: list[Column],
    lines: IntArray,
    options: ReadOptions,
    wanted_channels: int | None,
    notes: list[str],
) -> Found:
    picked, wanted = matching_rows(columns, options.where, len(lines), notes)
    columns, lines = [column.take(picked) for column in columns], lines[picked]
    label = time_column.named_column_if_any(columns, options.series, "--series")
    segment = time_column.named_column_if_any(columns, options.segment, "--segment")
    named_time = time_column.named_column_if_any(columns, options.time, "--time")
    chosen = [time_column.named_column(columns, x, "--columns") for x in options.columns or ()]
    roles = options.roles(lambda name, flag: time_column.named_column(columns, name, flag))
    known = [column for part in roles.values() for column in part]
    # Several values of one column pick several series.
    several = [column for column in columns if wanted[column.position] > 1]
    if options.series is None and len(several) == 1 and not time_name_rank(several[0].header):
        label = several[0]
    taken = [label, segment, *chosen, *known]
    settings = [x for x in settings_beside(columns) if x not in (*taken, named_time)]
    columns = [x for x in columns if x not in taken + settings and wanted[x.position] != 1]
    # Spreadsheets often give a label once, above empty cells.
    labels = None if label is None else label.raw.replace("", None).ffill().fillna("")
    groups = np.zeros(len(lines), dtype=int) if labels is None else pd.factorize(labels)[0]
    if labels is not None:
        stacking.note_lookalikes(labels, "series", notes)

    time, times, kept = None, pd.RangeIndex(len(lines)), np.ones(len(lines), dtype=bool)
    if options.time != NONE:
        time, columns = choose_time_column(columns, named_time, chosen, groups)
        if time is None:
            check_no_time_is_missed(columns)
        else:
            times, kept = read_times(time, [*columns, *chosen], lines, options, notes)
    columns, chosen, known = ([x.take(kept) for x in part] for part in (columns, chosen, known))
    times, lines, groups = times[kept].rename(time and time.name), lines[kept], groups[kept]

    if not chosen and (states := lone_state_column(columns, groups, options.missing)):
        chosen = [states]
    is_timed = time is not None and not time_column.is_row_counter(time.take(kept), groups)
    marks = None if segment is None else segment.raw.to_numpy()[kept]
    if options.series is None and (marks is None or is_timed):
        others = [column for column in columns if column not in chosen]
        pieces = groups if marks is None else pd.factorize(marks)[0]
        _check_one_series(others, time if is_timed else None, times, pieces)

    channels = chosen or default_channels(columns, groups, times if time else None, wanted_channels)
    skipped = [x for x in columns if x not in channels and (x.header or x.kind != "empty")]
    if settings or skipped:
        notes.append(f"skipped column(s) {listed([x.name for x in settings + skipped])}")
    parts = [_read_channel(column, lines, options, notes) for column in channels]
    frame = pd.DataFrame(np.hstack(parts), times, [name for part in parts for name in part])
    frame = without_codes(frame, options, notes)
    firsts = np.cumsum([0, *(part.shape[1] for part in parts[:-1])])
    if missing := frame.iloc[:, firsts].isna().sum().sum():
        notes.append(f"{missing} missing value(s)")

    beside = pd.DataFrame({x.name: x.as_values(lines) for x in known})
    tables = by_role(beside, {role: [x.name for x in part] for role, part in roles.items()})
    written = None if time is None else time.raw.to_numpy()[kept]
    names = None if labels is None else labels.to_numpy()[kept]
    table_rows = (np.flatnonzero(picked) - np.cumsum(~kept))[kept]
    series = [
        TableSeries(
            None if names is None else names[rows[0]],
            frame.iloc[rows] if time else frame.iloc[rows].reset_index(drop=True),
            None if written is None else written[rows],
            table_rows[rows],
            None if marks is None else marks[rows],
            {role: table.iloc[rows] for role, table in tables.items()},
        )
        for rows in pd.Series(groups).groupby(groups).indices.values()
    ]
    is_settled = options.time is not None or options.columns
    caveat = None if is_settled else _may_run_across(channels, skipped, time)
    return Found(series, repr(time.name) if time else "row number", caveat)


def _check_one_series(
    columns: list[Column], time: Column | None, times: pd.Index, pieces: np.ndarray
) -> None:
    """`pieces` are known to have their own clocks, so their times may start over."""
    if pieces.any() and (time is None or time_column.in_order(times, pieces)):
        return
    if label := stacking.find_label(columns, None if time is None else times):
        examples = ", ".join(map(repr, label.labels.unique()[:3]))
        first = f"{label.name}={label.labels.iloc[0]}"
        raise SegflowError(
            f"It seems to hold several series, told apart by column {label.name!r} ({examples}). "
            f"Pass --series {label.name!r} to take them one by one, --where {first!r} to take "
            "one, or --series none to pool them."
        )
    if time is not None and stacking.starts_over(times):
        raise SegflowError(
            f"The times in column {time.name!r} start over, as if several series were stacked. "
            "Name their labels with --series, pool them with --series none, or pass --time none."
        )


def _may_run_across(
    channels: list[Column], skipped: list[Column], time: Column | None
) -> str | None:
    """A warning, if no column is surely the time and the rows look like series."""
    if time is not None and time_column.says_time(time):
        return None
    numeric = [*channels, *(x for x in (time, *skipped) if x and x.kind == "number")]
    columns = sorted(numeric, key=lambda x: x.position)
    names, rows = [column.header for column in columns], len(columns[0].stored)
    top, below = ([str(x.stored.iloc[n]) for x in columns] for n in (0, min(1, rows - 1)))
    times = likely_times(names) if any(names) else likely_times(top, below)
    named = [x.name for x in skipped if x.kind == "text" and x.codes.max() + 1 == rows]
    if times:
        reason = f"The top row, {times[0]!r} to {times[-1]!r}, looks like times"
    elif named and len(channels) >= LEAST_EVEN:
        reason = f"Each row has a name of its own, in {named[0]!r}"
    else:
        return None
    return (
        f"{reason}, but the time was taken to run down the rows. If each row is a series, pass "
        f"--time {ACROSS}; if not, --time {NONE} or the name of the time column."
    )


def _read_channel(
    column: Column, lines: IntArray, options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    """Its numbers, or an indicator for each of its states."""
    labels = state_labels(column, options.missing)
    if labels is None:
        return pd.DataFrame({column.name: column.as_values(lines)})
    stacking.note_lookalikes(labels, "states", notes)
    return indicators(column.name, labels, "choose other columns with --columns")
