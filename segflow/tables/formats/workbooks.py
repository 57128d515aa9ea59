"""The cells of xlsx, xls and ods workbooks, as text. Only those that hold something cost."""

import datetime
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from types import SimpleNamespace
from typing import Any

from segflow.common.errors import SegflowError
from segflow.interfaces.reader import check_shape, check_unpacked
from segflow.tables.formats.marks import without_marks
from segflow.tables.formats.ods import OdsBook
from segflow.tables.parsing.dates import spell_duration

# For each run of equal rows, their numbers from 0, and their cells with the column of each.
Rows = Iterable[tuple[range, Iterable[tuple[int, Any]]]]
# Each sheet's name, whether it is visible, and its rows, which are read only if they are asked for.
Sheets = Iterator[tuple[str, bool, Rows]]
# A wider run of empty columns is closed up to one, so that a far note does not lengthen its row.
MAX_GAP = 100
# Text counts this many times to the limit on unpacking, for the copies that are made of a column.
TEXT_COPIES = 4
# Cells and rows that have only a format. What follows must state its place, since it moves up.
EMPTY_CELLS = re.compile(rb"(?:<c r=[^>]*+(?:(?<=/)>|></c>))+(?=<c r=|</row>)")
EMPTY_ROWS = re.compile(rb"(?:<row r=[^>]*+(?:(?<=/)>|></row>))+(?=<row r=|</sheetData>)")
XML_BLOCK_BYTES = 2**20


def read_sheets(content: bytes, kind: str, sheet: str | None) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet, or of the named one, each up to its last filled cell."""
    try:
        # openpyxl warns about styles and extensions that it skips; no value depends on them.
        with warnings.catch_warnings(action="ignore"):
            found = list({"xlsx": _xlsx, "xls": _xls, "ods": _ods}[kind](content))
            visible = [name for name, is_visible, _ in found if is_visible]
            if sheet is not None and sheet not in (name for name, _, _ in found):
                raise SegflowError(f"There is no sheet {sheet!r}. Give --sheet one of {visible}.")
            wanted = visible if sheet is None else [sheet]
            return dict(_as_text({name: rows for name, _, rows in found if name in wanted}))
    except SegflowError:
        raise
    except Exception as error:  # the libraries let through whatever their parsers raise
        raise SegflowError(
            f"It is no readable {kind} workbook: it may be damaged or have a password. Save the "
            "table again, as xlsx or CSV."
        ) from error


def _as_text(sheets: dict[str, Rows]) -> Iterator[tuple[str, list[list[str]]]]:
    """The limits hold for all the sheets together."""
    cells = letters = 0
    for name, sheet in sheets.items():
        filled = []
        for numbers, values in sheet:
            if texts := {column: text for column, x in values if (text := _cell_text(x))}:
                letters += len(numbers) * sum(map(len, texts.values()))
                check_unpacked(TEXT_COPIES * letters)
                filled.append((numbers, texts))
        used = sorted({column for _, texts in filled for column in texts})
        steps = (b - a if b - a <= MAX_GAP + 1 else 2 for a, b in pairwise([-1, *used]))
        ends = dict(zip(used, accumulate(steps), strict=True))
        height = max((numbers.stop for numbers, _ in filled), default=0)
        cells += height + sum(len(numbers) * ends[max(texts)] for numbers, texts in filled)
        check_shape(height, 0, cells)
        rows: list[list[str]] = [[]] * height
        for numbers, texts in filled:
            row = [""] * ends[max(texts)]
            for column, text in texts.items():
                row[ends[column] - 1] = text
            rows[numbers.start : numbers.stop] = [row.copy() for _ in numbers]
        yield name, rows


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
        return without_marks(zip(map(str, cell), (x == "superscript" for x in styles), strict=True))
    return "" if cell is None else str(cell)


def _xlsx(content: bytes) -> Sheets:
    """By openpyxl's own steps. `load_workbook` pads rows, and fills merges or drops raised text."""
    from openpyxl.reader.excel import ExcelReader, apply_stylesheet
    from openpyxl.worksheet._reader import WorkSheetParser

    book = ExcelReader(io.BytesIO(content), keep_links=False, rich_text=True)
    book.read_manifest()
    book.read_strings()
    book.read_workbook()
    apply_stylesheet(book.archive, book.wb)
    dates = book.wb.epoch, book.wb._date_formats, book.wb._timedelta_formats

    def rows(part: str) -> Rows:
        with book.archive.open(part) as file:
            xml = SimpleNamespace(read=lambda _: _without_empties(file.read(XML_BLOCK_BYTES)))
            for row, cells in WorkSheetParser(xml, book.shared_strings, True, *dates, True).parse():
                yield range(row - 1, row), ((x["column"] - 1, x["value"]) for x in cells)

    for page, link in book.parser.find_sheets():
        if link.target in book.valid_files and "chartsheet" not in link.Type:
            yield page.name, page.state == "visible", rows(link.target)


def _without_empties(xml: bytes) -> bytes:
    """openpyxl takes as long over them as over filled cells. Any that a block cuts are kept."""
    return EMPTY_ROWS.sub(b"", EMPTY_CELLS.sub(b"", xml))


def _xls(content: bytes) -> Sheets:
    import xlrd

    options = {"formatting_info": True, "ragged_rows": True, "logfile": io.StringIO()}
    book = xlrd.open_workbook(file_contents=content, **options)

    def value(cell: Any, runs: list[tuple[int, int]] | None) -> Any:
        if runs:
            runs = [(0, book.xf_list[cell.xf_index].font_index), *runs]
            ends = [*(start for start, _ in runs[1:]), None]
            return without_marks(
                (cell.value[start:end], book.font_list[font].escapement == 1)
                for (start, font), end in zip(runs, ends, strict=True)
            )
        if cell.ctype == xlrd.XL_CELL_DATE:
            layout = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
            if cell.value < 1 or re.search(r"(?i)\[[hms]+\]", layout):
                return datetime.timedelta(milliseconds=round(cell.value * 86_400_000))
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(page: Any) -> Rows:
        for number, cells in enumerate(page.get_rows()):
            runs = page.rich_text_runlist_map
            values = (value(cell, runs.get((number, place))) for place, cell in enumerate(cells))
            yield range(number, number + 1), enumerate(values)

    for page in book.sheets():
        yield page.name, page.visibility == 0, rows(page)


def _ods(content: bytes) -> Sheets:
    book = OdsBook(content)
    return ((name, is_visible, book.rows(name)) for name, is_visible in book.is_visible.items())
