"""Later lines of a table, read as its opening lines were.

The opening goes through the usual reader. Its rows are then put before each batch of lines, so that
a lone line gets the same kinds of column, decimal mark and order of dates.
"""

import codecs
import csv
from dataclasses import dataclass

import numpy as np
import pandas as pd

from segflow.common.arrays import IntArray
from segflow.common.errors import SegflowError
from segflow.data.input_series import MAX_MAGNITUDE
from segflow.tables.columns import Column, columns_of_text, without_codes
from segflow.tables.formats.text import decode, split_cells
from segflow.tables.layout import Layout
from segflow.tables.layout.shape import is_comment
from segflow.tables.options import NONE, ReadOptions
from segflow.tables.parsing.cells import is_data, is_missing, listed
from segflow.tables.parsing.dates import is_clock
from segflow.tables.roles.time_column import named_column
from segflow.tables.roles.times import choose_time_column, parse_times
from segflow.tables.roles.where import matching_rows
from segflow.tables.tall import check_width, tall_series
from segflow.tables.wide.layout import WideLayout, find_any_layout

NOT_TEXT = (b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\x93NUMPY", b"\xd0\xcf\x11\xe0", b"\x89HDF")


@dataclass(frozen=True)
class Batch:
    """The rows that could be read. `problems` name the lines that could not."""

    lines: IntArray
    labels: np.ndarray | None
    times: pd.Index | None
    values: pd.DataFrame
    inputs: pd.DataFrame | None
    problems: list[str]
    notes: list[str]


def check_text(start: bytes) -> None:
    is_wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in start[:4]
    if is_wide or start.startswith(NOT_TEXT):
        raise SegflowError(
            "Only a text table in UTF-8 or a code page can be watched. Have it written as CSV, or "
            "use `segflow segment`."
        )


class Opening:
    """A table's first lines, and the rows among them."""

    def __init__(self, content: bytes, options: ReadOptions) -> None:
        self.content, self.options, self.notes = content, options, list[str]()
        rows, lines, self.delimiter = split_cells(
            decode(content, options.encoding, self.notes), options
        )
        self.layout = find_any_layout(rows, lines, options.time, self.notes)
        above = [row for row, line in zip(rows, lines, strict=True) if line < self.layout.lines[0]]
        self.header = [cells for row in above if (cells := _stripped(row))]
        self.widths = {
            len(x) for x, line in zip(rows, lines, strict=True) if line in self.layout.lines
        }


class LineReader:
    """Takes the time, the channels and the series from where the opening has them.

    Attributes:
        summary: How the table is read.
        is_time_of_day: Whether the times start again at each midnight.
    """

    def __init__(self, opening: Opening, channels: int | None) -> None:
        self._opening, options, layout = opening, opening.options, opening.layout
        if isinstance(layout, WideLayout):
            raise SegflowError("Its times run across, and only rows can be watched. Transpose it.")
        check_width(len(layout.names))
        notes = list(opening.notes)
        columns = columns_of_text(layout, opening.delimiter, options, notes)
        found = tall_series(columns, layout.lines, options, channels, notes)
        frame, known = found.series[0].frame, found.series[0].known
        self._channels = [_position(columns, name) for name in frame]
        self._inputs = [_position(columns, name) for name in known.get("inputs", ())]
        is_labelled = options.series not in (None, NONE)
        self._label = (
            named_column(columns, str(options.series), "--series").position if is_labelled else None
        )
        # A time that is joined from several columns has all their names, and is found by the first.
        parts = [x for x in columns if f"{frame.index.name} + ".startswith(f"{x.name} + ")]
        self._time = parts[0].position if frame.index.name else None
        self.is_time_of_day = (
            len(parts) == 1 and frame.index.dtype.kind == "m" and is_clock(parts[0].cells)
        )
        facts = [f"time: {found.time}", f"channels: {listed(list(frame))}"]
        self.summary = "; ".join(dict.fromkeys([*facts, *notes]))
        self._is_at_start = self._has_other_header = False

    def read(self, content: bytes, first_line: int) -> Batch:
        opening, problems, notes = self._opening, list[str](), list[str]()
        rows, numbers = self._cells(content, first_line, problems)
        layout, options, count = opening.layout, opening.options, len(opening.layout.rows)
        lines = np.append(layout.lines, numbers).astype(np.int64)
        whole = Layout(layout.names, layout.rows + rows, lines)
        columns = columns_of_text(whole, opening.delimiter, options, [])
        kept = matching_rows(columns, options.where, len(lines), [])[0] & (
            np.arange(len(lines)) >= count
        )

        def refuse(is_bad: np.ndarray, column: Column, what: str) -> None:
            for row in np.flatnonzero(is_bad & kept):
                cell = column.raw.iloc[row][:60]
                problems.append(f"Line {lines[row]}: {cell!r} in column {column.name!r} {what}")

        times = labels = None
        if self._time is not None:
            time = choose_time_column(columns, columns[self._time - 1], [], np.zeros(len(lines)))[0]
            assert time is not None, "it was named"
            times = parse_times(time, options.date_order, [])[0]
            refuse(times.isna(), time, "is no time. The line was skipped.")
            kept &= times.notna()
        if self._label is not None:
            labels = (label := columns[self._label - 1]).raw.to_numpy()
            refuse(labels == "", label, "names no series. The line was skipped.")
            kept &= labels != ""
        values, inputs = (
            _numbers([columns[n - 1] for n in x]) for x in (self._channels, self._inputs)
        )
        for position, is_unknown in zip(self._inputs, inputs.isna().to_numpy().T, strict=True):
            refuse(is_unknown, columns[position - 1], "is no input's value. The line was skipped.")
            kept &= ~is_unknown
        for position, is_unknown in zip(self._channels, values.isna().to_numpy().T, strict=True):
            is_unread = is_unknown & ((column := columns[position - 1]).cells != "").to_numpy()
            refuse(is_unread, column, "is no number, and was taken as missing. --missing says so.")
        return Batch(
            lines[kept],
            None if labels is None else labels[kept],
            None if times is None else times[kept],
            without_codes(values, options, notes)[kept],
            inputs[kept] if self._inputs else None,
            problems,
            notes,
        )

    def _cells(
        self, content: bytes, first_line: int, problems: list[str]
    ) -> tuple[list[list[str]], list[int]]:
        """The lines that are rows, all as wide as the names, and their numbers."""
        opening, rows, numbers = self._opening, [], []
        width, encoding = len(opening.layout.names), opening.options.encoding
        if first_line == 1:
            self._is_at_start, self._has_other_header = True, False
        for number, line in enumerate(content.splitlines(), first_line):
            text = line.decode() if line.isascii() else decode(line, encoding, [])
            row = _split(text.replace("\0", ""), opening.delimiter)
            # Where rows have no times, one with no values is a gap, and still counts.
            is_blank = not text.strip() or (self._time is not None and all(map(is_missing, row)))
            if is_blank or _stripped(row) in opening.header or is_comment(row):
                self._has_other_header &= _stripped(row) not in opening.header[-1:]
            elif self._is_at_start and not any(map(is_data, row)) and not all(map(is_missing, row)):
                self._has_other_header |= len(row) >= min(width, 2)
            elif self._has_other_header:
                raise SegflowError(
                    "The table was replaced by one with another header. Watch that one afresh, "
                    "with a new --state."
                )
            elif len(row) in opening.widths or len(_stripped(row)) <= width <= len(row):
                rows.append((row + [""] * width)[:width])
                numbers.append(number)
                self._is_at_start = False
            elif number >= opening.layout.lines[0]:  # above that are titles and settings
                problems.append(
                    f"Line {number} has {len(row)} cell(s), but the table has {width} columns. The "
                    "line was skipped."
                )
        return rows, numbers


def _position(columns: list[Column], name: str) -> int:
    found = [column.position for column in columns if column.name == name]
    if len(found) != 1:
        raise SegflowError(
            f"{name!r} is not one column of numbers with a name of its own. Choose others with "
            "--columns."
        )
    return found[0]


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip().replace("\t", " ") if delimiter == " " else line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _stripped(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbers(columns: list[Column]) -> pd.DataFrame:
    """With NaN for whatever a stream could not take."""
    frame = pd.DataFrame({column.name: column.as_numbers() for column in columns})
    return frame.where(frame.abs() <= MAX_MAGNITUDE)
