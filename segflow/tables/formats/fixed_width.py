"""Text whose columns are aligned, so that a cell's place says which column it is in."""

import re
from bisect import bisect
from collections import Counter
from itertools import pairwise

from segflow.tables.layout.shape import COMMENT_MARKS
from segflow.tables.parsing.cells import is_data

Span = tuple[int, int]
# A column may be blank in most rows, but a cell beside fewer than this share of them is a note.
LEAST_FILLED_SHARE = 0.1
# A title puts more words than this into some column.
MOST_WORDS_IN_A_CELL = 3


def column_spans(lines: list[str]) -> list[Span]:
    """Where each column starts and ends. Empty unless the lines of data have common gaps."""
    rows = list(map(_words, lines))
    least = max(1, LEAST_FILLED_SHARE * len(rows))
    width = max((x for x, count in Counter(map(len, rows)).items() if count > least), default=0)
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    spans = [(min(start for start, _ in x), max(end for _, end in x)) for x in columns]
    return spans if all(left[1] < right[0] for left, right in pairwise(spans)) else []


def cut_at(line: str, spans: list[Span]) -> list[str] | None:
    """The cells by their places, if spaces alone do not give one for each column."""
    words, width = line.strip().lstrip(COMMENT_MARKS).split(), len(spans)
    if len(words) == width or (len(words) > width and is_data(words[width - 1])) or '"' in line:
        return None
    # Stars fill a cell that has no value, right up to its neighbours.
    line = re.sub(r"\*{3,}", lambda stars: " " * len(stars[0]), line.expandtabs())
    cells: dict[int, list[str]] = {}
    for start, end in _words(line):
        # A word belongs to the first column that it overlaps, or else to the nearest.
        column = min(bisect(spans, start, key=lambda span: span[1]), width - 1)
        if column and 0 <= start - spans[column - 1][1] < spans[column][0] - end:
            column -= 1
        cells.setdefault(column, []).append(line[start:end])
    if "  " not in line or not 0 < max(map(len, cells.values()), default=0) <= MOST_WORDS_IN_A_CELL:
        return None
    return [" ".join(cells.get(column, ())) for column in range(max(cells) + 1)]


def _words(line: str) -> list[Span]:
    return [word.span() for word in re.finditer(r"\S+", line.expandtabs())]
