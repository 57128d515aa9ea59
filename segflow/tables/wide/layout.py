"""Notice a table whose columns are times, and find its heading and its rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from segflow.common.errors import SegflowError
from segflow.tables.layout import Layout, find_layout, is_comment
from segflow.tables.options import ACROSS
from segflow.tables.parsing.cells import is_data, is_date, is_missing, tidy
from segflow.tables.parsing.names import (
    calendar_part,
    is_index_name,
    is_series_name,
    month_number,
    time_name_rank,
)
from segflow.tables.roles.time_parts import PARTS, are_calendar_words
from segflow.tables.wide.heading import Heading, count_from_zero, is_even, is_ordered, read_heading
from segflow.tables.wide.headings import (
    LEAST_EVEN,
    LEAST_RISING,
    MIN_TIMES,
    likely_times,
    read_headings,
    under_years,
)

# The header is sought in this many opening lines, trying the first few that have enough cells.
TITLE_LINES, TRIED_LINES = 60, 4
# How many rows are sampled to classify a column, and how many cells to classify a row.
SAMPLE_ROWS, SAMPLE_CELLS = 30, 30
# For each kind of heading, the kinds of column that complete its time, as years do for months.
COMPLEMENTS = {
    "month": ("year",),
    "quarter": ("year",),
    "clock": ("date",),
    "year": ("month", "quarter"),
}
# The fewest distinct months in a column not named as a time. A few, such as May, may be people.
LEAST_MONTHS = 6


@dataclass(frozen=True)
class WideLayout(Layout):
    """`headings` has the time of each column that has one."""

    headings: dict[int, Heading]

    @property
    def first(self) -> Heading:
        return next(iter(self.headings.values()))

    def sample(self, column: int) -> list[str]:
        return _sample(self.rows, column)

    @cached_property
    def calendar_column(self) -> int | None:
        """A calendar's column with the rest of the time, such as years beside months."""
        for column in (n for n in range(len(self.names)) if n not in self.headings):
            cells = self.sample(column)
            found = [x for x in map(read_heading, cells) if x and not x.prefix]
            found = [x for x in found if x.kind in COMPLEMENTS.get(self.first.kind, ())]
            if 2 * len(found) <= len(cells):
                continue
            name, distinct = self.names[column], len({x.time for x in found})
            # Q1 to Q4 may also be questions or quartiles.
            is_named = bool(calendar_part(name) or time_name_rank(name) or not name)
            if is_named or distinct >= LEAST_MONTHS or (self.first.kind != "year" and not column):
                return column
        return None


def find_any_layout(
    rows: list[list[str]], lines: Sequence[int], time: str | None, notes: list[str]
) -> Layout:
    """A `WideLayout` if the times run across. `time` is the flag, which may name a column."""
    filled = (n for n, row in enumerate(rows) if "".join(row).strip())
    opening = list(islice(filled, TITLE_LINES))
    long = [n for n in opening if sum(bool(x.strip()) for x in rows[n]) >= MIN_TIMES]
    tried = [n for n in long if not is_comment(rows[n]) or n + 1 in long][:TRIED_LINES]
    # A transposed table keeps the name of its time at the start of that row, wherever it stands.
    named = [n for n in long if time_name_rank(rows[n][0]) and is_data(rows[n][1])]
    header = None
    for number in dict.fromkeys([*named[:1], *tried]):
        layout = _under(number, rows, lines, opening, own_notes := list[str]())
        if layout is None:
            continue
        is_first_line = number == tried[0]
        is_asked = time == ACROSS and is_first_line and likely_times(layout.names, layout.rows[0])
        if not (is_asked or _is_headed(layout, is_first_line)):
            continue
        names_corner = time is not None and time.casefold() == layout.names[0].casefold()
        is_open = time is None or (names_corner and _is_transposed(layout))
        if time == ACROSS or (is_open and _runs_across(layout)):
            _check_widths(layout)
            notes += own_notes
            return layout
        header = header or rows[number]
    # Even in a tall table, a line of years is the header and not data.
    tall = find_layout(rows, lines, notes, header)
    return _unheaded(tall) if time == ACROSS else tall


def _read_header(
    header: list[str], above: list[str], below: list[list[str]]
) -> tuple[list[str], dict[int, Heading]]:
    """The row with a cell over each column, and its times: none, if it heads no such table."""
    if is_comment(header):
        header = [header[0].lstrip(" #/%"), *header[1:]]
    if below and read_heading(header[0]) and all(len(x) == len(header) + 1 for x in below[:3]):
        header = ["", *header]  # R writes no name above its row labels
    headings = read_headings(header, above)
    # Beside each value there may be a column of flags, as in Y1961 and Y1961F.
    opening_columns = islice(headings.items(), SAMPLE_CELLS)
    worded = {x.variable for n, x in opening_columns if _are_words(_sample(below, n))}
    headings = {n: x for n, x in headings.items() if x.variable not in worded} or headings
    if not headings or _are_alike(headings, below) or (below and under_years(below[0], header)):
        return header, {}
    return header, headings


