"""A file's bytes, and the formats that are not plain text."""

import datetime
import io
import sys
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.data.input_series import MAX_CHANNELS, MAX_ROWS

# A file is held in memory with a string for every cell, which takes many times its size.
MAX_BYTES = 256 * 2**20
MAX_CELLS = 30_000_000
# A small workbook can unpack to any size. Its XML is wordier than CSV, so it gets more room.
MAX_UNPACKED_BYTES = 2 * MAX_BYTES
# Room for titles, comments and footers around the rows.
MAX_LINES = MAX_ROWS + 1000
# Room for the time, labels and notes beside the channels.
MAX_COLUMNS = MAX_CHANNELS + 24
UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF",
    b"\x89PNG": "an image",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB": "a MATLAB file",
    b"\x80\x04\x95": "a pickle, which segflow never opens",
    b"\x80\x05\x95": "a pickle, which segflow never opens",
}


def read_bytes(path: str) -> bytes:
    """`-` is standard input."""
    too_big = SegflowError("It is past the limit of 256 MB. Split it or drop unused columns.")
    try:
        if path == "-":
            content = sys.stdin.buffer.read(MAX_BYTES + 1)
        elif Path(path).stat().st_size > MAX_BYTES:
            raise too_big
        else:
            with open(path, "rb") as file:
                content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SegflowError(f"{error.strerror}. Give the path of a readable file.") from error
    if len(content) > MAX_BYTES:
        raise too_big
    if not content.strip():
        raise SegflowError("The file is empty. Export the table again.")
    for signature, kind in UNREADABLE.items():
        if content.startswith(signature):
            raise SegflowError(f"It is {kind}. Save the table as CSV, xlsx, Parquet or npy.")
    return content


def check_shape(rows: int, columns: int) -> None:
    if rows > MAX_LINES:
        raise SegflowError(f"{rows:,} rows are past the limit of {MAX_ROWS:,}. Split the file.")
    if columns > MAX_COLUMNS:
        raise SegflowError(
            f"{columns:,} columns are past the limit of {MAX_CHANNELS:,} channels. Rows must be "
            "times and columns channels: transpose the table, or drop columns."
        )
    if rows * columns > MAX_CELLS:
        raise SegflowError(f"It is past the limit of {MAX_CELLS:,} cells. Split the file.")


def read_npy(content: bytes) -> pd.DataFrame:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise SegflowError(
            "It is damaged, or holds Python objects, which segflow never unpickles. "
            "Save an array of numbers with numpy.save."
        ) from error
    if array.ndim not in (1, 2) or array.dtype.kind == "c":
        raise SegflowError(
            f"The array is {array.dtype} of shape {array.shape}. "
            "Save real numbers of shape (rows,) or (rows, channels)."
        )
    check_shape(len(array), array.shape[1] if array.ndim == 2 else 1)
    frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("=")))
    return frame if array.dtype.names else frame.set_axis([""] * frame.shape[1], axis=1)


def read_parquet(content: bytes) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_shape(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise SegflowError("The Parquet file is damaged. Export it again.") from error
    is_row_number = frame.index.name is None and frame.index.dtype.kind == "i"
    return frame.reset_index(drop=is_row_number, allow_duplicates=True)


def read_sheets(content: bytes, sheet: str | None) -> dict[str, list[list[str]]]:
    """The cells of each visible sheet, or of the named one, as text."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise SegflowError("The workbook unpacks past 512 MB. Save the sheet as CSV.")
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions that it skips; no value depends on them.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            names = [page.title for page in book.worksheets if page.sheet_state == "visible"]
            if sheet is not None and sheet not in book.sheetnames:
                raise SegflowError(f"There is no sheet {sheet!r}. Give --sheet one of {names}.")
            return {name: _sheet_cells(book[name]) for name in ([sheet] if sheet else names)}
    except SegflowError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise SegflowError(
            "It is a zip file, but no readable xlsx workbook. Save the table as xlsx or CSV."
        ) from error


def _sheet_cells(sheet: Any) -> list[list[str]]:
    # The stored dimensions are often wrong.
    sheet.reset_dimensions()
    rows = []
    for cells in sheet.iter_rows(values_only=True):
        row = [_cell_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        check_shape(len(rows), len(row))
    return rows


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)
