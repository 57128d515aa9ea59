"""OpenDocument sheets through calamine, with what it leaves out: limits, marks and durations."""

import datetime
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any
from xml.parsers import expat

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from segflow.tables.formats.marks import without_marks
from segflow.tables.formats.source import check_shape

ISO_DURATION = re.compile(r"P(?:(\d+)D)?T(\d+)H(\d+)M([\d.]+)S")
# Matches a superscript's text position, which is "super" or a positive percentage of font height.
RAISED = re.compile(r"super|[1-9]")


def ods_sheets(content: bytes) -> Iterator[tuple[str, bool, Callable[[], Iterator[list[Any]]]]]:
    scan = _Scan(content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(name: str) -> Iterator[list[Any]]:
        unmarked = scan.unmarked[name]
        for row, cells in enumerate(book.get_sheet_by_name(name).to_python(skip_empty_area=False)):
            yield [
                _duration(unmarked.get((row, column), cell)) if isinstance(cell, str) else cell
                for column, cell in enumerate(cells)
            ]

    for page in book.sheets_metadata:
        yield page.name, page.visible == SheetVisibleEnum.Visible, partial(rows, page.name)


def _duration(text: str) -> str | datetime.timedelta:
    """calamine leaves a duration of a day or more as text."""
    if not (found := ISO_DURATION.fullmatch(text)):
        return text
    days, hours, minutes, seconds = map(float, found.groups("0"))
    return datetime.timedelta(days, seconds, minutes=minutes, hours=hours)


class _Scan:
    """One pass over the XML, before calamine sees it.

    A few bytes can repeat a cell a billion times, and calamine would abort the process. It also
    joins raised text to the rest, so `unmarked` has the text of such cells by sheet and place.
    """

    def __init__(self, content: bytes) -> None:
        self.unmarked: dict[str, dict[tuple[int, int], str]] = defaultdict(dict)
        self._sheet = self._style = ""
        self._raised_styles: set[str] = set()
        self._rows = self._columns = range(0)
        self._height = self._width = self._earlier_cells = 0
        # For each open element, whether its text is raised. None outside a cell's own text.
        self._open: list[bool | None] = [None]
        self._runs: list[tuple[str, bool]] = []
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open("content.xml") as file:
            parser.ParseFile(file)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._measure(tag, attributes)
        is_raised = self._open[-1]
        if tag == "style:style":
            self._style = attributes.get("style:name", "")
        elif RAISED.match(attributes.get("style:text-position", "")):
            self._raised_styles.add(self._style)
        elif tag.endswith("table-cell"):
            is_raised, self._runs = (False if _is_filled(attributes) else None), []
        elif tag == "office:annotation":
            is_raised = None
        elif is_raised is not None and tag == "text:span":
            is_raised |= attributes.get("text:style-name") in self._raised_styles
        elif is_raised is not None and tag in ("text:p", "text:s"):
            self._runs.append((" ", False))
        self._open.append(is_raised)

    def _text(self, text: str) -> None:
        if (is_raised := self._open[-1]) is not None:
            self._runs.append((text, is_raised))

    def _end(self, tag: str) -> None:
        self._open.pop()
        if tag.endswith("table-cell") and any(is_raised for _, is_raised in self._runs):
            places = product(self._rows, self._columns)
            self.unmarked[self._sheet] |= dict.fromkeys(places, without_marks(self._runs).strip())

    def _measure(self, tag: str, attributes: dict[str, str]) -> None:
        def after(earlier: range, key: str) -> range:
            return range(earlier.stop, earlier.stop + abs(int(attributes.get(key, 1))))

        if tag == "table:table":
            self._earlier_cells += self._height * self._width
            self._sheet, self._rows, self._width = attributes.get("table:name", ""), range(0), 0
        elif tag == "table:table-row":
            self._rows, self._columns = after(self._rows, "table:number-rows-repeated"), range(0)
        elif tag.endswith("table-cell"):
            self._columns = after(self._columns, "table:number-columns-repeated")
            # Empty cells are repeated to the sheet's edges, so only filled ones count to the limit.
            if _is_filled(attributes):
                self._height, self._width = self._rows.stop, max(self._width, self._columns.stop)
                check_shape(self._height, self._width, self._earlier_cells)
        elif tag == "text:s":  # a run of spaces, which takes memory as cells do
            self._earlier_cells += abs(int(attributes.get("text:c", 1)))
            check_shape(0, 0, self._earlier_cells)


def _is_filled(attributes: dict[str, str]) -> bool:
    return any(key.startswith("office:") or key == "table:formula" for key in attributes)
