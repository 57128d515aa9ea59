"""From a file to its series."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from segflow.common.arrays import IntArray
from segflow.common.errors import SegflowError
from segflow.data.dataset import Example
from segflow.data.input_series import read_series
from segflow.data.states import indicators
from segflow.tables import roles, source
from segflow.tables.columns import Column, columns_of_frame, columns_of_text
from segflow.tables.layout import Layout, find_layout, has_numbers
from segflow.tables.names import time_name_rank
from segflow.tables.options import ReadOptions
from segflow.tables.states import lone_state_column, note_lookalikes, state_labels
from segflow.tables.text import decode, split_cells
from segflow.tables.times import choose_time_column, read_times

# A cover sheet may hold a number or two. One with this many rows of them holds a table.
TABLE_ROWS = 10


@dataclass(frozen=True, eq=False)
class TableSeries:
    """One series of a table, with its rows in file order.

    Attributes:
        label: Its value in the series column, if there is one.
        frame: The channels, indexed by time.
        written_times: The times as the file spells them; None without a time column.
        table_rows: Where its rows stand among all the table's data rows.
        segments: Each row's value in the segment column, if there is one.
        inputs: The known inputs, indexed like `frame`, if any were named.
    """

    label: str | None
    frame: pd.DataFrame
    written_times: np.ndarray | None
    table_rows: IntArray
    segments: np.ndarray | None
    inputs: pd.DataFrame | None = None

    def examples(self, time_unit: str | None = None) -> list[Example]:
        """In time order, with a change wherever the segment column changes.

        That is one example, unless the labelled pieces each have their own clock and so overlap.
        """
        whole, order = self._example(np.arange(len(self.frame)), time_unit)
        if self.segments is None:
            return [whole]
        # Spreadsheets often give a label once, above empty cells.
        labels, names = pd.factorize(pd.Series(self.segments).replace("", None).ffill())
        in_file, in_time = (np.flatnonzero(np.diff(x)) + 1 for x in (labels, labels[order]))
        if len(in_time) <= len(in_file):
            # A label that comes back names a mode. One that never does only numbers its piece.
            modes = labels[order][np.r_[0, in_time]]
            do_recur = modes.min() >= 0 and len(set(modes)) < len(modes)
            named = [str(names[x]) for x in modes] if do_recur else None
            return [replace(whole, changepoints=in_time.tolist(), modes=named)]
        parts = np.split(np.arange(len(labels)), in_file)
        return [self._example(rows, time_unit)[0] for rows in parts]

    def _example(self, rows: IntArray, time_unit: str | None) -> tuple[Example, IntArray]:
        """Some rows in time order, and that order."""
        inputs = None if self.inputs is None else self.inputs.iloc[rows]
        series = read_series(self.frame.iloc[rows], None, inputs, time_unit)
        order, schedule = series.order, series.trajectory.schedule
        known = None if schedule is None else schedule.values
        return Example(series.times[order], series.values[order], inputs=known), order


@dataclass(frozen=True)
class Table:
    """A file's series, and a line that says how it was read."""

    series: list[TableSeries]
    summary: str


def read_table(path: str, options: ReadOptions, channels: int | None = None) -> Table:
    """Read a file, or standard input for `-`. Empty columns are kept if that makes `channels`."""
    notes: list[str] = []
    try:
        columns, lines = _read_columns(source.read_bytes(path), options, notes)
        return _assemble(columns, lines, options, channels, notes)
    except SegflowError as error:
        raise SegflowError(f"{display_name(path)}: {error}") from error


def display_name(path: str) -> str:
    return "standard input" if path == "-" else path


def _read_columns(
    content: bytes, options: ReadOptions, notes: list[str]
) -> tuple[list[Column], IntArray]:
    if content.startswith((b"PAR1", b"\x93NUMPY")):
        frame = (source.read_parquet if content[:1] == b"P" else source.read_npy)(content)
        if frame.empty:
            raise SegflowError("The table has no rows. Export it again.")
        return columns_of_frame(frame, options, notes), np.arange(1, len(frame) + 1)
    if content.startswith(b"PK\x03\x04"):
        layout, delimiter = _choose_sheet(source.read_sheets(content, options.sheet), notes), ","
    else:
        rows, lines, delimiter = split_cells(decode(content, options.encoding, notes), options)
        layout = find_layout(rows, lines, notes)
    return columns_of_text(layout, delimiter, options, notes), layout.lines


def _choose_sheet(sheets: dict[str, list[list[str]]], notes: list[str]) -> Layout:
    """The first sheet with a table of some length, or else the longest."""
    found = []
    # A sheet of words alone is taken only if none has numbers.
    numeric = {name: rows for name, rows in sheets.items() if has_numbers(rows)}
    for name, rows in (numeric or sheets).items():
        own_notes = [f"sheet {name!r} of {len(sheets)}; --sheet picks another"][: len(sheets) - 1]
        try:
            found.append((find_layout(rows, range(1, len(rows) + 1), own_notes), own_notes))
        except SegflowError:
            continue
    if not found:
        raise SegflowError("No sheet has rows of numbers. Check the workbook, or give --sheet.")
    layout, own_notes = max(found, key=lambda pair: min(len(pair[0].rows), TABLE_ROWS))
    notes += own_notes
    return layout