def _under(
    number: int, rows: list[list[str]], lines: Sequence[int], opening: list[int], notes: list[str]
) -> WideLayout | None:
    """The table that row `number` would head. None if that row holds no times."""
    above, below = rows[number - 1] if number else [], [rows[n] for n in opening if n > number]
    header, headings = _read_header(rows[number], above, below)
    if not headings:
        return None

    def cells(row: list[str]) -> list[str]:
        return [row[n].strip() for n in headings if n < len(row) and row[n].strip()]

    def is_footer(row: list[str]) -> bool:
        return sum(bool(cell.strip()) for cell in row) == 1 and not cells(row)

    def is_series(row: list[str]) -> bool:
        is_numbering = cells(row) == [str(n) for n in range(len(headings))]
        return len(row) == len(header) and _are_data(cells(row)) and not is_numbering

    body = [n for n in range(number + 1, len(rows)) if "".join(rows[n]).strip()]
    if time_name_rank(header[0]):
        body[:0] = [n for n in opening if n < number and is_series(rows[n])]
    first, names = min(headings), [" ".join(tidy(cell).split()) for cell in header]
    # In a heading of several lines, another may have the names of the label columns.
    has_prefix_above = any(x.prefix in above for x in headings.values() if x.prefix)
    is_two_lines = bool(under_years(header, above)) or has_prefix_above
    if body and not cells(rows[body[0]]) and all(not x or time_name_rank(x) for x in names[:first]):
        names[:first] = [*map(tidy, rows[body.pop(0)]), *[""] * first][:first]
    elif is_two_lines:
        names[:first] = [x or tidy(y) for x, y in zip(names[:first], above, strict=False)]
    count, repeated = len(body), cells(header)
    # A series may be called "% of GDP".
    body = [n for n in body if not is_comment(rows[n]) or _are_data(cells(rows[n]))]
    # Drop repeats of the header. A row with another label is a series, even if it equals the times.
    body = [n for n in body if rows[n][:1] != header[:1] or cells(rows[n]) != repeated]
    while body and is_footer(rows[body[-1]]):
        body.pop()
    if not body:
        return None
    for skipped, place in (
        (sum(n < min(number - is_two_lines, body[0]) for n in opening), "line(s) above the data"),
        (count - len(body), "footer, comment or header line(s)"),
    ):
        if skipped:
            notes.append(f"skipped {skipped} {place}")
    width = max(len(names), *(len(rows[n]) for n in body))
    padded = [rows[n] + [""] * (width - len(rows[n])) for n in body]
    names = names + [""] * (width - len(names))
    return WideLayout(names, padded, np.asarray(lines)[body], headings)


def _are_data(cells: list[str]) -> bool:
    cells = [cell for cell in cells[:SAMPLE_CELLS] if not is_missing(cell)]
    return 2 * sum(map(is_data, cells)) > len(cells)


def _are_words(cells: list[str]) -> bool:
    return len(cells) > 0 and not any(map(is_data, cells))


