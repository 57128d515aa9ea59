"""Columns with a known kind: numbers, dates, text or empty."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.data.clock import time_index, without_arrow
from segflow.data.missing_codes import find_codes, spell_codes
from segflow.tables.layout import Layout
from segflow.tables.options import ReadOptions
from segflow.tables.parsing.cells import MISSING, is_data, is_date, listed, tidy
from segflow.tables.parsing.dates import as_elapsed
from segflow.tables.parsing.numbers import (
    assumed_decimal,
    bare_numbers,
    evident_decimal,
    parse_numbers,
)
from segflow.tables.parsing.yearless import months_and_days

Kind = Literal["number", "date", "text", "empty"]
# The size of the evenly spaced sample that decides a column's kind, as matching cells is slow.
SAMPLE_CELLS = 200
TEXT = "string[pyarrow]"


@dataclass(eq=False)
class Column:
    """`stored` is text, or values of a type. Those are slow to spell, so only on demand."""

    header: str
    position: int
    kind: Kind
    stored: pd.Series
    missing: Sequence[str] = ()
    numbers: FloatArray | None = None
    dates: pd.Index | None = None
    caveat: SegflowError | None = None  # raised only if the column is used

    @property
    def name(self) -> str:
        return self.header or f"column {self.position}"

    @cached_property
    def raw(self) -> pd.Series:
        """The text as written."""
        stored = self.stored
        if stored.dtype == object:
            stored = stored.map(_spell, na_action="ignore")
        elif not isinstance(stored.dtype, pd.StringDtype):
            stored = stored.astype(str).where(stored.notna())
        return stored.astype(TEXT).fillna("").str.strip()

    @cached_property
    def cells(self) -> pd.Series:
        """The text tidied, with "" for missing values."""
        cells = self.raw
        if cells.str.contains(r"[^ -~]").any():
            cells = cells.map(tidy).astype(TEXT)
        missing = MISSING | {word.strip().lower() for word in self.missing}
        return cells.where(~cells.str.lower().isin(missing), "")

    @cached_property
    def labels(self) -> pd.Series:
        """`raw`, filled downwards if it gives each label once, above empty cells."""
        raw = self.raw
        repeats = (raw != "") & (raw == raw.shift(fill_value=""))
        return raw if not raw.iloc[0] or repeats.any() else raw.replace("", None).ffill()

    @cached_property
    def codes(self) -> IntArray:
        """A number for each distinct cell, from 0."""
        values = self.labels if self.kind == "text" else self.stored
        return pd.factorize(values, use_na_sentinel=False)[0]

    @cached_property
    def is_whole(self) -> bool:
        return self.numbers is not None and bool((self.numbers == self.numbers.round()).all())

    @cached_property
    def yearless(self) -> tuple[pd.Series, pd.Series] | None:
        """The months and days of dates such as 22-Jan."""
        return months_and_days(self.cells) if self.kind == "date" and self.dates is None else None

    def take(self, rows: np.ndarray) -> "Column":
        """Only the rows that a mask marks."""
        if rows.all():
            return self
        numbers, dates = (None if x is None else x[rows] for x in (self.numbers, self.dates))
        stored = self.stored[rows].reset_index(drop=True)
        column = replace(self, stored=stored, numbers=numbers, dates=dates)
        if (column.cells == "").all():
            column.kind, column.numbers = "empty", None
        return column

    def as_numbers(self) -> FloatArray:
        """NaN for every cell that is no number."""
        if self.caveat is not None:
            raise self.caveat
        return np.full(len(self.stored), np.nan) if self.numbers is None else self.numbers

    @cached_property
    def unread(self) -> IntArray:
        """The rows that are neither numbers nor missing."""
        return np.flatnonzero(~np.isfinite(self.as_numbers()) & (self.cells != "").to_numpy())

    def as_values(self, lines: IntArray) -> FloatArray:
        if len(unread := self.unread):
            cell = self.raw.iloc[unread[0]]
            raise SegflowError(
                f"Line {lines[unread[0]]}: {cell[:60]!r} in column {self.name!r} is not a finite "
                f"number. Correct it, treat it as missing with --missing={cell[:60]!r}, or choose "
                "other columns with --columns."
            )
        return self.as_numbers()


def columns_of_text(
    layout: Layout, delimiter: str, options: ReadOptions, notes: list[str]
) -> list[Column]:
    grid = pd.DataFrame(layout.rows, columns=layout.names, dtype=TEXT)
    return columns_of_frame(grid, options, notes, delimiter)


def columns_of_frame(
    frame: pd.DataFrame, options: ReadOptions, notes: list[str], delimiter: str = ","
) -> list[Column]:
    columns = []
    for position, (name, stored) in enumerate(frame.items(), start=1):
        stored = without_arrow(stored).reset_index(drop=True)
        if isinstance(stored.dtype, pd.PeriodDtype):
            stored = pd.Series(time_index(stored))
        column = Column(str(name), position, "empty", stored, options.missing)
        if stored.dtype.kind in "mM" and stored.count():
            column.kind, column.dates = "date", time_index(stored)
        elif stored.dtype.kind in "iuf" and stored.count():
            column.kind, column.numbers = "number", stored.to_numpy(dtype=float, na_value=np.nan)
            if options.missing:
                column.numbers = np.where(column.cells == "", np.nan, column.numbers)
        else:
            column = classify(str(name), position, stored, options)
        columns.append(column)
    read_numbers(columns, delimiter, options, notes)
    return columns


def classify(header: str, position: int, stored: pd.Series, options: ReadOptions) -> Column:
    column = Column(header, position, "empty", stored, options.missing)
    filled = column.cells[column.cells != ""]
    sample = filled.iloc[:: len(filled) // SAMPLE_CELLS + 1].tolist()
    if 2 * sum(map(is_date, sample)) > len(sample):
        return replace(column, kind="date", stored=as_elapsed(column.raw))
    if sample:
        column.kind = "number" if 2 * sum(map(is_data, sample)) > len(sample) else "text"
    return column


def read_numbers(
    columns: list[Column], delimiter: str, options: ReadOptions, notes: list[str]
) -> None:
    """Fill in the `numbers` of those that hold them as text. Columns share their decimal mark."""
    pending = [column for column in columns if column.kind == "number" and column.numbers is None]
    bare = [bare_numbers(column.cells, notes) for column in pending]
    evident = [options.decimal or evident_decimal(cells) for cells, _ in bare]
    shared = set(evident) - {None}
    for column, (cells, factors), decimal in zip(pending, bare, evident, strict=True):
        try:
            if decimal is None and len(shared) == 1:
                (decimal,) = shared
            decimal = decimal or assumed_decimal(column.name, cells, delimiter, notes)
        except SegflowError as error:
            column.caveat = error
        column.numbers = parse_numbers(cells, decimal or ".") * factors


def without_codes(frame: pd.DataFrame, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    """With NaN in place of codes such as -999."""
    values = frame.to_numpy(dtype=float)
    is_code = np.apply_along_axis(find_codes, 0, values)
    if options.keep_codes or not is_code.any():
        return frame
    codes, names = spell_codes(values[is_code]), listed(list(frame.columns[is_code.any(axis=0)]))
    notes.append(f"took {codes} for missing in {names} (--keep-codes keeps it)")
    return frame.mask(is_code)


def _spell(cell: object) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
