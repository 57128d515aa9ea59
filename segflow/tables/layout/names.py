"""The names of a block's columns: the lines over it, commented or not."""

import re
from collections import Counter
from itertools import takewhile
from statistics import mode

import numpy as np

from segflow.tables.layout.block import Block, Layout
from segflow.tables.layout.shape import DATA, Shape, is_comment, kinds_of
from segflow.tables.parsing.cells import FIRST_ROWS, UNIT, is_date, is_total, tidy
from segflow.tables.parsing.names import ONLY_TIME, time_name_rank

WITH_UNIT = re.compile(rf"\d ?(?:{UNIT})$")
# Cells shorter than this, such as "m" or "kg", may be units in place of names.
SHORTEST_NAME = 3
# The fewest rows for 0, 1, 2 to be names; and columns, unless the values below are all fractions.
MIN_NUMBERED_ROWS, MIN_NUMBERED_COLUMNS = 3, 6


def tall_layout(block: Block, notes: list[str], heading: int | None = None) -> Layout:
    """`heading` is a line that is known to hold the names, though they may be numbers."""
    rows, shape, first = block.rows, block.shape, block.first
    head = _lines_of_names(block)
    opening = rows[first : min(first + FIRST_ROWS, block.last + 1)]
    is_numbered = not head and _numbers_columns(opening)
    if heading is not None and heading not in head:
        head, first = {heading: block.names_in(heading)}, max(first, heading + 1)
    elif is_numbered or _has_own_units(shape, opening):
        head[first], first = rows[first], first + 1
    names, used = _joined(head, shape) if head else ([], [])
    if is_numbered and names[0] != "1":
        names = []  # numbers from 0 are pandas' default
    # Under the names, a line with some data has a bad cell, unless it may be a name and its value.
    is_sure = len(shape.columns) > 2 or any(map(time_name_rank, names))
    under = (n for n in head if is_sure and max(used) < n < first == block.first)
    first = min((n for n in under if _shares_data(shape, rows[n], opening)), default=first)
    if len(names) == shape.width - 1 and all(row[-1].strip() for row in opening if row):
        names = ["", *names]  # R writes no name above its row labels
    # A row of bare delimiters may be a sample with no values; the caller decides.
    least = min(shape.width, 2) if shape.run else 0
    body = [
        n for n in range(first, block.last + 1) if len(rows[n]) >= least or "".join(rows[n]).strip()
    ]
    body = [n for n in body if not is_comment(rows[n]) and not _is_aside(block, n, names)]
    return block.cut(names, used, body, notes)


def _is_aside(block: Block, number: int, names: list[str]) -> bool:
    """A total, or the header again. Where rows have labels, several totals are a series."""
    label = "".join(block.rows[number][:1])
    if 0 in block.shape.columns:
        return is_total(label) or ([label] == names[:1] and label.isalpha())
    return number == block.last and is_total(label) and block.rows[number - 1][:1] != [label]


def _lines_of_names(block: Block) -> dict[int, list[str]]:
    """The nearest line that could name the columns, and the lines that adjoin it from above."""
    shape = block.shape
    comments = [(n, block.names_in(n)) for n in block.head(commented=True)]
    # Most comments are prose, so one must be as wide as the data, or have been set in its columns.
    comments = list(takewhile(lambda x: len(x[1]) == shape.width or "" in x[1][:-1], comments))
    plain = [(n, block.rows[n]) for n in block.head()]
    head: dict[int, list[str]] = {}
    # A line much longer than the rows is a sentence, unless there is no other.
    for number, row in sorted(plain + comments, key=lambda x: any(x[1][shape.width + 1 :])):
        below = head.get(number + 1)
        # Further up, a line with data is a setting, unless the names below it repeat.
        adds = below and (DATA not in kinds_of(shape.cells(row)) or len({*below}) < len(below))
        is_nearest = not head and shape.is_named_by(row) and not _is_setting(block, number)
        if is_nearest or (adds and not any(row[shape.width + 1 :])):
            head[number] = row
    return head


def _is_setting(block: Block, number: int) -> bool:
    """A line with data that is short, or one of several alike. `time,1,2` is neither."""
    kinds = kinds_of(block.rows[number])
    around = [*map(kinds_of, block.rows[max(number - 1, 0) : number + 2])]
    return DATA in kinds and (len(kinds) < block.shape.width or around.count(kinds) > 1)


def _joined(head: dict[int, list[str]], shape: Shape) -> tuple[list[str], list[int]]:
    """The best line, and where it repeats or lacks names, those that tell the columns apart."""

    def priority(number: int) -> tuple[bool, bool, int, int]:
        cells, own = [tidy(x) for x in head[number] if x.strip()], shape.cells(head[number])
        rank = max(map(time_name_rank, cells), default=0)
        is_worded = rank > 0 or DATA not in kinds_of(own)
        is_units = all(x[:1] in "([" or len(x) < SHORTEST_NAME or "/" in x for x in cells)
        is_full = len(own) >= len(shape.columns) - 1
        return is_full and is_worded, rank == ONLY_TIME or not is_units, rank, len(set(cells))

    best = max(head, key=priority)
    names = [name.strip() for name in head[best]]
    counts = Counter(names[n] for n in shape.columns if 0 < n < len(names))
    if "" not in counts and max(counts.values(), default=0) < 2:
        return names, [best]
    parts: dict[int, list[str]] = {}
    for number in sorted(head):
        parts[number] = cells = [
            x.strip() for x in (head[number] + [""] * len(names))[: len(names)]
        ]
        for n in range(1, len(names) if number < best else 0):
            if names[n] and counts[names[n]] > 1:  # a merged cell stands over its first column
                cells[n] = cells[n] or cells[n - 1]
    # A line with one word over all columns, perhaps beside its own label, tells nothing apart.
    parts = {n: x for n, x in parts.items() if n == best or x.count(mode(x)) < len(x) - 1}
    return [" ".join(column).strip() for column in zip(*parts.values(), strict=True)], list(parts)


def _shares_data(shape: Shape, row: list[str], below: list[list[str]]) -> bool:
    has_state = shape.columns == [0] and any(row[1:] == other[1:] != [] for other in below)
    return has_state or DATA in kinds_of(shape.cells(row))


def _has_own_units(shape: Shape, rows: list[list[str]]) -> bool:
    """As the names `10 cm, 20 cm` have, over plain numbers."""
    first, second = map(shape.cells, [*rows, [], []][:2])
    has_units = len(set(first)) > 1 and all(WITH_UNIT.search(x) and not is_date(x) for x in first)
    return has_units and bool(second) and not any(map(WITH_UNIT.search, second))


def _numbers_columns(rows: list[list[str]]) -> bool:
    """Whether the first row counts from 0 or 1. pandas leaves a cell empty over its index."""
    if len(rows) < MIN_NUMBERED_ROWS or len(head := rows[0]) < 2:
        return False
    numbers = [str(number) for number in range(len(head) + 1)]
    if head not in (numbers[:-1], numbers[1:]):
        return head == ["", *numbers[:-2]]
    are_fractions = all("." in cell for row in rows[1:] for cell in row if cell)
    goes_on = all(map(str.isdecimal, rows[1])) and {*np.diff([*map(int, rows[1])])} == {1}
    return are_fractions or (len(head) >= MIN_NUMBERED_COLUMNS and not goes_on)
