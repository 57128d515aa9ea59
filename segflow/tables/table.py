"""From a file to its series."""

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.discovery.readers import read_by_plugin
from segflow.tables.columns import Column, columns_of_frame, columns_of_text
from segflow.tables.formats import source
from segflow.tables.formats.readers import as_flat_table, request_of
from segflow.tables.formats.text import decode, split_cells
from segflow.tables.formats.workbooks import MAX_GAP, read_sheets
from segflow.tables.layout import Layout, has_numbers
from segflow.tables.options import ACROSS, ReadOptions
from segflow.tables.series import Table, tabulate
from segflow.tables.tall import check_width, tall_series
from segflow.tables.wide.headings import read_headings
from segflow.tables.wide.layout import WideLayout, find_any_layout
from segflow.tables.wide.series import wide_series

# A sheet with this many times is taken for a table. A cover sheet may hold a number or two.
TABLE_TIMES = 10
# The fewest values in a wide table's series. Published tables list even countries with no data.
LEAST_ACROSS = 4


def read_table(
    path: str, options: ReadOptions, channels: int | None = None, least_rows: int = 1
) -> Table:
    """Read a file, or standard input for `-`.

    Empty columns are kept if that makes `channels`. Of several series, those with values in fewer
    than `least_rows` rows are skipped.
    """
    notes: list[str] = []
    try:
        found, delimiter, options = _read_layout(path, options, notes)
        if isinstance(found, WideLayout):
            across = wide_series(found, delimiter, options, notes)
            return tabulate(across, max(least_rows, LEAST_ACROSS), notes)
        if isinstance(found, Layout):
            check_width(len(found.names))
            columns, lines = columns_of_text(found, delimiter, options, notes), found.lines
        else:
            check_width(found.shape[1])
            columns, lines = columns_of_frame(found, options, notes), np.arange(1, len(found) + 1)
        return tabulate(tall_series(columns, lines, options, channels, notes), least_rows, notes)
    except SegflowError as error:
        raise SegflowError(f"{display_name(path)}: {error}") from error


def display_name(path: str) -> str:
    """Bytes of a name that are not UTF-8 arrive as surrogates, which nothing can print."""
    return "standard input" if path == "-" else path.encode(errors="replace").decode()


def _read_layout(
    path: str, options: ReadOptions, notes: list[str]
) -> tuple[Layout | pd.DataFrame, str, ReadOptions]:
    """The table, the delimiter, which hints at the decimal mark, and the options to go on with."""
    for layer in source.layers(path, options.sheet, notes):
        name, content, sheet = layer
        if (frame := read_by_plugin(name, content, request_of(options, notes))) is not None:
            frame, options = as_flat_table(frame, options)
            return _wide_frame(frame, options, notes) or frame, ",", options
    if kind := source.workbook_format(content):
        return _choose_sheet(read_sheets(content, kind, sheet), options, notes), ",", options
    rows, lines, delimiter = split_cells(decode(content, options.encoding, notes), options)
    return find_any_layout(rows, lines, options.time, notes), delimiter, options


def _wide_frame(frame: pd.DataFrame, options: ReadOptions, notes: list[str]) -> WideLayout | None:
    names = [" ".join(map(str, x)).strip() if isinstance(x, tuple) else str(x) for x in frame]

    def layout(part: pd.DataFrame, notes: list[str]) -> WideLayout | None:
        cells = [Column("", 0, "text", stored).raw.tolist() for _, stored in part.items()]
        rows = [names, *map(list, zip(*cells, strict=True))][not any(names) :]
        found = find_any_layout(rows, range(len(rows)), options.time, notes)
        return found if isinstance(found, WideLayout) else None

    # Converting every number to text is slow, so test the first rows for a wide layout first.
    is_likely = read_headings(names, []) and layout(frame.head(TABLE_TIMES), [])
    return layout(frame, notes) if is_likely or options.time == ACROSS else None


def _choose_sheet(
    sheets: dict[str, list[list[str]]], options: ReadOptions, notes: list[str]
) -> Layout:
    """The first sheet with a table of some length, or else the longest."""
    found, errors = [], []
    # A sheet of words alone is taken only if none has numbers.
    numeric = {name: rows for name, rows in sheets.items() if has_numbers(rows)}
    for name, rows in (numeric or sheets).items():
        own_notes = [f"sheet {name!r} of {len(sheets)}; --sheet picks another"][: len(sheets) - 1]
        # Long runs of empty rows are cut short, since a far cell may stand below a million.
        lines = [*np.flatnonzero(pd.Series(map(len, rows)).rolling(MAX_GAP, 1).max()) + 1]
        try:
            layout = find_any_layout([rows[n - 1] for n in lines], lines, options.time, own_notes)
        except SegflowError as error:
            errors.append(error)
            continue
        times = len(layout.rows) * (len(layout.headings) if isinstance(layout, WideLayout) else 1)
        found.append((min(times, TABLE_TIMES), layout, own_notes))
    if not found and len(errors) == len(numeric) == 1:
        raise errors[0]
    if not found:
        raise SegflowError("No sheet has rows of numbers. Check the workbook, or give --sheet.")
    _, layout, own_notes = max(found, key=lambda item: item[0])
    notes += own_notes
    return layout
