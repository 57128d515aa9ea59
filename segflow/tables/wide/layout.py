"""Notice a table whose columns are times, and find its heading and its rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, takewhile

import numpy as np

from segflow.common.errors import SegflowError
from segflow.tables.layout.block import Block, Layout
from segflow.tables.layout.names import tall_layout
from segflow.tables.layout.shape import is_comment
from segflow.tables.options import ACROSS
from segflow.tables.parsing.cells import FIRST_ROWS, YEAR, is_data, is_date, is_missing, tidy
from segflow.tables.parsing.names import (
    INDEX_NAME,
    MONTHS,
    SERIES_NAME,
    calendar_part,
    month_number,
    time_name_rank,
)
from segflow.tables.roles.time_parts import PARTS, are_calendar_words
from segflow.tables.wide.heading import Heading, count_from_zero, is_even, is_ordered, read_heading
from segflow.tables.wide.headings import (
    LEAST_EVEN,
    MIN_TIMES,
    likely_times,
    on_two_lines,
    read_headings,
)

# How many of the lines around the top of the block are tried as its heading.
TRIED_LINES = 6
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
        rows = self.rows[:: len(self.rows) // FIRST_ROWS + 1]
        return [tidy(x) for row in rows for x in row[column : column + 1] if not is_missing(x)]

    def holds_numbers(self, *columns: int) -> bool:
        cells = [cell for column in columns for cell in self.sample(column)]
        return 2 * sum(is_data(x) and not is_date(x) for x in cells) >= len(cells)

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
    block, heading = Block(rows, lines), None
    top = range(block.first, block.last + 1)[:FIRST_ROWS]
    near = sorted([*block.head(commented=True)[:1], *block.head(), *top])
    long = [n for n in near if sum(bool(x.strip()) for x in rows[n]) >= MIN_TIMES]
    long = [n for n in long if not is_comment(rows[n]) or n + 1 in long]
    # A transposed table keeps the name of its time at the start of that row, wherever it stands.
    named = [n for n in long if time_name_rank(rows[n][0]) and is_data(rows[n][1])]
    for number in dict.fromkeys([*named[:1], *long[:TRIED_LINES]]):
        body = _rows_under(number, block)
        trial = _trial(number, [rows[n] for n in islice(body, FIRST_ROWS)], block)
        if trial is None or not _is_headed(trial, number == long[0], time == ACROSS):
            continue
        layout = _cut(number, trial, block, own_notes := list[str]())
        names_corner = time is not None and time.casefold() == layout.names[0].casefold()
        is_open = time is None or (names_corner and _is_transposed(layout))
        if time == ACROSS or (is_open and _runs_across(layout)):
            notes += own_notes
            return layout
        heading = number if heading is None else heading
    # Even in a tall table, a line of years is the header and not data.
    tall = tall_layout(block, notes, heading)
    if time in (None, ACROSS) and _has_year_rows(tall):
        notes.append("took the 12 values after each year for its months")
        names = ["year", *(month[:3].title() for month in MONTHS)]
        return WideLayout(names, tall.rows, tall.lines, read_headings(names, []))
    return _unheaded(tall) if time == ACROSS else tall


def _rows_under(number: int, block: Block) -> Iterator[int]:
    """Some may stand above times that are named, or look like comments, as "% of GDP" does."""
    rows, header, fits = block.rows, block.rows[number], block.shape.fits
    numbering = [str(n) for n in range(len(header) - 1)]
    earlier = range(block.first, number) if time_name_rank(header[0]) else ()
    yield from (n for n in earlier if len(rows[n]) == len(header) and rows[n][1:] != numbering)
    for n in range(number + 1, block.last + 1 + len([*takewhile(fits, rows[block.last + 1 :])])):
        if "".join(row := rows[n]).strip() and row != header and (not is_comment(row) or fits(row)):
            yield n


def _trial(number: int, below: list[list[str]], block: Block) -> WideLayout | None:
    """The first rows of the table that line `number` would head. None if it holds no times."""
    header = block.names_in(number)
    if read_heading(header[0]) and len(header) == block.shape.width - 1:
        header = ["", *header]  # R writes no name above its row labels
    headings = read_headings(header, block.rows[number - 1] if number else [])
    trial = WideLayout(header, below, np.arange(len(below)), headings)
    # Times stand over numbers. Beside each there may be a column of flags, as in Y1961 and Y1961F.
    opening = list(islice(headings.items(), FIRST_ROWS))
    for variable in {heading.variable for _, heading in opening}:
        if not trial.holds_numbers(*(n for n, x in opening if x.variable == variable)):
            headings = {n: x for n, x in headings.items() if x.variable != variable}
    is_heading = headings and below and not on_two_lines(below[0], header)
    return replace(trial, headings=headings) if is_heading else None


def _cut(number: int, trial: WideLayout, block: Block, notes: list[str]) -> WideLayout:
    """In a heading of several lines, another may have the names of the label columns."""
    names, first, head = list(trial.names), min(trial.headings), [number]
    above, body = block.rows[number - 1] if number else [], list(_rows_under(number, block))
    is_unnamed = all(not x.strip() or time_name_rank(x) for x in names[:first])
    if is_unnamed and body[1:] and not "".join(trial.rows[0][first:]).strip():
        head.append(body.pop(0))
        names[:first] = [*trial.rows[0], *[""] * first][:first]
    elif on_two_lines(names, above):
        head.append(number - 1)
        names[:first] = [x or y for x, y in zip(names[:first], above + names, strict=False)]
    return WideLayout(**vars(block.cut(names, head, body, notes)), headings=trial.headings)


def _has_year_rows(layout: Layout) -> bool:
    """A year and twelve values in each row, with no names, as archives of climate write them."""
    if any(layout.names) or len(layout.names) != 1 + len(MONTHS):
        return False
    years = {row[0].strip() for row in layout.rows}
    return len(years) == len(layout.rows) and all(re.fullmatch(YEAR, year) for year in years)


def _is_transposed(layout: WideLayout) -> bool:
    """Whether the time's name stands over the names of the series."""
    cells = layout.sample(0)
    is_named = bool(time_name_rank(layout.names[0]) and cells) and not layout.first.variable
    return is_named and 2 * sum(map(is_data, cells)) <= len(cells) and not are_calendar_words(cells)


