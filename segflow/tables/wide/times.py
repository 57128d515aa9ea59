"""The time of each cell of a table whose columns are times."""

import re
from collections.abc import Sequence
from statistics import mode

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.tables.columns import TEXT, columns_of_frame
from segflow.tables.options import ReadOptions
from segflow.tables.parsing.cells import YEAR, is_date, tidy
from segflow.tables.parsing.dates import parse_dates
from segflow.tables.parsing.names import time_name_rank
from segflow.tables.roles.times import parse_times
from segflow.tables.wide.heading import Heading, read_heading
from segflow.tables.wide.headings import LEAST_RISING
from segflow.tables.wide.layout import WideLayout

# For each period: its length in months, and the value that NumPy counts as zero.
MONTHS_AND_FIRST = {"year": (12, 1970), "quarter": (3, 1), "month": (1, 1)}


def cell_times(
    layout: WideLayout, options: ReadOptions, notes: list[str]
) -> tuple[pd.Index, np.ndarray]:
    """Row after row, and as written. A calendar's other rows, such as its totals, have NaT."""
    headings = list(layout.headings.values())
    written = np.array([heading.written for heading in headings], dtype=object)
    cells = pd.DataFrame({"the heading": [heading.time for heading in headings]}, dtype=TEXT)
    (column,) = columns_of_frame(cells, ReadOptions(decimal="."), [])
    times, _ = parse_times(column, options.date_order, notes)
    if times.hasnans:
        raise SegflowError(
            f"The heading {written[times.isna()][0]!r} is no time, as the others are. Correct "
            "it, or name a time column with --time."
        )
    _check_one_table(layout, times)
    if layout.calendar_column is None:
        places = np.tile(np.arange(len(times)), len(layout.rows))
        return times[places], written[places]

    own = [tidy(row[layout.calendar_column]) for row in layout.rows]
    if headings[0].kind == "clock":
        name = layout.names[layout.calendar_column]
        days = parse_dates(name, pd.Series(own, dtype=TEXT), options.date_order)
        down, across = days.tz_localize(None).to_numpy(), times.to_numpy()
    else:
        down, across = _months([read_heading(cell) for cell in own]), _months(headings)
    if untimed := np.isnat(down).sum():
        notes.append(f"skipped {untimed} row(s) with no time")
    stamps = np.add.outer(down, across).ravel().astype("M8[us]")
    return pd.Index(stamps), np.array([f"{x} {y}" for x in own for y in written], dtype=object)


def _months(parts: Sequence[Heading | None]) -> np.ndarray:
    """Years as dates, or months and quarters as the months since January. The rest is NaT."""
    kind = mode(part.kind for part in parts if part and part.kind in MONTHS_AND_FIRST)
    step, first = MONTHS_AND_FIRST[kind]
    known = {n: int(x.time) for n, x in enumerate(parts) if x and x.kind == kind}
    months = step * (np.array(list(known.values())) - first)
    if kind != "year" and (np.diff(months) % 12 == step).all():
        # In a year that runs from April to March, January to March fall in the next calendar year.
        months += 12 * (months < months[0])
    found = np.full(len(parts), "NaT", "M8[M]" if kind == "year" else "m8[M]")
    found[list(known)] = months.astype(found.dtype)
    return found


def _check_one_table(layout: WideLayout, times: pd.Index) -> None:
    """A second table below, with other times, would have its values put under these."""
    places, kind = list(layout.headings)[:LEAST_RISING], layout.first.kind
    for row, line in zip(layout.rows[:-1], layout.lines, strict=False):
        is_heading = kind == "date" and all(is_date(row[n]) for n in places)
        if kind == "year" and re.search(YEAR, row[places[0]]):
            years = [x.rank for n in places if (x := read_heading(row[n])) and x.kind == kind]
            is_heading = np.array_equal(np.diff(years), np.diff(times[: len(places)]))
        if is_heading and not time_name_rank(row[0]):
            raise SegflowError(
                f"Line {line} heads a second table, with other times. Give each table a file or "
                "a sheet of its own."
            )
