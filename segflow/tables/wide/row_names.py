"""What each row is called, in a table whose columns are times."""

from collections import Counter

import pandas as pd

from segflow.tables.columns import TEXT, Column, classify, read_numbers
from segflow.tables.options import ReadOptions
from segflow.tables.parsing.names import INDEX_NAME
from segflow.tables.wide.layout import WideLayout


def label_columns(layout: WideLayout, options: ReadOptions) -> list[Column]:
    """The columns that are no times, without the unnamed ones among those, which hold flags."""
    columns, first = [], min(layout.headings)
    for number, name in enumerate(layout.names):
        if number in layout.headings or (number > first and not name):
            continue
        cells = pd.Series([row[number] for row in layout.rows], dtype=TEXT)
        # Eurostat packs the labels into one column, headed "unit,geo\TIME_PERIOD".
        names = name.partition("\\")[0].split(",") if "\\" in name else [name]
        parts = (
            cells.str.split(",", n=len(names) - 1, expand=True) if names[1:] else cells.to_frame()
        )
        for own, (_, part) in zip(names, parts.items(), strict=False):
            columns.append(classify(own, number + 1, part, options))
    read_numbers(columns, ",", options, [])
    return columns


def name_rows(layout: WideLayout, columns: list[Column], group: Column | None) -> list[str]:
    """By the cells that tell rows apart: words, or else numbers too, or else the line."""
    first, count = min(layout.headings), len(layout.rows)
    usable = [x for x in columns if x is not group and x.position - 1 != layout.calendar_column]
    # Columns after the times hold totals and notes. Use their text only if none comes before.
    leading = [x for x in usable if x.position <= first]
    trailing = [x for x in usable if x.position > first and x.kind == "text"]
    usable = leading if any(x.kind == "text" for x in leading) else leading + trailing
    words = [x for x in usable if x.kind == "text" or (x.kind == "empty" and (x.raw != "").any())]
    varying = [x for x in words if x.raw.nunique() > 1] or words[: count == 1]
    numbers = [x for x in usable if x not in words and x.raw.nunique() > 1]
    numbers.sort(key=lambda x: bool(INDEX_NAME.fullmatch(x.header)) and x.header.lower() != "id")
    # Rows need different names only within their group, and within a calendar's year or month.
    scopes = [""] * count if group is None else group.labels.tolist()
    if layout.calendar_column is not None:
        scopes = [
            f"{x} {row[layout.calendar_column]}" for x, row in zip(scopes, layout.rows, strict=True)
        ]

    def joined(parts: list[pd.Series]) -> list[str]:
        cells = zip(*(part.tolist() for part in parts), strict=True) if parts else [()] * count
        return [", ".join(dict.fromkeys(filter(None, row))) for row in cells]

    filled = [column.labels for column in varying]
    choices = [[], [x.raw for x in varying], filled, *([*filled, x.raw] for x in numbers)]
    # A row that is a whole series is always named. Otherwise a name may not be needed.
    for names in map(joined, choices[group is None and layout.calendar_column is None :]):
        if len(set(zip(scopes, names, strict=True))) == count and (all(names) or not any(names)):
            return names
    names = joined(filled)
    if layout.calendar_column is not None:
        return names
    counts = Counter(zip(scopes, names, strict=True))
    for row, line in enumerate(layout.lines):
        if not names[row]:
            names[row] = f"line {line}"
        elif counts[scopes[row], names[row]] > 1:
            names[row] += f" (line {line})"
    return names