def _is_headed(layout: WideLayout, is_first_line: bool, is_asked: bool) -> bool:
    """Whether the headings are no row of data, which may happen to rise or to look like years."""
    headings, names, start = layout.headings, layout.names, min(layout.headings)
    written = [heading.written for heading in headings.values()]
    if 2 * sum(is_data(x) and not is_date(x) for x in written) <= len(written):
        return True
    is_likely = is_first_line and bool(likely_times(names, layout.rows[0]))
    if any(map(is_data, names[:start])) or any(map(is_date, written)):
        return is_likely and is_asked
    if _is_transposed(layout) or (is_likely and is_asked):
        return is_ordered(headings)
    if layout.first.kind == "number":
        return is_likely and start > 0
    cells = [cell for n in islice(headings, FIRST_ROWS) for cell in layout.sample(n)]
    is_unlike = 4 * sum(bool(re.fullmatch(YEAR, cell)) for cell in cells) <= len(cells)
    # Years that follow a name are headings, unless that name is a row label or a month.
    is_named = start > 0 and names[0] not in layout.sample(0) and not month_number(names[0])
    is_alone = is_named or not likely_times(layout.rows[0][start:])
    is_even_or_alone = is_even(headings) or (is_alone and is_first_line)
    if len(headings) < LEAST_EVEN:
        return is_unlike and is_first_line and is_ordered(headings)
    return is_unlike or (is_even_or_alone and is_ordered(headings))


def _runs_across(layout: WideLayout) -> bool:
    """Whether the headings are surer to be the time than any column is."""
    headings, names, first, rows = layout.headings, layout.names, layout.first, layout.rows
    others = {n: x for n in range(len(names)) if n not in headings if (x := layout.sample(n))}
    numeric = [n for n, cells in others.items() if 2 * sum(map(is_data, cells)) > len(cells)]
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
    labels = words + [n for n in numeric if SERIES_NAME.fullmatch(names[n])]
    are_named = bool(labels) and len({tuple(row[n] for n in labels) for row in rows}) == len(rows)
    if first.kind != "number":
        # If every row has its own name, a date column only says when each row was revised.
        return are_named if clocks else bool(labels) or not first.variable
    times = [heading.rank for heading in headings.values()]
    is_default = count_from_zero(headings) and len(times) < len(rows)
    is_time = first.names_time if first.variable else not is_default
    is_long = len(set(times)) >= LEAST_EVEN and is_ordered(headings)
    return _is_transposed(layout) or (is_time and is_long and are_named and not clocks)


def _unheaded(layout: Layout) -> WideLayout:
    """With nothing to say what the times are, the columns of numbers count from 0."""
    names, wide = layout.names, WideLayout(**vars(layout), headings={})
    for column, name in enumerate(names):
        is_label = SERIES_NAME.fullmatch(name) or (INDEX_NAME.fullmatch(name) and any(names))
        if not is_label and wide.sample(column) and wide.holds_numbers(column):
            time = str(len(wide.headings))
            wide.headings[column] = Heading("number", time, name or time)
    if not wide.headings:
        raise SegflowError(f"No columns hold numbers. Check the file, or drop --time {ACROSS}.")
    return wide