def _sample(rows: list[list[str]], column: int) -> list[str]:
    cells = (row[column] for row in rows[:: len(rows) // SAMPLE_ROWS + 1] if column < len(row))
    return [tidy(cell) for cell in cells if not is_missing(cell)]


def _are_alike(headings: dict[int, Heading], rows: list[list[str]]) -> bool:
    """Whether the rows below hold such dates or words too, so that these are only data."""
    first = next(iter(headings.values()))
    cells = [cell for n in islice(headings, SAMPLE_CELLS) for cell in _sample(rows, n)]
    if first.kind == "date":
        return 2 * sum(map(is_date, cells)) > len(cells)
    found = list(map(read_heading, cells))
    alike = sum(
        x is not None and (x.kind, x.variable) == (first.kind, first.variable) for x in found
    )
    return (first.kind not in ("year", "number") or bool(first.variable)) and 2 * alike > len(found)


def _is_transposed(layout: WideLayout) -> bool:
    """Whether the time's name stands over the names of the series."""
    cells = layout.sample(0)
    is_named = bool(time_name_rank(layout.names[0]) and cells) and not layout.first.variable
    return is_named and not _are_data(cells) and not are_calendar_words(cells)


def _is_headed(layout: WideLayout, is_first_line: bool) -> bool:
    """Whether the headings are no row of data, which may happen to rise or to look like years."""
    headings, first = layout.headings, layout.first
    numbers = [x for x in headings.values() if is_data(x.written) and not is_date(x.written)]
    if 2 * len(numbers) <= len(headings):
        return True
    if any(map(is_data, layout.names[: min(headings)])) or any(
        is_date(x.written) for x in headings.values()
    ):
        return False
    if _is_transposed(layout):
        return is_ordered(headings)
    below = {n: x for n in headings if (x := read_heading(layout.rows[0][n]))}
    below = {
        n: x for n, x in below.items() if x.kind in ("year", "number") and not is_date(x.written)
    }
    is_alone = len(below) < len(headings) or not is_ordered(below)
    are_even = is_even(headings)
    is_long = len(headings) >= (LEAST_EVEN if are_even or first.kind != "number" else LEAST_RISING)
    # Years that follow a name are headings, unless that name is a row label or a month.
    is_label = layout.names[0] in layout.sample(0) or month_number(layout.names[0]) is not None
    is_alone |= first.kind == "year" and min(headings) > 0 and not is_label
    is_sure = is_long and is_ordered(headings) and (are_even or (is_alone and is_first_line))
    if first.kind == "number":
        return is_sure and is_first_line and min(headings) > 0
    cells = [x for n in islice(headings, SAMPLE_CELLS) for x in map(read_heading, layout.sample(n))]
    is_unlike = 4 * sum(x is not None and x.kind == first.kind for x in cells) <= len(cells)
    return is_sure or (is_unlike and (is_long or (is_first_line and is_ordered(headings))))


def _runs_across(layout: WideLayout) -> bool:
    """Whether the headings are surer to be the time than any column is."""
    headings, names, first, rows = layout.headings, layout.names, layout.first, layout.rows
    others = {n: x for n in range(len(names)) if n not in headings if (x := layout.sample(n))}
    numeric = [n for n, cells in others.items() if _are_data(cells)]
    if len(numeric) > len(headings) + 1:
        return False
    if first.kind in ("month", "quarter"):
        # Q1 to Q9 are questions, and M01 to M08 machines, unless they make up a year.
        codes = [name for name in names if re.fullmatch(r"[QM]\d+", name)]
        is_full = len(codes) == len(headings) == PARTS[first.kind][2]
        is_year = is_full and layout.calendar_column is not None
        if not (is_year if codes else len(headings) >= min(LEAST_MONTHS, PARTS[first.kind][2])):
            return False
    if layout.calendar_column is not None:
        return True
    clocks = [n for n in numeric if time_name_rank(names[n]) or is_date(others[n][0])]
    clocks += [n for n, cells in others.items() if are_calendar_words(cells)]
    words = [n for n in others if n not in numeric + clocks]
    labels = words + [n for n in numeric if is_series_name(names[n])]
    are_named = bool(labels) and len({tuple(row[n] for n in labels) for row in rows}) == len(rows)
    if first.kind != "number":
        # If every row has its own name, a date column only says when each row was revised.
        return are_named if clocks else bool(labels) or not first.variable
    times = [heading.rank for heading in headings.values()]
    is_default = count_from_zero(headings) and len(times) < len(rows)
    is_time = first.names_time if first.variable else not is_default
    is_long = len(set(times)) >= LEAST_EVEN and is_ordered(headings)
    return _is_transposed(layout) or (is_time and is_long and are_named and not clocks)


def _check_widths(layout: WideLayout) -> None:
    """A stray delimiter moves every later value of its row to the next time."""
    width = max(n for n, name in enumerate(layout.names) if name or n in layout.headings) + 1
    long = [n for n, row in enumerate(layout.rows) if any(map(is_data, row[width:]))]
    if long and 2 * len(long) < len(layout.rows):
        raise SegflowError(
            f"Line {layout.lines[long[0]]} has more cells than the table's {width} columns. Quote "
            "any cell that holds the delimiter, or give --delimiter."
        )


def _unheaded(layout: Layout) -> WideLayout:
    """With nothing to say what the times are, the columns of numbers count from 0."""
    names = layout.names
    columns = [
        n
        for n, name in enumerate(names)
        if not is_series_name(name) and not (is_index_name(name) and any(names))
        if _are_data(_sample(layout.rows, n))
    ]
    if not columns:
        raise SegflowError(
            f"No columns hold numbers. Check the file, or leave out --time {ACROSS}."
        )
    headings = {n: Heading("number", str(t), names[n] or str(t)) for t, n in enumerate(columns)}
    return WideLayout(names, layout.rows, layout.lines, headings)
