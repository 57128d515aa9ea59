"""What each row is called, in a table whose columns are times."""

import numpy as np
import pandas as pd

from segflow.tables.columns import Column, classify, read_numbers
from segflow.tables.options import ReadOptions
from segflow.tables.parsing.cells import listed
from segflow.tables.parsing.names import INDEX_NAME
from segflow.tables.wide.layout import WideLayout


def label_columns(layout: WideLayout, options: ReadOptions, notes: list[str]) -> list[Column]:
    """The columns that are no times, without the unnamed ones among those, which hold flags."""
    columns, first = [], min(layout.headings)
    for number, name in enumerate(layout.names):
        if number in layout.headings or (number > first and not name):
            continue
        # Eurostat packs the labels into one column, headed "unit,geo\TIME_PERIOD".
        names = name.partition("\\")[0].split(",") if "\\" in name else [name]
        parts = pd.DataFrame(row[number].split(",", len(names) - 1) for row in layout.rows)
        columns += [classify(names[n], number + 1, parts[n], options) for n in parts]
    read_numbers(columns, ",", options, [])
    # Such as totals, a baseline, or years beside quarters.
    numeric = [x for x in columns if x.kind == "number" and not _is_calendar(x, layout)]
    if numeric:
        notes.append(f"took no values from column(s) {listed([x.name for x in numeric])}")
    return columns


def name_rows(layout: WideLayout, columns: list[Column], group: Column | None) -> list[str]:
    """By the cells that tell rows apart: words, or else numbers too, or else the line."""
    first, count = min(layout.headings), len(layout.rows)
    # Rows need different names only within their group, and within a calendar's year or month.
    scopes = [x for x in columns if x is group or _is_calendar(x, layout)]
    # Columns after the times hold totals and notes. Use their text only if none comes before.
    usable = [x for x in columns if x not in scopes and x.position <= first]
    if not any(x.kind == "text" for x in usable):
        usable += [x for x in columns if x not in scopes + usable and x.kind == "text"]
    words = [x for x in usable if x.kind == "text" or (x.kind == "empty" and (x.raw != "").any())]
    varying = [x for x in words if x.raw.nunique() > 1] or words[: count == 1]
    numbers = [x for x in usable if x not in words and x.raw.nunique() > 1]
    numbers.sort(key=lambda x: bool(INDEX_NAME.fullmatch(x.header)) and x.header.lower() != "id")

    def joined(parts: list[pd.Series]) -> tuple[list[str], np.ndarray]:
        rows = zip([""] * count, *parts, strict=True)
        names = [", ".join(dict.fromkeys(filter(None, row))) for row in rows]
        keys = pd.MultiIndex.from_arrays([names, *(x.labels for x in scopes)])
        return names, keys.duplicated(keep=False)

    filled = [column.labels for column in varying]
    choices = [[], [x.raw for x in varying], filled, *([*filled, x.raw] for x in numbers)]
    # A row that is a whole series is always named. Otherwise a name may not be needed.
    for names, is_shared in map(joined, choices if scopes else choices[1:]):
        if not is_shared.any() and (all(names) or not any(names)):
            return names
    names, is_shared = joined(filled)
    for row, line in enumerate(layout.lines if layout.calendar_column is None else ()):
        if is_shared[row] or not names[row]:
            names[row] = f"{names[row]} (line {line})" if names[row] else f"line {line}"
    return names


def _is_calendar(column: Column, layout: WideLayout) -> bool:
    return column.position - 1 == layout.calendar_column
