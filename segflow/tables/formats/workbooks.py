"""The cells of xlsx, xls and ods workbooks, as text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any
from xml.parsers import expat

from segflow.common.errors import SegflowError
from segflow.tables.dates import spell_duration
from segflow.tables.formats.source import check_shape

# Each sheet's name, whether it is visible, and a function that gives its rows of cells.
Sheets = Iterator[tuple[str, bool, Callable[[], Iterable[Iterable[Any]]]]]
# Raised text after a number or a word is a footnote's mark. After "m" or "km" it is a power.
TAKES_A_FOOTNOTE = re.compile(r"(\d|[^\W\d]{3}|\))\s*$")
ISO_DURATION = re.compile(r"P(?:(\d+)D)?T(\d+)H(\d+)M([\d.]+)S")


def read_sheets(content: bytes, kind: str, sheet: str | None) -> dict[str, list[list[str]]]:
    """The cells of each visible sheet, or of the named one."""
    try:
        # openpyxl warns about styles and extensions that it skips; no value depends on them.
        with warnings.catch_warnings(action="ignore"):
            found = list({"xlsx": _xlsx, "xls": _xls, "ods": _ods}[kind](content))
            visible = [name for name, is_visible, _ in found if is_visible]
            if sheet is not None and sheet not in (name for name, _, _ in found):
                raise SegflowError(f"There is no sheet {sheet!r}. Give --sheet one of {visible}.")
            wanted = visible if sheet is None else [sheet]
            return {name: _as_text(rows()) for name, _, rows in found if name in wanted}
    except SegflowError:
        raise
    except Exception as error:  # the libraries let through whatever their parsers raise
        raise SegflowError(
            f"It is no readable {kind} workbook: it may be damaged or have a password. Save the "
            "table again, as xlsx or CSV."
        ) from error


def _as_text(sheet: Iterable[Iterable[Any]]) -> list[list[str]]:
    rows = []
    for cells in sheet:
        row = [_cell_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        check_shape(len(rows), len(row))
    return rows


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        # xls and ods store a year, like every number, as a float.
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, datetime.timedelta):
        return spell_duration(cell)
    if isinstance(cell, list):  # openpyxl's rich text
        styles = [getattr(getattr(run, "font", None), "vertAlign", None) for run in cell]
        return _without_marks(
            zip(map(str, cell), (x == "superscript" for x in styles), strict=True)
        )
    return "" if cell is None else str(cell)


def _without_marks(runs: Iterable[tuple[str, bool]]) -> str:
    """Runs of text, each with whether it is raised, joined: a mark would turn 1942 into 19428."""
    text = ""
    for run, is_raised in runs:
        text += "" if is_raised and TAKES_A_FOOTNOTE.search(text) else run
    return text


def _xlsx(content: bytes) -> Sheets:
    import openpyxl

    options = {"read_only": True, "data_only": True, "rich_text": True}
    for page in openpyxl.load_workbook(io.BytesIO(content), **options).worksheets:
        page.reset_dimensions()  # the stored ones are often wrong
        yield page.title, page.sheet_state == "visible", partial(page.iter_rows, values_only=True)


def _xls(content: bytes) -> Sheets:
    import xlrd

    options = {"formatting_info": True, "ragged_rows": True, "logfile": io.StringIO()}
    book = xlrd.open_workbook(file_contents=content, **options)

    def value(cell: Any, runs: list[tuple[int, int]] | None) -> Any:
        if runs:
            runs = [(0, book.xf_list[cell.xf_index].font_index), *runs]
            ends = [*(start for start, _ in runs[1:]), None]
            return _without_marks(
                (cell.value[start:end], book.font_list[font].escapement == 1)
                for (start, font), end in zip(runs, ends, strict=True)
            )
        if cell.ctype == xlrd.XL_CELL_DATE:
            layout = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
            if cell.value < 1 or re.search(r"(?i)\[[hms]+\]", layout):
                return datetime.timedelta(milliseconds=round(cell.value * 86_400_000))
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(page: Any) -> Iterator[list[Any]]:
        for number, cells in enumerate(page.get_rows()):
            runs = page.rich_text_runlist_map
            yield [value(cell, runs.get((number, place))) for place, cell in enumerate(cells)]

    for page in book.sheets():
        yield page.name, page.visibility == 0, partial(rows, page)


def _ods(content: bytes) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    _check_ods_extent(content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(name: str) -> Iterator[list[Any]]:
        for cells in book.get_sheet_by_name(name).to_python(skip_empty_area=False):
            yield [_duration(x) if isinstance(x, str) else x for x in cells]

    for page in book.sheets_metadata:
        yield page.name, page.visible == SheetVisibleEnum.Visible, partial(rows, page.name)


def _duration(text: str) -> str | datetime.timedelta:
    """calamine leaves a duration of a day or more as text."""
    if not (found := ISO_DURATION.fullmatch(text)):
        return text
    days, hours, minutes, seconds = map(float, found.groups("0"))
    return datetime.timedelta(days, seconds, minutes=minutes, hours=hours)


def _check_ods_extent(content: bytes) -> None:
    """A few bytes can repeat a cell a billion times, and calamine would abort the process."""
    row = column = last = width = earlier_cells = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, last, width, earlier_cells
        if tag == "table:table":
            row, width, earlier_cells = 0, 0, earlier_cells + last * width
        elif tag == "table:table-row":
            row, column = row + abs(int(attributes.get("table:number-rows-repeated", 1))), 0
        elif tag.endswith("table-cell"):
            column += abs(int(attributes.get("table:number-columns-repeated", 1)))
            # Empty cells are repeated to the sheet's edges, and cost nothing.
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                last, width = row, max(width, column)
                check_shape(row, width, earlier_cells)
        elif tag == "text:s":  # a run of spaces, which takes memory as cells do
            earlier_cells += abs(int(attributes.get("text:c", 1)))
            check_shape(0, 0, earlier_cells)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open("content.xml") as file:
        parser.ParseFile(file)
