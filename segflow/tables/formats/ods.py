"""OpenDocument sheets, straight from their XML.

A few bytes can repeat a cell a billion times, and the libraries write every repeat out first.
"""

import datetime
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from segflow.interfaces.reader import check_shape
from segflow.tables.formats.marks import without_marks

# Years and months have no fixed length, so a duration that has any stays text.
DURATION = re.compile(r"(-?)P(?:0+Y)?(?:0+M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?")
# Matches a superscript's text position, which is "super" or a positive percentage of font height.
RAISED = re.compile(r"super|[1-9]")
CELLS = ("table:table-cell", "table:covered-table-cell")
SPACES = {"text:p": "\n", "text:line-break": "\n", "text:tab": "\t", "text:s": " "}
# A run of spaces is stored as its length. A longer one than this changes no meaning.
MAX_SPACES = 20


class OdsBook:
    def __init__(self, content: bytes) -> None:
        self.is_visible: dict[str, bool] = {}
        self._sheets: dict[str, list[tuple[range, list[tuple[range, Any]]]]] = defaultdict(list)
        self._sheet = self._style = ""
        self._raised_styles, self._hidden = set[str](), set[str]()
        self._rows = self._columns = range(0)
        # For each open element: its attributes, and whether its text is raised, if it is a cell's.
        self._open: list[tuple[dict[str, str], bool | None]] = [({}, None)]
        self._runs: list[tuple[str, bool]] = []
        self._cells: list[tuple[range, Any]] = []
        self._aside = 0  # the depth within a comment or a drawing, which may have a table too
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.buffer_text = self._text, True
        with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open("content.xml") as file:
            parser.ParseFile(file)

    def rows(self, name: str) -> Iterator[tuple[range, Iterator[tuple[int, Any]]]]:
        sheet = self._sheets[name]
        check_shape(0, 0, sum(len(rows) * len(x) for rows, cells in sheet for x, _ in cells))
        for rows, cells in sheet:
            check_shape(0, cells[-1][0].stop)
            yield rows, ((column, value) for columns, value in cells for column in columns)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._aside or tag.startswith(("office:annotation", "draw:")):
            self._aside += 1
            return
        is_raised = self._open[-1][1]
        if tag in CELLS:
            self._columns = _after(self._columns, attributes.get("table:number-columns-repeated"))
            self._runs, is_raised = [], False
        elif tag == "table:table-row":
            self._rows = _after(self._rows, attributes.get("table:number-rows-repeated"))
            self._columns, self._cells = range(0), []
        elif tag in SPACES:
            self._runs += [(SPACES[tag] * min(int(attributes.get("text:c", 1)), MAX_SPACES), False)]
        elif tag == "text:span" and is_raised is not None:
            is_raised |= attributes.get("text:style-name") in self._raised_styles
        elif tag == "table:table":
            self._sheet, self._rows = attributes.get("table:name", ""), range(0)
            self.is_visible[self._sheet] = attributes.get("table:style-name") not in self._hidden
        elif tag == "style:style":
            self._style = attributes.get("style:name", "")
        elif RAISED.match(attributes.get("style:text-position", "")):
            self._raised_styles.add(self._style)
        elif tag == "style:table-properties" and attributes.get("table:display") == "false":
            self._hidden.add(self._style)
        self._open.append((attributes, is_raised))

    def _text(self, text: str) -> None:
        if not self._aside and (is_raised := self._open[-1][1]) is not None:
            self._runs.append((text, is_raised))

    def _end(self, tag: str) -> None:
        if self._aside:
            self._aside -= 1
            return
        attributes, _ = self._open.pop()
        if tag in CELLS and (value := _value(attributes, self._runs)) != "":
            self._cells.append((self._columns, value))
        elif tag == "table:table-row" and self._cells:
            self._sheets[self._sheet].append((self._rows, self._cells))


def _after(earlier: range, repeats: str | None) -> range:
    return range(earlier.stop, earlier.stop + max(int(repeats or 1), 1))


def _value(attributes: dict[str, str], runs: list[tuple[str, bool]]) -> Any:
    # LibreOffice stores a formula's error as the value 0, or as an empty string.
    if attributes.get("calcext:value-type") == "error":
        return "#N/A"
    if number := attributes.get("office:value"):
        return float(number)
    if date := attributes.get("office:date-value"):
        return date.replace("T", " ").removesuffix(" 00:00:00")
    if found := DURATION.fullmatch(attributes.get("office:time-value", "")):
        days, hours, minutes, seconds = map(float, found.groups("0")[1:])
        duration = datetime.timedelta(days, seconds, minutes=minutes, hours=hours)
        return -duration if found[1] else duration
    if truth := attributes.get("office:boolean-value"):
        return truth.lower() == "true"
    text = attributes.get("office:string-value") or attributes.get("office:time-value")
    return text or without_marks(runs).strip()
