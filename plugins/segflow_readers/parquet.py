"""Parquet, whose encodings can store a gigabyte of repeats in a few bytes."""

import io
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import segflow
from segflow import SegflowError
from segflow_readers.common import EXAMPLE, refusing_damage, written

# Text with more bytes than this to a row is a note, and neither a label nor a number.
NOTE_BYTES = 100
# Notes that unpack to more than this are left out.
MAX_NOTES_BYTES = 32 * 2**20
# Text that is stored as differences cannot be measured packed, so it is taken a few rows at a time.
BATCH_ROWS, DIFFERENCE_BATCH_ROWS = 2**20, 64


class Parquet(segflow.Reader):
    """A Parquet table, without its columns of lists and structs."""

    def read(self, content: bytes, request: segflow.ReadRequest) -> pd.DataFrame:
        with refusing_damage("Parquet"):
            file = pq.ParquetFile(io.BytesIO(content))
            request.check_size(file.metadata.num_rows, file.metadata.num_columns)
            names = _flat_columns(file, request)
            names = _within_limits(content, file, names, request)
            is_whole = names == file.schema_arrow.names
            frame = file.read(None if is_whole else names).to_pandas()
        # The index may be a label as well as a time, so it is left to be judged as any column is.
        is_row_number = frame.index.name is None and frame.index.dtype.kind == "i"
        return frame.reset_index(drop=is_row_number, allow_duplicates=True)

    def example(self) -> bytes:
        return written(pd.DataFrame(EXAMPLE).to_parquet)


def _flat_columns(file: pq.ParquetFile, request: segflow.ReadRequest) -> list[str]:
    def is_nested(field: pa.Field) -> bool:
        return pa.types.is_nested(getattr(field.type, "storage_type", field.type))

    nested = [field.name for field in file.schema_arrow if is_nested(field)]
    flat = [field.name for field in file.schema_arrow if not is_nested(field)]
    if wanted := [name for name in nested if not flat or _is_named(name, request)]:
        raise SegflowError(
            f"Column {wanted[0]!r} holds lists or structs. Save their values as plain columns."
        )
    if nested:
        request.notes.append(f"skipped lists or structs in {', '.join(map(repr, nested))}")
    return flat


def _is_named(name: str, request: segflow.ReadRequest) -> bool:
    return name in (*request.columns, *request.others, request.time)


def _within_limits(
    content: bytes, file: pq.ParquetFile, names: list[str], request: segflow.ReadRequest
) -> list[str]:
    """The columns without any long notes. They are refused if they would still unpack too far."""
    chunks = defaultdict(list)
    for group in map(file.metadata.row_group, range(file.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            chunks[chunk.path_in_schema].append(chunk)
    stored = sum(chunk.total_uncompressed_size for name in names for chunk in chunks[name])
    request.check_size(unpacked_bytes=stored)

    rows, total, notes = file.metadata.num_rows, 0, []
    most_of_no_note = max(MAX_NOTES_BYTES, NOTE_BYTES * rows)
    for column in (x for x in file.schema if x.path in names and "BYTE_ARRAY" in x.physical_type):
        size = 0
        for part in _text_sizes(content, file, column, chunks[column.path]):
            size += part
            if size > most_of_no_note and not _is_named(column.path, request):
                notes.append(column.path)
                break
            request.check_size(unpacked_bytes=total + size)
        else:
            total += size
    if notes:
        request.notes.append(f"skipped the long text in {', '.join(map(repr, notes))}")
    return [name for name in names if name not in notes]


def _text_sizes(
    content: bytes, file: pq.ParquetFile, column: Any, chunks: list[Any]
) -> Iterator[int]:
    """The bytes that each batch of a column's rows would take once unpacked."""
    if column.physical_type == "FIXED_LEN_BYTE_ARRAY":
        yield column.length * file.metadata.num_rows
        return
    is_delta = any(name.startswith("DELTA") for chunk in chunks for name in chunk.encodings)
    packed = None if is_delta else [column.path]
    file = pq.ParquetFile(io.BytesIO(content), metadata=file.metadata, read_dictionary=packed)
    rows = DIFFERENCE_BATCH_ROWS if is_delta else BATCH_ROWS
    for batch in file.iter_batches(rows, columns=[column.path]):
        for array in batch.columns:
            if pa.types.is_dictionary(array.type):
                yield pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
            else:
                yield array.nbytes