def _assemble(
    columns: list[Column],
    lines: IntArray,
    options: ReadOptions,
    wanted_channels: int | None,
    notes: list[str],
) -> Table:
    everything = columns
    label, segment = (
        None if name in (None, roles.NONE) else roles.named_column(columns, str(name), flag)
        for name, flag in ((options.series, "--series"), (options.segment, "--segment"))
    )
    chosen = [roles.named_column(columns, name, "--columns") for name in options.columns or ()]
    known = [roles.named_column(columns, name, "--inputs") for name in options.inputs]
    columns = [column for column in columns if column not in (label, segment, *chosen, *known)]
    groups = np.zeros(len(lines), dtype=int)
    if label is not None:
        # Spreadsheets often give a label once, above empty cells.
        groups = pd.factorize(label.raw.replace("", None).ffill().fillna(""))[0]

    time = choose_time_column(columns, everything, chosen, groups, options)
    if time is not None and time not in everything:
        columns = roles.join_time_parts(columns)
    columns = [c for c in columns if time is None or c.position != time.position]
    times, kept = read_times(time, [*columns, *chosen], lines, options, notes)
    if not chosen and (states := lone_state_column(columns, groups, options.missing)):
        chosen = [states]
    if options.series is None and not _pieces_restart(segment, times):
        visible = [_only_rows(column, kept) for column in columns]
        roles.check_single_series(visible, time, None if times is None else times[kept])

    channels = chosen or _default_channels(columns, groups, time, wanted_channels)
    if skipped := [
        c.name for c in columns if c not in channels and (c.header or c.kind != "empty")
    ]:
        notes.append(f"skipped column(s) {_listed(skipped)}")
    parts = [_read_channel(column, lines, kept, options, notes) for column in channels]
    index = pd.RangeIndex(len(lines)) if times is None else times
    frame = pd.DataFrame(np.hstack(parts), index[kept], [name for part in parts for name in part])
    frame.index.name = time.name if time else None
    if missing := sum(int(part.iloc[:, 0].isna().sum()) for part in parts):
        notes.append(f"{missing} missing value(s)")

    inputs = pd.DataFrame({c.name: c.as_values(lines)[kept] for c in known}) if known else None
    series = []
    written, marks, labels = (c.raw.to_numpy()[kept] if c else None for c in (time, segment, label))
    for rows in pd.Series(groups[kept]).groupby(groups[kept]).indices.values():
        series.append(
            TableSeries(
                None if labels is None else labels[rows[0]],
                frame.iloc[rows] if time else frame.iloc[rows].reset_index(drop=True),
                None if written is None else written[rows],
                rows,
                None if marks is None else marks[rows],
                None if inputs is None else inputs.iloc[rows],
            )
        )
    if time and not series[0].frame.index.is_monotonic_increasing:
        order = "newest first" if series[0].frame.index.is_monotonic_decreasing else "unsorted"
        notes.append(f"{order}, so taken in time order")
    facts = [
        f"{len(frame):,} rows" + (f" in {len(series)} series" if label else ""),
        f"time: {time.name!r}" if time else "time: row number",
        f"channels: {_listed(list(frame.columns))}",
        *([f"inputs: {_listed([c.name for c in known])}"] if known else []),
    ]
    return Table(series, "; ".join(facts + notes))


def _read_channel(
    column: Column, lines: IntArray, kept: np.ndarray, options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    """The kept rows' numbers, or an indicator for each of their states."""
    labels = state_labels(column, options.missing)
    if labels is None or not labels[kept].count():
        return pd.DataFrame({column.name: column.as_values(lines)[kept]})
    note_lookalikes(labels[kept], notes)
    return indicators(column.name, labels[kept], "choose other columns with --columns")


def _pieces_restart(segment: Column | None, times: pd.Index | None) -> bool:
    """Whether the segment column alone explains any times that start over."""
    if segment is None or times is None:
        return False
    return roles.in_order(times, pd.factorize(segment.raw)[0])


def _only_rows(column: Column, kept: np.ndarray) -> Column:
    numbers = None if column.numbers is None else column.numbers[kept]
    return replace(column, raw=column.raw[kept], cells=column.cells[kept], numbers=numbers)


def _default_channels(
    columns: list[Column], groups: np.ndarray, time: Column | None, wanted: int | None
) -> list[Column]:
    def is_channel(column: Column) -> bool:
        if column.numbers is None:
            return False
        if time is None:
            return True
        is_second_clock = time_name_rank(column.header) and roles.in_order(column.numbers, groups)
        return not (is_second_clock or roles.is_row_counter(column, groups))

    channels = [column for column in columns if is_channel(column)]
    channels = channels or [column for column in columns if column.numbers is not None]
    if not channels:
        raise SegflowError(
            "No column of numbers is left to segment: they are empty or text. Check the file, "
            "or give --delimiter, --decimal or --time none."
        )
    with_empty = [c for c in columns if c in channels or (c.kind == "empty" and c.header)]
    if len(with_empty) != wanted:
        with_empty = [c for c in columns if c in channels or c.kind == "empty"]
    return with_empty if len(with_empty) == wanted else channels


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return ", ".join(map(repr, names[:8])) + more
