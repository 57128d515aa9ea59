"""The series of a table whose columns are times."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.common.options import nearest
from segflow.tables.columns import TEXT, Column, read_numbers
from segflow.tables.options import NONE, ReadOptions
from segflow.tables.parsing.cells import listed
from segflow.tables.roles.time_column import named_column
from segflow.tables.roles.where import matching_rows, read_conditions
from segflow.tables.series import Found, TableSeries, by_role
from segflow.tables.wide.layout import WideLayout
from segflow.tables.wide.row_names import label_columns, name_rows
from segflow.tables.wide.times import cell_times

# Eurostat follows a value, or the colon for none, with letters such as p for provisional.
FLAGGED = r"^(:|[\d.,-]*\d) [bcdefmnprsuz]{1,3}$"
VALUE = "value"
# One row's values of one variable: its line, times, times as written, and values.
RowValues = tuple[int, pd.Index, np.ndarray, FloatArray]


def wide_series(
    layout: WideLayout, delimiter: str, options: ReadOptions, notes: list[str]
) -> Found:
    """Rows take the part that columns have in a tall table."""
    if options.segment is not None:
        raise SegflowError(
            "Its times run across the columns, so no column can mark segments. Transpose it, or "
            "name a time column with --time."
        )
    columns = label_columns(layout, options)
    kept = matching_rows(read_conditions(columns, options.where), len(layout.rows), notes)
    times_of, kept = cell_times(layout, kept, options, notes)
    values, kept = _read_values(layout, kept, delimiter, options, notes)
    _note_skipped(layout, columns, notes)
    if missing := np.isnan(values).sum():
        notes.append(f"{missing:,} missing value(s)")

    variables = _variables(layout)
    is_row_each = options.series is None and (len(variables) > 1 or not options.columns)
    labels, names = _labels_and_channels(layout, columns, options.series, is_row_each)
    found: dict[str, dict[str, list[RowValues]]] = {}
    for row, numbers in zip(np.flatnonzero(kept).tolist(), values, strict=True):
        times, written = times_of(row)
        for variable, places in variables.items():
            channel = ", ".join(filter(None, (names[row], variable))) or VALUE
            row_values = layout.lines[row], times[places], written[places], numbers[places]
            found.setdefault(labels[row], {}).setdefault(channel, []).append(row_values)

    shared = {}
    if is_row_each and len(variables) == 1:
        # A row that --inputs, --errors or --trials names serves every other row's series.
        roles: dict[str, Any] = options.roles(lambda name, flag: _match(name, list(found), flag))
        shared = {name: found.pop(name)[VALUE] for name in dict.fromkeys(chain(*roles.values()))}
        options = replace(options, **roles)
    series, offset = [], 0
    for label, channels in found.items():
        series.append(_series(label or None, channels | shared, offset, options))
        offset += len(series[-1].frame)
    if not series or series[0].frame.empty:
        raise SegflowError(
            "No row is left to segment. Name fewer with --inputs, --errors or --trials."
        )
    first, last = np.asarray(series[0].written_times)[[0, -1]]
    return Found(series, f"across the columns, {first!r} to {last!r} (--time COL takes a column)")


def _variables(layout: WideLayout) -> dict[str, list[int]]:
    """Which of the headings belong to each. A lone variable needs no name."""
    variables: dict[str, list[int]] = {}
    for place, heading in enumerate(layout.headings.values()):
        variables.setdefault(heading.variable, []).append(place)
    return variables if len(variables) > 1 else {"": list(range(len(layout.headings)))}


def _labels_and_channels(
    layout: WideLayout, columns: list[Column], series: str | None, is_row_each: bool
) -> tuple[list[str], list[str]]:
    """For each row, the series that it belongs to, and its name within that."""
    blank = [""] * len(layout.rows)
    if series is None or series == NONE:
        names = name_rows(layout, columns, None)
        return (names, blank) if is_row_each else (blank, names)
    group = named_column(columns, series, "--series")
    return group.labels.tolist(), name_rows(layout, columns, group)


def _note_skipped(layout: WideLayout, columns: list[Column], notes: list[str]) -> None:
    """Such as totals, a baseline, or years beside quarters."""
    numeric = [
        x.name for x in columns if x.kind == "number" and x.position - 1 != layout.calendar_column
    ]
    if numeric:
        notes.append(f"took no values from column(s) {listed(numeric)}")


def _read_values(
    layout: WideLayout, kept: np.ndarray, delimiter: str, options: ReadOptions, notes: list[str]
) -> tuple[FloatArray, np.ndarray]:
    """The kept rows' numbers, and `kept` without any rows of words."""
    places, rows = list(layout.headings), np.flatnonzero(kept)
    text = pd.Series([layout.rows[row][n] for row in rows for n in places], dtype=TEXT).str.strip()
    if text.str.fullmatch(FLAGGED).any():
        notes.append("dropped the letters that flag some values")
        text = text.str.replace(FLAGGED, r"\1", regex=True)
    # As one column, so that all rows share their decimal mark.
    whole = Column("values", 0, "number", text, options.missing)
    read_numbers([whole], delimiter, options, notes)
    values = whole.as_numbers().reshape(len(rows), len(places)).copy()
    is_unread = ~np.isfinite(values) & (whole.cells != "").to_numpy().reshape(values.shape)
    is_words = np.zeros(len(rows), dtype=bool)
    for row in np.flatnonzero(is_unread.any(axis=1)):
        # Each row may have a unit of its own.
        own = text[row * len(places) : (row + 1) * len(places)].reset_index(drop=True)
        column = Column("values", 0, "number", own, options.missing)
        read_numbers([column], delimiter, options, notes)
        values[row] = column.as_numbers()
        is_words[row] = np.isnan(values[row]).all()
        unread = np.flatnonzero(~np.isfinite(values[row]) & (column.cells != "").to_numpy())
        if len(unread) and not is_words[row]:
            heading = layout.headings[places[unread[0]]]
            replace(column, header=heading.written).as_values(layout.lines[[rows[row]] * len(own)])
    if is_words.all():
        raise SegflowError("Under its times there are words, not numbers. Transpose the table.")
    if is_words.any():
        notes.append(f"skipped {is_words.sum()} row(s) of words")
    kept = kept.copy()
    kept[rows[is_words]] = False
    return values[~is_words], kept


