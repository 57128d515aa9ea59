"""Columns with a known kind: numbers, dates, text or empty."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.tables.cells import MISSING, is_data, is_date, tidy
from segflow.tables.dates import parse_dates
from segflow.tables.layout import Layout
from segflow.tables.numbers import assumed_decimal, bare_numbers, evident_decimal, parse_numbers
from segflow.tables.options import ReadOptions

Kind = Literal["number", "date", "text", "empty"]
# Cells are matched one by one, so a column's kind is voted on by an even sample of them.
SAMPLE_CELLS = 200


@dataclass(eq=False)
class Column:
    """`raw` is the text as written, and `cells` the same tidied, with "" for missing values."""

    header: str
    position: int
    kind: Kind
    raw: pd.Series
    cells: pd.Series
    numbers: FloatArray | None = None
    dates: pd.Index | None = None
    doubt: SegflowError | None = None  # raised only if the column is used

    @property
    def name(self) -> str:
        return self.header or f"column {self.position}"

    def as_times(self, date_order: str | None) -> pd.Index:
        if self.kind == "number" and self.dates is None:
            return pd.Index(self._settled_numbers())
        if self.dates is None:
            self.dates = parse_dates(self.name, self.cells, date_order)
        return self.dates

    def as_values(self, lines: IntArray) -> FloatArray:
        numbers = self._settled_numbers()
        unread = np.flatnonzero(~np.isfinite(numbers) & (self.cells != "").to_numpy())
        if len(unread):
            cell = self.raw.iloc[unread[0]]
            raise SegflowError(
                f"Line {lines[unread[0]]}: {cell[:60]!r} in column {self.name!r} is not a finite "
                f"number. Correct it, treat it as missing with --missing={cell[:60]!r}, or choose "
                "other columns with --columns."
            )
        return numbers

    def _settled_numbers(self) -> FloatArray:
        if self.doubt is not None:
            raise self.doubt
        return np.full(len(self.cells), np.nan) if self.numbers is None else self.numbers


def columns_of_text(
    layout: Layout, delimiter: str, options: ReadOptions, notes: list[str]
) -> list[Column]:
    grid = pd.DataFrame(layout.rows, dtype="string[pyarrow]")
    columns = [_classify(name, n + 1, grid[n], options) for n, name in enumerate(layout.names)]
    _read_numbers(columns, delimiter, options, notes)
    return columns


def columns_of_frame(frame: pd.DataFrame, options: ReadOptions, notes: list[str]) -> list[Column]:
    columns = []
    for number, (name, stored) in enumerate(frame.items(), start=1):
        if isinstance(stored.dtype, pd.PeriodDtype):
            stored = stored.dt.to_timestamp()
        raw = stored.astype(str).astype("string[pyarrow]").where(stored.notna(), "")
        column = _classify(str(name), number, raw, options)
        if stored.dtype.kind in "iuf" and column.kind != "empty":
            numbers = stored.to_numpy(dtype=float, na_value=np.nan)
            column.kind, column.numbers = "number", np.where(column.cells == "", np.nan, numbers)
        elif stored.dtype.kind in "mM":
            column.kind, column.dates = "date", pd.Index(stored)
        columns.append(column)
    _read_numbers(columns, ",", options, notes)
    return columns


def _classify(header: str, position: int, raw: pd.Series, options: ReadOptions) -> Column:
    cells = raw = raw.str.strip()
    if raw.str.contains(r"[^ -~]").any():
        cells = raw.map(tidy).astype("string[pyarrow]")
    missing = MISSING | {word.strip().lower() for word in options.missing}
    cells = cells.where(~cells.str.lower().isin(missing), "")
    filled = cells[cells != ""]
    sample = filled.iloc[:: len(filled) // SAMPLE_CELLS + 1].tolist()
    kind: Kind = "date" if 2 * sum(map(is_date, sample)) > len(sample) else "number"
    if 2 * sum(map(is_data, sample)) <= len(sample):
        kind = "text" if sample else "empty"
    return Column(header, position, kind, raw, cells)


def _read_numbers(
    columns: list[Column], delimiter: str, options: ReadOptions, notes: list[str]
) -> None:
    pending = [column for column in columns if column.kind == "number" and column.numbers is None]
    bare = [bare_numbers(column.cells) for column in pending]
    evident = [options.decimal or evident_decimal(cells) for cells in bare]
    shared = set(evident) - {None}
    for column, cells, decimal in zip(pending, bare, evident, strict=True):
        try:
            if decimal is None and len(shared) == 1:
                (decimal,) = shared
            decimal = decimal or assumed_decimal(column.name, cells, delimiter, notes)
        except SegflowError as error:
            column.doubt = error
        column.numbers = parse_numbers(cells, decimal or ".")
