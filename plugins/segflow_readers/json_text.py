"""JSON and JSON Lines."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

import segflow
from segflow import SegflowError
from segflow_readers.arrays.table import table_of
from segflow_readers.common import EXAMPLE, too_deep
from segflow_readers.json_arrays import JsonArrays

# About what Python takes for each list or object, however few letters spell it.
CONTAINER_BYTES = 100
# Around a document there may be comments, or the fences of a Markdown block.
BETWEEN = re.compile(r"\s*(?:(?://|#|```).*\s*)*+")


class Json(segflow.Reader):
    """JSON or JSON Lines: records, columns or any of pandas' orients, also inside a wrapper."""

    def read(self, content: bytes, request: segflow.ReadRequest) -> pd.DataFrame:
        containers = content.count(b"[") + content.count(b"{")
        request.check_size(cells=content.count(b","), unpacked_bytes=CONTAINER_BYTES * containers)
        request.check_size(cells=content.count(b"\n"))
        try:
            documents = list(_documents(_decode(content)))
            arrays = JsonArrays(request).of(documents[0] if len(documents) == 1 else documents)
        except RecursionError as error:
            raise too_deep() from error
        except SegflowError:
            raise
        except ValueError as error:
            raise SegflowError(
                f"It is not valid JSON ({error}). Correct or remove that."
            ) from error
        return table_of(arrays, request, "JSON")

    def example(self) -> bytes:
        return pd.DataFrame(EXAMPLE).to_json(orient="records").encode()


def _decode(content: bytes) -> str:
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        # Against the standard, but usual from Windows. It can only spoil a name.
        return content.decode("cp1252", errors="replace")


def _documents(text: str) -> Iterator[Any]:
    """One after another, so a record of JSON Lines may also span lines."""
    decoder, end = json.JSONDecoder(), 0
    while (start := BETWEEN.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        document, end = decoder.raw_decode(text, start)
        yield document
