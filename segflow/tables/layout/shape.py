"""The shape of a table's data: which columns hold numbers or dates in its largest run of rows."""

import re
from collections import Counter
from statistics import mode

from segflow.tables.parsing.cells import is_data, is_missing

BLANK, DATA, WORD = " ", "d", "w"
COMMENT_MARKS = "#%/ "
# Matching cells is slow, so a shape is judged from about this many cells, in at least so many rows.
SAMPLE_CELLS, LEAST_SAMPLE_ROWS = 3000, 50


def is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].lstrip().startswith(("#", "//", "%")) and not is_missing(row[0])


def kinds_of(row: list[str]) -> str:
    """A letter for each cell."""
    return "".join(BLANK if is_missing(x) else DATA if is_data(x) else WORD for x in row)


class Shape:
    """`run` has the kinds of its sampled rows, by their numbers. It is empty if none has data."""

    def __init__(self, rows: list[list[str]]) -> None:
        step = min(sum(map(len, rows)) // SAMPLE_CELLS, len(rows) // LEAST_SAMPLE_ROWS) + 1
        runs: list[dict[int, str]] = [{}]
        previous = ""
        for number in range(0, len(rows), step):
            kinds = "" if is_comment(rows[number]) else kinds_of(rows[number])
            pairs = Counter(zip(previous, kinds, strict=False))
            if 0 < pairs[DATA, WORD] + pairs[WORD, DATA] >= pairs[DATA, DATA]:
                runs.append({})
            if DATA in kinds:
                runs[-1][number] = previous = kinds
        self.run = max(runs, key=lambda run: "".join(run.values()).count(DATA))
        cells = Counter(cell for kinds in self.run.values() for cell in enumerate(kinds))
        data = Counter({n: count for (n, kind), count in cells.items() if kind == DATA})
        most, self.size = max(data.values(), default=0), data.total()
        self.columns = sorted(n for n in data if 2 * data[n] >= most)
        self.worded = {n for n, kind in cells if kind == WORD}
        self.width = mode([len(row) for row in self.run.values() or rows if row] or [0])

    def cells(self, row: list[str]) -> list[str]:
        """What the row has in the data's columns."""
        return [row[n].strip() for n in self.columns if n < len(row) and row[n].strip()]

    def fits(self, row: list[str]) -> bool:
        """With data where the run has it, and words only in its columns of words."""
        kinds = kinds_of(self.cells(row))
        words = {n for n, kind in enumerate(kinds_of(row[: self.width])) if kind == WORD}
        return DATA in kinds and WORD not in kinds and words <= self.worded

    def resembles(self, row: list[str]) -> bool:
        """As data does even with bad cells. A word in place of the first number names a line."""
        kinds = kinds_of(self.cells(row))
        if not (filled := kinds.replace(BLANK, "")):
            return bool(kinds) and len(row) >= min(self.width, 2)
        if 0 in self.columns and kinds_of(row[:1]) == WORD and not re.search(r"\d", row[0]):
            return False
        return filled[0] == DATA or 2 * filled.count(DATA) > len(filled)

    def is_named_by(self, row: list[str]) -> bool:
        """Whether it has a cell over enough of the columns. pandas writes none over its index."""
        filled, wanted = len(self.cells(row)), len(self.columns)
        if len(row) >= self.width and (2 * filled > wanted or not wanted or all(row[1:] or [""])):
            return True
        return filled >= max(1, wanted - 1) and (len(row) > 1 or (wanted == 1 and self.width <= 2))
