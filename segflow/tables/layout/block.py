"""The data: the largest block of rows with one shape, whatever stands around it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, islice, takewhile

import numpy as np

from segflow.common.arrays import IntArray
from segflow.common.errors import SegflowError
from segflow.tables.layout.shape import COMMENT_MARKS, DATA, WORD, Shape, is_comment, kinds_of
from segflow.tables.parsing.cells import is_data, tidy

# The most lines of a header, such as groups, names, units and remarks.
HEAD_LINES = 4
# An outer row is no data if its neighbour has over this many times its cells.
STUB_RATIO = 3
# The most rows of the data's own shape that are left out as another table. More may be data.
MOST_STRAY_ROWS = 4
# Beyond the data and this many empty cells, a header holds a note and no name.
FAR_CELLS = 10
# The most empty cells added to short rows, since each takes memory as a filled one does.
MAX_PADDING = 10_000_000


@dataclass(frozen=True)
class Layout:
    """`rows` are the data rows, all as wide as `names`; `lines` says where each stood."""

    names: list[str]
    rows: list[list[str]]
    lines: IntArray


class Block:
    """The rows numbered `first` to `last`. `rows` may be of any lengths, and are not copied."""

    def __init__(self, rows: list[list[str]], lines: Sequence[int]) -> None:
        self.rows, self.lines, self.shape = rows, lines, (shape := Shape(rows))
        content = [n for n, row in enumerate(rows) if _is_content(row) and not is_comment(row)]
        if not shape.run:
            self.first, self.last = _first_of_states(rows, content), content[-1]
            return
        table = self._table_around(content, max(shape.run))
        start = next((k for k, n in enumerate(table) if shape.fits(rows[n])), 0)
        above = takewhile(lambda n: shape.resembles(rows[n]), reversed(table[:start]))
        self.first = min(above, default=table[start])
        self.last = next((n for n in table[::-1] if shape.resembles(rows[n])), self.first)
        # Such as the code for a missing value below the data, or a range of years above it.
        if self.first < self.last and len(rows[self.last]) == 1:
            self.last -= STUB_RATIO < shape.width <= len(rows[self.last - 1])
        if self.first < self.last and not any(shape.is_named_by(rows[n]) for n in self.head()):
            self.first += (
                STUB_RATIO * len(rows[self.first]) < shape.width <= len(rows[self.first + 1])
            )

    def head(self, commented: bool = False) -> list[int]:
        """The lines over the data's columns, nearest first: either comments, or all but those."""
        lines = (
            n
            for n in reversed(range(self.first))
            if _is_content(row := self.rows[n]) and is_comment(row) == commented
            if commented or self.shape.cells(row) or not row[0] or not self.shape.run
            if "".join(row).strip("-=_|" + COMMENT_MARKS)
        )
        return list(islice(lines, HEAD_LINES))

    def names_in(self, number: int) -> list[str]:
        """A line without any comment's mark, which may have been split off as a cell too many."""
        if not is_comment(row := self.rows[number]):
            return row
        first, width = row[0].lstrip(COMMENT_MARKS), self.shape.width
        cells = [first, *row[1:]] if row[1:] or width == 1 else first.split()
        return [x.rstrip(",") for x in (cells[1:] if not first and len(cells) > width else cells)]

    def cut(self, names: list[str], head: list[int], body: list[int], notes: list[str]) -> Layout:
        """The rows of `body`, under the `names` that were read from the lines of `head`."""
        repeats = [self.rows[n] for n in (*self.head(), *head) if n < min(body, default=0)]
        repeats = [row for row in repeats if WORD in kinds_of(row)]
        if not (body := [n for n in body if self.rows[n] not in repeats]):
            raise SegflowError("It has a header but no rows of numbers. Export the table again.")
        for skipped, place in (
            (sum(_is_content(self.rows[n]) for n in {*range(body[0])} - {*head}), "line(s) above"),
            (body[-1] + 1 - body[0] - len(body), "blank, comment, total or header line(s) in"),
            (sum(map(_is_content, self.rows[body[-1] + 1 :])), "line(s) below"),
        ):
            if skipped:
                notes.append(f"skipped {skipped} {place} the data")
        names = [" ".join(tidy(name).split()) for name in names]
        near = (n for n in count(self.shape.width) if not any(names[n : n + FAR_CELLS]))
        del names[_reach(names[: next(near)]) :]
        width = self._width(len(names), body, notes)
        ragged = [names, *(self.rows[n] for n in body)]
        names, *rows = (x if len(x) == width else (x + [""] * width)[:width] for x in ragged)
        return Layout(names, rows, np.asarray(self.lines)[body])

    def _width(self, named: int, body: list[int], notes: list[str]) -> int:
        """Without notes beside a few rows. A stray delimiter, which moves values, is refused."""
        width = max(named, self.shape.width)
        longer = {n: row for n in body if "".join((row := self.rows[n])[width:]).strip()}
        if not named:
            width = max((_reach(x) for x in longer.values() if is_data(x[width])), default=width)
            longer = {n: row for n, row in longer.items() if _reach(row) > width}
        for number, row in longer.items():
            if is_data(row[width]) or (row[width].strip() and width - 1 in self.shape.worded):
                raise SegflowError(
                    f"Line {self.lines[number]} has {len(row)} cells, but the table has {width} "
                    "columns. Quote any cell that holds the delimiter, or give --delimiter."
                )
        if longer:
            notes.append(f"skipped what stands beside the data on {len(longer)} line(s)")
        if sum(max(width - len(self.rows[n]), 0) for n in body) > MAX_PADDING:
            raise SegflowError(f"Few rows fill its {width:,} columns. Drop the unused ones.")
        return width

    def _table_around(self, content: list[int], inside: int) -> list[int]:
        """New names open another table, unless they interrupt the data as bad cells would."""

        def is_sample(number: int) -> bool:
            return len(self.rows[number]) == self.shape.width and self.shape.fits(self.rows[number])

        column, seen, start, end = self.shape.columns[-1], set(), 0, len(self.rows)
        for number in content:
            row = self.rows[number]
            if not "".join(row[column : column + 1])[:1].isalpha() or tuple(row) in seen:
                continue
            kinds = kinds_of(list({*row}))
            if DATA in kinds or kinds.count(WORD) < 2 or not self.shape.is_named_by(row):
                continue
            seen.add(tuple(row))
            beyond = filter(is_sample, range(number) if number < inside else range(number, end))
            if not (is_sample(max(number - 1, 0)) or any(islice(beyond, MOST_STRAY_ROWS, None))):
                start, end = (number, end) if number < inside else (start, min(number, end))
        return [n for n in content if start <= n < end]


def has_numbers(rows: list[list[str]]) -> bool:
    return bool(Shape(rows).run)


def _is_content(row: list[str]) -> bool:
    """Statistics offices number their columns (1), (2), (3), which would pass for -1, -2, -3."""
    text = "".join(row).strip()
    return bool(text) and not text.startswith("(1)(2)(3)")


def _reach(row: list[str]) -> int:
    """Its length without trailing empty cells."""
    return next((n + 1 for n in reversed(range(len(row))) if row[n].strip()), 0)


def _first_of_states(rows: list[list[str]], content: list[int]) -> int:
    """A table with no numbers can only hold states. They recur, where titles and names do not."""
    counts = Counter(cell.strip() for n in content for cell in rows[n] if cell.strip())
    if 2 * sum(count for count in counts.values() if count > 1) <= counts.total():
        raise SegflowError(
            "It has no rows of numbers, nor of a few states that recur. Check the file, or give "
            "--delimiter."
        )
    opening = list(takewhile(lambda n: all(counts[x.strip()] < 2 for x in rows[n]), content))
    # A rare state looks like a name, so the header is the first line of the last opening block.
    return max((n + 1 for n in opening if n - 1 not in opening), default=content[0])