def _series(
    label: str | None, channels: dict[str, list[RowValues]], offset: int, options: ReadOptions
) -> TableSeries:
    roles = options.roles(lambda name, flag: _match(name, list(channels), flag))
    known = list(chain(*roles.values()))
    chosen = [_match(name, list(channels), "--columns") for name in options.columns or ()]
    chosen = chosen or [name for name in channels if name not in known]
    joined = {name: _joined(channels[name]) for name in (*chosen, *known)}
    frame = pd.DataFrame({name: values for name, (values, _) in joined.items()})
    written = pd.concat([text for _, text in joined.values()])
    written = written[~written.index.duplicated()].reindex(frame.index).to_numpy(dtype=object)
    rows: IntArray = offset + np.arange(len(frame))
    return TableSeries(label, frame[chosen], written, rows, None, **by_role(frame, roles))


def _joined(parts: list[RowValues]) -> tuple[pd.Series, pd.Series]:
    """One channel's values and times as written, by time. Only a calendar has several rows."""
    lines, times, written, values = zip(*parts, strict=True)
    index = times[0].append(list(times[1:]))
    text = pd.Series(np.concatenate(written), index, dtype=object)
    if index.has_duplicates:
        raise SegflowError(
            f"Line {lines[-1]}: the time {text[index.duplicated()].iloc[0]!r} comes twice in one "
            "series. Keep one of them, or name what tells them apart in the heading or the row."
        )
    order = np.argsort(index) if len(parts) > 1 else slice(None)
    return pd.Series(np.concatenate(values), index).iloc[order], text.iloc[order]


def _match(wanted: str, names: list[str], flag: str) -> str:
    """A row or variable by its name, or by one of the cells in its name."""
    for found in (
        [name for name in names if name == wanted],
        [name for name in names if wanted.casefold() in name.casefold().split(", ")],
    ):
        if len(found) == 1:
            return found[0]
    raise SegflowError(
        f"Its times run across the columns, so {flag} names rows, and {wanted!r} is not one of "
        f"them.{nearest(wanted, names)} Give one of {listed(names)}."
    )
