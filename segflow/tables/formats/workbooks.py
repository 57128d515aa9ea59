"""The cells of xlsx, xls and ods workbooks, as text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from segflow.common.errors import SegflowError
from segflow.tables.formats.marks import without_marks
from segflow.tables.formats.source import check_shape
from segflow.tables.parsing.dates import spell_duration

# Each sheet's name, whether it is visible, and a function that gives its rows of cells.
Sheets = Iterator[tuple[str, bool, Callable[[], Iterable[Iterable[Any]]]]]
# The size limit for loading a sheet whole, at an object per cell. Only then does openpyxl keep a
# superscript footnote marker apart from a cell's own text.
MAX_LOADED_BYTES = 64 * 2**20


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
        return without_marks(zip(map(str, cell), (x == "superscript" for x in styles), strict=True))
    return "" if cell is None else str(cell)


def _xlsx(content: bytes) -> Sheets:
    import openpyxl

    is_streamed = not _has_marks_in_cells(content)
    options = {"read_only": is_streamed, "data_only": True, "rich_text": True}
    for page in openpyxl.load_workbook(io.BytesIO(content), **options).worksheets:
        if is_streamed:
            page.reset_dimensions()  # the stored ones are often wrong
        else:
            check_shape(page.max_row, page.max_column)
        yield page.title, page.sheet_state == "visible", partial(page.iter_rows, values_only=True)


def _has_marks_in_cells(content: bytes) -> bool:
    """Excel keeps text in a table of its own. Other programs write it into the sheet."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = [item for item in archive.infolist() if "worksheets/" in item.filename]
        is_small = sum(item.file_size for item in sheets) <= MAX_LOADED_BYTES
        return is_small and any(b'"superscript"' in archive.read(item) for item in sheets)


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

    def rows(page: Any) -> Iterator[list[Any]]:
        for number, cells in enumerate(page.get_rows()):
            runs = page.rich_text_runlist_map
            yield [value(cell, runs.get((number, place))) for place, cell in enumerate(cells)]

    for page in book.sheets():
        yield page.name, page.visibility == 0, partial(rows, page)


def _ods(content: bytes) -> Sheets:
    from segflow.tables.formats.ods import ods_sheets

    return ods_sheets(content)
