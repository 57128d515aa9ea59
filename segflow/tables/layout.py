"""Find the header and the data among titles, comments, units and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile, zip_longest

import numpy as np

from segflow.common.arrays import IntArray
from segflow.common.errors import SegflowError
from segflow.tables.parsing.cells import UNIT, is_data, is_date, is_missing, tidy
from segflow.tables.parsing.names import time_name_rank

SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|mean|average):?")
WITH_UNIT = re.compile(rf"\d ?(?:{UNIT})$")
# A title may look like data, so this many rows below it are searched for a header.
LOOK_AHEAD = 4
# The size of the evenly spaced sample of rows that decides the table's shape, to save time.
SAMPLE_ROWS = 300
# The most header lines (groups, names, units), and how far above the data they are sought.
HEADER_ROWS = 3
LOOK_BACK = 200
# Cells shorter than this, such as "m" or "kg", may be units in place of names.
SHORTEST_NAME = 3
# The rows examined to recognise pandas' numbered header, and R's row labels.
DEFAULT_HEADER_ROWS = 20
ROW_LABEL_ROWS = 50
# The fewest rows for a first line such as 0, 1, 2 to be taken for a header and not for data.
MIN_DEFAULT_HEADER_ROWS = 3
# The fewest columns for the same, unless all the values below have decimal points.
MIN_NUMBERED_COLUMNS = 6


@dataclass(frozen=True)
class Layout:
    """`rows` are the data rows, all as wide as `names`; `lines` says where each stood."""

    names: list[str]
    rows: list[list[str]]
    lines: IntArray


class _Shape:
    """Which columns hold numbers or dates, judged from rows all through the file."""

    def __init__(self, rows: Sequence[list[str]], heading: list[str] | None) -> None:
        sample = _sample_with_numbers(rows)
        self.width = Counter(map(len, sample)).most_common(1)[0][0]
        self.columns = []
        for column in range(max(map(len, sample))):
            cells = [row[column] for row in sample if column < len(row)]
            cells = [cell for cell in cells if not is_missing(cell)]
            if 2 * sum(map(is_data, cells)) > len(cells):
                self.columns.append(column)
        self.heading = heading or self._heading_in_digits(rows)

    def cells(self, row: list[str]) -> list[str]:
        return [row[c] for c in self.columns if c < len(row) and not is_missing(row[c])]

    def is_data_row(self, row: list[str]) -> bool:
        return row is not self.heading and self._looks_like_data(row)

    def _heading_in_digits(self, rows: Sequence[list[str]]) -> list[str] | None:
        """The first full row of numbers, if they are names: `time,1,2` or `10 cm,20 cm`."""
        for row, below in pairwise(rows[:LOOK_BACK]):
            cells = [tidy(cell) for cell in self.cells(row)]
            if not cells or len(cells) < len(self.columns) or not self._looks_like_data(row):
                continue
            numbers = [cell for cell in cells if is_data(cell)]
            if any(map(is_date, numbers)) or not self._looks_like_data(below):
                return None
            has_units = len(set(numbers)) > 1 and all(map(WITH_UNIT.search, numbers))
            has_own_units = has_units and not any(map(WITH_UNIT.search, self.cells(below)))
            opens_with_name = not re.search(r"\d", cells[0]) and not is_data(cells[0])
            is_named = opens_with_name and (row is rows[0] or time_name_rank(cells[0]) > 0)
            return row if has_own_units or is_named else None
        return None

    def _looks_like_data(self, row: list[str]) -> bool:
        cells = self.cells(row)
        if not cells:
            return any(row[c].strip() for c in self.columns if c < len(row))
        return is_data(cells[0]) or 2 * sum(map(is_data, cells)) > len(cells)

    def is_header(self, row: list[str]) -> bool:
        filled = sum(bool(row[c].strip()) for c in self.columns if c < len(row))
        return filled >= max(1, len(self.columns) - 1) and len(row) >= min(self.width, 2) - (
            self.width == 2 and len(self.columns) == 1
        )


def find_layout(
    rows: list[list[str]], lines: Sequence[int], notes: list[str], heading: list[str] | None = None
) -> Layout:
    """`heading` is a row that is known to hold names, though they may be numbers."""
    content = _content(rows)
    if not _sample_with_numbers([rows[n] for n in content]):
        return _layout_of_words(rows, content, lines, notes)
    shape = _Shape([rows[n] for n in content], heading)
    first = _first_data_row(rows, content, shape)
    nearby = [rows[n] for n in content[max(first - 2, 0) : first + SAMPLE_ROWS]]
    if first >= 2 and _is_spoiled_data(nearby[0], nearby[1], nearby[2:], shape):
        first -= 1
    last = len(content) - 1
    while last > first and _is_footer(rows[content[last]], shape):
        last -= 1
    names, header_rows = _find_header(rows, content[first], shape)
    opening = [rows[n] for n in content[first : first + DEFAULT_HEADER_ROWS]]
    if not names and _is_default_header(opening):
        names = opening[0] if opening[0][0] == "1" else []  # numbers from 0 are pandas' default
        first, header_rows = first + 1, 1
    header = rows[content[first - 1]] if first else None
    # A row of bare delimiters may be a sample with no values; the caller decides.
    body = [
        n
        for n in range(content[first], content[last] + 1)
        if (len(rows[n]) > 1 or (rows[n] == [""] and shape.width == 1) or "".join(rows[n]).strip())
        and not is_comment(rows[n])
        and rows[n] != header
    ]
    above = sum(bool("".join(row).strip()) for row in rows[: content[first]]) - header_rows
    for count, place in (
        (above, "line(s) above the data"),
        (content[last] + 1 - content[first] - len(body), "blank, comment or header line(s)"),
        (len(content) - 1 - last, "footer line(s)"),
    ):
        if count:
            notes.append(f"skipped {count} {place}")
    fills_last_column = all(rows[n][-1].strip() for n in body[:ROW_LABEL_ROWS] if rows[n])
    if len(names) == shape.width - 1 and fills_last_column:
        names = ["", *names]  # R writes no name above its row labels
    width = max(len(names), shape.width) if names else max(len(rows[n]) for n in body)
    for n in body:
        if len(rows[n]) > width and "".join(rows[n][width:]).strip() and names:
            raise SegflowError(
                f"Line {lines[n]} has {len(rows[n])} cells, but the table has {width} columns. "
                "Quote any cell that holds the delimiter, or give --delimiter."
            )
    padded = [rows[n] if len(rows[n]) == width else (rows[n] + [""] * width)[:width] for n in body]
    return Layout((names + [""] * width)[:width], padded, np.asarray(lines)[body])


def has_numbers(rows: list[list[str]]) -> bool:
    return bool(_sample_with_numbers([rows[n] for n in _content(rows)]))


def _content(rows: list[list[str]]) -> list[int]:
    content = [n for n, row in enumerate(rows) if "".join(row).strip() and not is_comment(row)]
    return [n for n in content if n >= LOOK_BACK or not _numbers_columns(rows[n])]


def _sample_with_numbers(rows: Sequence[list[str]]) -> list[list[str]]:
    return [row for row in rows[:: len(rows) // SAMPLE_ROWS + 1] if any(map(is_data, row))]


def _layout_of_words(
    rows: list[list[str]], content: list[int], lines: Sequence[int], notes: list[str]
) -> Layout:
    """A table with no numbers can only hold states. They recur, where titles and names do not."""
    width = max((len(rows[n]) for n in content), default=0)
    padded = [[*row, *[""] * (width - len(row))] for row in rows]
    counts = Counter(cell.strip() for n in content for cell in rows[n] if cell.strip())
    opening = list(takewhile(lambda n: all(counts[x.strip()] < 2 for x in rows[n]), content))
    if 2 * sum(count for count in counts.values() if count > 1) <= counts.total():
        raise SegflowError(
            "It has no rows of numbers, nor of a few states that recur. Check the file, or give "
            "--delimiter."
        )
    # A rare state looks like a name, so the header is the first line of the last opening block.
    header = max((n for n in opening if n - 1 not in opening), default=None)
    first = content[0] if header is None else header + 1
    if above := sum(n < first - 1 for n in opening):
        notes.append(f"skipped {above} line(s) above the data")
    body = [n for n in range(first, content[-1] + 1) if not is_comment(rows[n])]
    names = [""] * width if header is None else [" ".join(tidy(x).split()) for x in padded[header]]
    return Layout(names, [padded[n] for n in body], np.asarray(lines)[body])


def is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].lstrip().startswith(("#", "//", "%")) and not is_missing(row[0])


def _numbers_columns(row: list[str]) -> bool:
    """Statistics offices number their columns (1), (2), (3), which would pass for -1, -2, -3."""
    cells = [cell.strip() for cell in row if cell.strip()]
    return len(cells) > 2 and cells == [f"({n + 1})" for n in range(len(cells))]


def _first_data_row(rows: list[list[str]], content: list[int], shape: _Shape) -> int:
    """The first data row with no header close below it: a title may look like data."""
    for position, number in enumerate(content):
        if not shape.is_data_row(rows[number]):
            continue
        following = [rows[n] for n in content[position + 1 : position + 1 + LOOK_AHEAD]]
        is_titled = any(
            row is shape.heading
            or (shape.is_header(row) and not any(map(is_data, row)) and shape.is_data_row(below))
            for row, below in pairwise(following)
            if shape.cells(row)
        )
        # Under a header, or as wide as the data, a row is data whatever follows it.
        cells = shape.cells(rows[number])
        is_full = all(map(is_data, cells)) and len(cells) == len(shape.columns)
        if is_full or not is_titled:
            return position
    raise SegflowError("It has a header but no rows of numbers. Export the table again.")


def _is_spoiled_data(
    above: list[str], row: list[str], below: list[list[str]], shape: _Shape
) -> bool:
    """A row of some data right under a full header is data with a bad cell, not a title."""
    names = shape.cells(above)
    is_full_header = len(names) == len(shape.columns) and not any(map(is_data, names))
    has_state = shape.columns == [0] and any(row[1:] == other[1:] != [] for other in below)
    has_data = has_state or any(map(is_data, shape.cells(row)))
    return is_full_header and bool(time_name_rank(names[0])) and has_data


def _is_footer(row: list[str], shape: _Shape) -> bool:
    return not shape.is_data_row(row) or any(SUMMARY.fullmatch(tidy(cell)) for cell in row[:1])


def _find_header(rows: list[list[str]], first: int, shape: _Shape) -> tuple[list[str], int]:
    """The column names, and whether a line was used for them."""
    above = [row for row in rows[max(0, first - LOOK_BACK) : first] if "".join(row).strip(" -=_|")]
    plain = [row for row in above if not is_comment(row) and not _numbers_columns(row)]
    # A line of remarks on a few columns may stand between the names and the data.
    has_remarks = len(plain) > 1 and not plain[-1][0].strip() and not shape.is_header(plain[-1])
    nearest = plain[-HEADER_ROWS - has_remarks : len(plain) - has_remarks][::-1]
    candidates = list(takewhile(shape.is_header, nearest))
    if not candidates and above and is_comment(above[-1]):
        # numpy.savetxt writes its header as a comment.
        row = [above[-1][0].lstrip(" #/%"), *above[-1][1:]]
        row = row[1:] if not row[0] and len(row) > shape.width else row
        candidates = [row] if len(row) == shape.width else []
    if not candidates and plain and shape.columns == [0] and len(plain[-1]) == shape.width > 1:
        # pandas writes no name above its index, which is the only number beside a text column.
        candidates = [plain[-1]] if all(cell.strip() for cell in plain[-1][1:]) else []
    if not candidates:
        return [], 0

    def priority(row: list[str]) -> tuple[bool, bool, int, int]:
        cells = [tidy(cell) for cell in row if cell.strip()]
        is_units = all(x[0] in "([" or len(x) < SHORTEST_NAME or "/" in x for x in cells)
        fits = len(row) <= shape.width or not "".join(row[shape.width :]).strip()
        return fits, not is_units, max(map(time_name_rank, cells), default=0), len(set(cells))

    names = max(candidates, key=priority)
    filled = [cell.strip() for cell in names if cell.strip()]
    if len(set(filled)) < len(filled) and names in nearest[:-1]:
        # Repeated names are the second halves of longer ones, which begin on the line above.
        starts = nearest[nearest.index(names) + 1]
        if sum(bool(cell.strip()) for cell in starts) > 1:
            names = [" ".join(pair) for pair in zip_longest(starts, names, fillvalue="")]
    return [" ".join(tidy(cell).split()) for cell in names], 1


def _is_default_header(rows: list[list[str]]) -> bool:
    """Columns numbered from 0 or 1. pandas starts with an empty cell if it writes its index."""
    if len(rows) < MIN_DEFAULT_HEADER_ROWS:
        return False
    head, numbered = rows[0], [str(number) for number in range(len(rows[0]))]
    if head == ["", *numbered[:-1]]:
        return len(head) > 1
    if len(head) >= MIN_NUMBERED_COLUMNS and _counts_up(head) and not _counts_up(rows[1]):
        return head[0] in ("0", "1")
    fractions = all("." in cell for row in rows[1:] for cell in row[1:] if cell)
    return len(head) > 1 and head == numbered and fractions and "." in rows[1][0]


def _counts_up(row: list[str]) -> bool:
    is_whole = all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in row)
    return is_whole and all(int(b) - int(a) == 1 for a, b in pairwise(row))
