"""The time of each cell of a table whose columns are times."""

from collections import Counter
from collections.abc import Callable
from itertools import takewhile

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.tables.columns import TEXT, classify, read_numbers
from segflow.tables.options import ReadOptions
from segflow.tables.parsing.cells import is_date, tidy
from segflow.tables.parsing.dates import parse_dates
from segflow.tables.parsing.names import time_name_rank
from segflow.tables.roles.times import parse_times
from segflow.tables.wide.heading import Heading, read_heading
from segflow.tables.wide.headings import LEAST_EVEN, LEAST_RISING
from segflow.tables.wide.layout import WideLayout

# For each period: its length in months, and the value that NumPy counts as zero.
MONTHS_AND_FIRST = {"year": (12, 1970), "quarter": (3, 1), "month": (1, 1)}
# From a row's number to the times of its cells, and those as written.
TimesOfRow = Callable[[int], tuple[pd.Index, np.ndarray]]


def cell_times(
    layout: WideLayout, kept: np.ndarray, options: ReadOptions, notes: list[str]
) -> tuple[TimesOfRow, np.ndarray]:
    """Also `kept`, without the rows of a calendar that are no time, such as its totals."""
    headings = list(layout.headings.values())
    written = np.array([heading.written for heading in headings], dtype=object)
    cells = pd.Series([heading.time for heading in headings], dtype=TEXT)
    column = classify("the heading", 0, cells, options)
    read_numbers([column], ",", ReadOptions(decimal="."), [])
    times, _ = parse_times(column, options.date_order, notes)
    if times.hasnans:
        raise SegflowError(
            f"The heading {written[times.isna()][0]!r} is no time, as the others are. Correct "
            "it, or name a time column with --time."
        )
    _check_one_table(layout, times)
    times = times.rename("year" if headings[0].kind == "year" else "time")
    if layout.calendar_column is None:
        return lambda row: (times, written), kept

    own = [tidy(row[layout.calendar_column]) for row in layout.rows]
    if headings[0].kind == "clock":
        name = layout.names[layout.calendar_column]
        days = parse_dates(name, pd.Series(own, dtype=TEXT), options.date_order)
        down, across = days.tz_localize(None).to_numpy(), times.to_numpy()
    else:
        down, across = _months([read_heading(cell) for cell in own]), _months(list(headings))
    is_time = ~np.isnat(down)
    if (kept & ~is_time).any():
        notes.append(f"skipped {(kept & ~is_time).sum()} row(s) with no time")

    def of_row(row: int) -> tuple[pd.Index, np.ndarray]:
        stamps = pd.Index((down[row] + across).astype("M8[us]"), name="time")
        return stamps, own[row] + " " + written

    return of_row, kept & is_time


def _months(parts: list[Heading | None]) -> np.ndarray:
    """Years as dates, or months and quarters as the months since January. The rest is NaT."""
    kinds = Counter(part.kind for part in parts if part and part.kind in MONTHS_AND_FIRST)
    kind = max(kinds, key=kinds.__getitem__)
    step, first = MONTHS_AND_FIRST[kind]
    is_known = np.array([part is not None and part.kind == kind for part in parts])
    months = np.array([step * (int(x.time) - first) for x in parts if x and x.kind == kind])
    if kind != "year" and (np.diff(months) % 12 == step).all():
        # In a year that runs from April to March, January to March fall in the next calendar year.
        months += 12 * (months < months[0])
    found = np.full(len(parts), "NaT", "M8[M]" if kind == "year" else "m8[M]")
    found[is_known] = months.astype(found.dtype)
    return found


def _check_one_table(layout: WideLayout, times: pd.Index) -> None:
    """A second table below, with other times, would have its values put under these."""
    places, kind = list(layout.headings)[:LEAST_RISING], layout.first.kind
    if kind not in ("year", "date"):
        return
    for row, line in zip(layout.rows[:-1], layout.lines, strict=False):
        headings = (read_heading(row[n]) for n in places)
        found = list(takewhile(lambda x: x and x.kind == kind, headings))
        if len(found) < min(len(places), LEAST_EVEN) or time_name_rank(row[0]):
            continue
        years = [int(x.time) for x in found if x and kind == "year"]
        is_alike = kind == "year" and np.array_equal(np.diff(years), np.diff(times[: len(years)]))
        if is_alike or (kind == "date" and is_date(row[places[0]])):
            raise SegflowError(
                f"Line {line} heads a second table, with other times. Give each table a file or "
                "a sheet of its own."
            )
