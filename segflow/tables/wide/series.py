"""The series of a table whose columns are times."""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.common.options import nearest
from segflow.tables.columns import TEXT, Column, read_numbers, without_codes
from segflow.tables.options import ReadOptions
from segflow.tables.parsing.cells import listed
from segflow.tables.roles.time_column import named_column_if_any
from segflow.tables.roles.where import matching_rows
from segflow.tables.series import Found, TableSeries, by_role
from segflow.tables.wide.layout import WideLayout
from segflow.tables.wide.row_names import label_columns, name_rows
from segflow.tables.wide.times import cell_times

# Eurostat follows a value, or the colon for none, with letters such as p for provisional.
FLAGGED = r"^(:|[\d.,-]*\d) [bcdefmnprsuz]{1,3}$"
VALUE = "value"


def wide_series(
    layout: WideLayout, delimiter: str, options: ReadOptions, notes: list[str]
) -> Found:
    """Rows take the part that columns have in a tall table."""
    if options.segment is not None:
        raise SegflowError(
            "Its times run across the columns, so no column can mark segments. Transpose it, or "
            "name a time column with --time."
        )
    cells = _with_values(_cells(layout, options, notes), delimiter, options, notes)
    if len(twice := cells[cells.duplicated(["label", "channel", "time"])]):
        raise SegflowError(
            f"Line {twice.line.iloc[0]}: the time {twice.written.iloc[0]!r} comes twice in one "
            "series. Keep one of them, or name what tells them apart in the heading or the row."
        )
    shared = cells[:0]
    if options.series is None and (cells.channel == VALUE).all():
        # A row that --inputs, --errors or --trials names serves every other row's series.
        roles: dict[str, Any] = options.roles(partial(_match, list(cells.label.unique())))
        is_shared = cells.label.isin(chain(*roles.values()))
        cells, shared = cells[~is_shared], cells[is_shared].assign(channel=lambda x: x.label)
        options = replace(options, **roles)
    series, offset = [], 0
    is_yearly = layout.first.kind == "year" and layout.calendar_column is None
    for label, own in cells.groupby("label", sort=False):
        series.append(_series(label or None, pd.concat([own, shared]), offset, options, notes))
        series[-1].frame.index.name = "year" if is_yearly else "time"
        offset += len(series[-1].frame)
    if not series or series[0].frame.empty:
        raise SegflowError(
            "No row is left to segment. Name fewer with --inputs, --errors or --trials."
        )
    if missing := sum(x.frame.isna().to_numpy().sum() for x in series):
        notes.append(f"{missing:,} missing value(s)")
    first, last = np.asarray(series[0].written_times)[[0, -1]]
    return Found(series, f"across the columns, {first!r} to {last!r} (--time COL takes a column)")


def _cells(layout: WideLayout, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    """The table in long form: each cell's line, label, channel, text and time."""
    columns = label_columns(layout, options, notes)
    kept, _ = matching_rows(columns, options.where, len(layout.rows), notes)
    group = named_column_if_any(columns, options.series, "--series")
    rows = pd.DataFrame({"line": layout.lines, "row_name": name_rows(layout, columns, group)})
    rows["label"] = "" if group is None else group.labels
    variables = [heading.variable for heading in layout.headings.values()]
    has_several = len(set(variables)) > 1  # a lone variable needs no name
    if options.series is None and (has_several or not options.columns):
        rows["label"], rows["row_name"] = rows.row_name, ""
    cells = rows.merge(
        pd.DataFrame({"variable": variables if has_several else [""] * len(variables)}), "cross"
    )
    cells["channel"] = (cells.row_name + ", " + cells.variable).str.strip(", ").replace("", VALUE)
    cells["text"] = [row[n] for row in layout.rows for n in layout.headings]
    cells["time"], cells["written"] = cell_times(layout, options, notes)
    return cells[kept.repeat(len(variables)) & cells.time.notna()]


def _with_values(
    cells: pd.DataFrame, delimiter: str, options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    """With their `value`, and without any rows of words."""

    def read(part: pd.DataFrame) -> Column:
        column = Column("values", 0, "number", text[part.index], options.missing)
        read_numbers([column], delimiter, options, notes)
        return column

    text = cells.text.astype(TEXT).str.strip()
    if text.str.fullmatch(FLAGGED).any():
        notes.append("dropped the letters that flag some values")
        text = text.str.replace(FLAGGED, r"\1", regex=True)
    # First as one column, so that all rows share their decimal mark. Some may have their own unit.
    whole, worded = read(cells), []
    values = pd.Series(whole.as_numbers(), cells.index, copy=True)
    for line, own in cells[cells.line.isin(cells.line.iloc[whole.unread])].groupby("line"):
        column = read(own)
        if np.isnan(column.as_numbers()).all():
            worded.append(line)
        else:
            column.header = "".join(own.written.iloc[column.unread[:1]])
            values[own.index] = column.as_values(own.line.to_numpy())
    if worded:
        notes.append(f"skipped {len(worded)} row(s) of words")
    return cells.assign(value=values)[~cells.line.isin(worded)]


def _series(
    label: str | None, cells: pd.DataFrame, offset: int, options: ReadOptions, notes: list[str]
) -> TableSeries:
    names = list(cells.channel.unique())
    roles = options.roles(partial(_match, names))
    known = list(chain(*roles.values()))
    chosen = [_match(names, name, "--columns") for name in options.columns or ()]
    chosen = chosen or [name for name in names if name not in known]
    cells = cells[cells.channel.isin(chosen + known)]
    written = cells.drop_duplicates("time").set_index("time").written
    frame = cells.pivot(index="time", columns="channel", values="value").rename_axis(columns=None)
    frame = without_codes(frame, options, notes)
    # A calendar's rows run on from one another, and its last year may not be over.
    is_calendar = cells.line.nunique() > cells.channel.nunique()
    frame = frame.loc[: frame.last_valid_index()] if is_calendar else frame.loc[written.index]
    times, rows = written[frame.index].to_numpy(dtype=object), offset + np.arange(len(frame))
    return TableSeries(label, frame[chosen], times, rows, None, by_role(frame, roles))


def _match(names: list[str], wanted: str, flag: str) -> str:
    """A row or variable by its name, or by one of the cells in its name."""
    found = [name for name in names if wanted.casefold() in name.casefold().split(", ")]
    if wanted in names or len(found) == 1:
        return wanted if wanted in names else found[0]
    raise SegflowError(
        f"Its times run across the columns, so {flag} names rows, and {wanted!r} is not one of "
        f"them.{nearest(wanted, names)} Give one of {listed(names)}."
    )
