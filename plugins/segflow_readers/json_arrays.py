"""The arrays in a JSON document, wherever they are nested and whichever way they are laid out."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from segflow import ReadRequest
from segflow_readers.arrays.array import TIME_NAME, Array, Axis, Path
from segflow_readers.common import check_depth

# A key that is a number, a date or a clock time, and so labels a row.
ROW_KEY = re.compile(r"-?\d[-+\d.:/ TZQWe]*")
# The keys under which a table's names, and then its rows, are kept apart.
NAME_KEYS, ROW_KEYS = ("columns", "fields", "header", "headers"), ("data", "values", "rows")
# A name is repeated for all that lies under it, so it is cut at this length.
MAX_NAME = 200
DAY_MS = 86_400_000
# Milliseconds since 1970 for the years 1990 to 2100. Elapsed times seldom start in this range.
RECENT_MS = (631_152_000_000, 4_102_444_800_000)


class JsonArrays:
    def __init__(self, request: ReadRequest) -> None:
        self._request = request
        self._cells = self._count = 0

    def of(self, document: Any) -> list[Array]:
        return [x if x.path else replace(x, path=("value",)) for x in self._find((), document)]

    def _find(self, path: Path, item: Any) -> Iterator[Array]:
        check_depth(len(path))
        if isinstance(item, dict):
            yield from self._in_object(path, item)
        elif isinstance(item, list):
            yield from self._in_list(path, item)
        elif isinstance(item, float | int):
            self._claim(1, 1)
            yield Array.of(path, np.array(item))

    def _in_object(self, path: Path, item: dict[str, Any]) -> Iterator[Array]:
        names: list[Any] = next((item[x] for x in NAME_KEYS if isinstance(item.get(x), list)), [])
        rows: list[Any] = next((item[x] for x in ROW_KEYS if isinstance(item.get(x), list)), [])
        index = item["index"] if isinstance(item.get("index"), list) else None
        values = list(item.values())
        if names and rows and all(isinstance(x, list) and len(x) == len(names) for x in rows):
            yield from self._table(path, zip(names, zip(*rows, strict=True), strict=True), index)
        elif item.keys() == {"name", "index", "data"} and index and len(index) == len(rows):
            yield from self._table(path, [(item["name"] or "value", rows)], index)
        elif _is_by_column(item, is_whole_file=not path):
            keys = list(dict.fromkeys(chain(*values)))
            self._request.check_size(len(keys), len(item))
            columns = ((name, list(map(cells.get, keys))) for name, cells in item.items())
            yield from self._table(path, columns, keys)
        elif (_has_row_keys(item) or (not path and _are_like_records(values))) and not any(
            map(_holds_series, values[:1])
        ):
            yield from self._table(path, self._fields(values).items(), list(item))
        else:
            for key, value in item.items():
                yield from self._find((*path, key[:MAX_NAME]), value)

    def _in_list(self, path: Path, items: list[Any]) -> Iterator[Array]:
        kinds = set(map(type, items)) - {type(None)}
        if not kinds & {list, dict}:
            self._claim(len(items), 1)
            yield self._vector(path, items, Axis(len(items)))
        elif kinds == {dict} and not _holds_series(items[0], len(items)):
            yield from self._table(path, self._fields(items).items())
        elif kinds == {list} and not any(isinstance(x, list | dict) for x in items[-1] or ()):
            yield from self._rows(path, items)
        else:
            for number, item in enumerate(items, start=1):
                yield from self._find((*path, str(number)) if len(items) > 1 else path, item)

    def _rows(self, path: Path, rows: list[Any]) -> Iterator[Array]:
        """A matrix, or a table if its first row is names."""
        header = rows[0] or [None]
        if len({len(row) for row in rows if row is not None}) > 1:
            self._request.check_size(len(rows), max(len(row or ()) for row in rows))
            yield Array(path, refusal="lists of unequal lengths")
        elif len(rows) > 1 and all(isinstance(x, str) and not ROW_KEY.match(x) for x in header):
            self._request.check_size(len(rows), len(header))
            columns = zip(*(row or [None] * len(header) for row in rows[1:]), strict=True)
            yield from self._table(path, zip(header, columns, strict=True))
        else:
            yield self._matrix(path, rows, Axis(len(rows)))

    def _fields(self, records: list[Any]) -> dict[Path, list[Any]]:
        """The cells under each nested key, with None for a record that lacks it."""
        fields: dict[Path, list[Any]] = {}

        def gather(path: Path, row: int, item: Any) -> None:
            if isinstance(item, dict):
                check_depth(len(path))
                for key, value in item.items():
                    gather((*path, key), row, value)
            elif item is not None or len(path) == 1:
                if path not in fields:
                    self._request.check_size(len(records), len(fields) + 1)
                    fields[path] = [None] * len(records)
                fields[path][row] = item

        for row, record in enumerate(records):
            gather((), row, record)
        return fields

    def _table(
        self, path: Path, columns: Iterable[tuple[Any, Any]], index: list[Any] | None = None
    ) -> Iterator[Array]:
        # The name marks these arrays as sharing their rows with each other, and with no others.
        axis = partial(Axis, name=f"rows of {path}")
        if index and list(map(str, index)) != list(map(str, range(len(index)))):
            self._claim(len(index), 1)
            yield self._index((*path, "index"), index, axis(len(index)))
        for name, cells in columns:
            keys = (name or ["value"]) if isinstance(name, tuple) else [_name_of(name)]
            own = (*path, *(key[:MAX_NAME] for key in keys))
            if any(isinstance(x, list) for x in cells):
                yield self._matrix(own, cells, axis(len(cells)))
            else:
                self._claim(len(cells), 1)
                yield self._vector(own, cells, axis(len(cells)))

    def _index(self, path: Path, labels: list[Any], axis: Axis) -> Array:
        """Keys are always text, so those that spell numbers are made numbers again."""
        with suppress(ValueError, TypeError):
            labels = pd.to_numeric(pd.Series(labels, dtype=object)).tolist()
        return replace(self._vector(path, labels, axis), is_coordinate=True)

    def _vector(self, path: Path, cells: Any, axis: Axis) -> Array:
        def load() -> np.ndarray:
            values = pd.Series(cells, dtype=object).infer_objects().to_numpy()
            is_time = bool(path) and (path[-1] == "index" or TIME_NAME.fullmatch(path[-1]))
            if is_time and not re.search(r"(?i)[^a-z][nuµ]s\b", path[-1]) and _is_epoch_ms(values):
                self._request.notes.append(f"took {path[-1]!r} for milliseconds since 1970")
                return values.astype("datetime64[ms]")
            return values

        return Array(path, [axis], load, is_text=not {int, float} & set(map(type, cells)))

    def _matrix(self, path: Path, rows: Any, axis: Axis) -> Array:
        widths = {len(row) if isinstance(row, list) else -1 for row in rows if row is not None}
        if len(widths) > 1:
            return Array(path, refusal="lists of unequal lengths")
        (width,) = widths
        self._claim(len(rows) * width, 1)
        filled = [row or [None] * width for row in rows]
        kinds = set(map(type, chain(*filled)))
        if kinds & {list, dict}:
            return Array(path, refusal="nested lists")
        load = partial(np.array, filled, dtype=object)
        return Array(path, [axis, Axis(width)], load, is_text=not {int, float} & kinds)

    def _claim(self, cells: int, arrays: int) -> None:
        """Gaps are filled in, so the arrays can be far larger than the text."""
        self._cells, self._count = self._cells + cells, self._count + arrays
        self._request.check_size(cells=self._cells)
        self._request.check_size(columns=self._count)


def _name_of(column: Any) -> str:
    return str(column.get("name", column) if isinstance(column, dict) else column)


def _has_row_keys(item: Any) -> bool:
    return isinstance(item, dict) and len(item) > 1 and all(map(ROW_KEY.fullmatch, item))


def _are_like_records(values: list[Any]) -> bool:
    """Whether they are objects of plain values, all with the same keys."""
    if not values or not all(isinstance(x, dict) and x.keys() == values[0].keys() for x in values):
        return False
    return not any(isinstance(x, list | dict) for x in values[0].values())


def _is_by_column(item: dict[str, Any], is_whole_file: bool) -> bool:
    """As {"flow": {"1990": 1, "1991": 2}}. If either level could be the rows, the longer is."""
    columns = list(item.values())
    if not columns or not all(isinstance(x, dict) for x in columns):
        return False
    is_inner, is_outer = all(map(_has_row_keys, columns)), _has_row_keys(item)
    if not (is_inner or (is_whole_file and _are_like_records(columns))):
        return False
    if any(isinstance(x, list | dict) for x in columns[0].values()):
        return False
    return is_inner if is_inner != is_outer else len(columns[0]) > len(item)


def _holds_series(item: Any, rows: int = 0) -> bool:
    """Whether what could be one of so many records has rows of its own, and is thus a series."""
    if isinstance(item, list):
        return any(isinstance(x, list | dict) for x in item[:1])
    if not isinstance(item, dict):
        return False
    lists = {key: x for key, x in item.items() if isinstance(x, list) and len(x) > max(rows, 1)}
    timed = [key for key in item if TIME_NAME.fullmatch(key)]
    if timed:
        return any(key in lists for key in timed) or any(map(_holds_series, lists.values()))
    return any(_holds_series(x) or rows == 1 for x in lists.values()) or bool(
        rows and any(len(x) > 10 * rows for x in lists.values())
    )


def _is_epoch_ms(values: np.ndarray) -> bool:
    """As pandas and JavaScript write dates. Earlier ones are known by falling on whole days."""
    if values.dtype.kind != "i":
        return False
    is_recent = RECENT_MS[0] <= values.min() and values.max() <= RECENT_MS[1]
    return bool(is_recent or (values.any() and not (values % DAY_MS).any()))
