"""Which cells of a row are its times."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from segflow.tables.parsing.cells import is_data, is_missing, tidy
from segflow.tables.parsing.names import calendar_part
from segflow.tables.roles.time_parts import PARTS
from segflow.tables.wide.heading import Heading, count_from_zero, is_even, is_ordered, read_heading
from segflow.tables.wide.scales import on_one_scale

# The fewest headings that count as times. Two are as likely to be "before" and "after".
MIN_TIMES = 3
# The fewest rising, or evenly spaced, numbers taken for times. Fewer may be chance or channels.
LEAST_RISING, LEAST_EVEN = 8, 5
# Prefixes that, where rows have no names, number sensors or replicates, not times: T1, Sample 1.
NUMBERS_CHANNELS = re.compile(r"[A-Z]|(?i:sample)")


def read_headings(row: list[str], above: list[str]) -> dict[int, Heading]:
    """The row's times by column: those of its commonest kind, for variables that have several."""
    found = {n: heading for n, cell in enumerate(row) if (heading := read_heading(cell))}
    found = under_years(row, above) or found
    if not found:
        return {}
    found = on_one_scale(found)
    kind = next(iter(found.values())).kind
    if _repeats(found) and (groups := _spread(above, found)) and not any(map(is_data, groups)):
        found = {n: replace(x, prefix=y) for (n, x), y in zip(found.items(), groups, strict=True)}
    is_twelve = sorted(x.written for x in found.values()) == sorted(map(str, range(1, 13)))
    if is_twelve and "year" in map(calendar_part, row):
        return {n: replace(heading, kind="month") for n, heading in found.items()}
    if kind == "year":
        # Ignore suffixes such as "(est.)", unless years then repeat: those suffixes name variables.
        marked = {n: replace(heading, suffix="") for n, heading in found.items()}
        found = found if _repeats(marked) else marked
    counts = Counter(heading.variable for heading in found.values())
    found = {n: x for n, x in found.items() if counts[x.variable] >= MIN_TIMES}
    if len({heading.variable for heading in found.values()}) > 1 and not _share_times(found):
        return {}
    return found


def likely_times(row: list[str], below: list[str] | None = None) -> list[str]:
    """The cells that may well be times, among channels' names, or in a row of data with `below`."""
    headings = read_headings(row, [])
    if len(headings) < LEAST_EVEN:
        return []
    first = next(iter(headings.values()))
    if first.kind not in ("year", "number"):
        is_likely = first.kind in ("date", "clock")
    elif first.kind == "number" and first.variable:
        is_likely = first.names_time and not NUMBERS_CHANNELS.fullmatch(first.variable)
    elif first.kind == "year" or not is_ordered(headings):
        is_likely = is_ordered(headings)
    elif below is None:
        is_likely = not count_from_zero(headings)
    else:
        is_alone = len(headings) >= LEAST_RISING and not is_ordered(read_headings(below, []))
        is_likely = is_alone or is_even(headings)
    return [heading.written for heading in headings.values()] if is_likely else []


def _repeats(headings: dict[int, Heading]) -> bool:
    return len({(x.variable, x.time) for x in headings.values()}) < len(headings)


def _share_times(headings: dict[int, Heading]) -> bool:
    return len({heading.time for heading in headings.values()}) < len(headings)


def _spread(row: list[str], columns: Collection[int]) -> list[str]:
    """The cell over each column, where a merged cell reaches to the next. Empty if one has none."""
    cells, last = [], ""
    for number in range(min(columns), max(columns) + 1):
        last = (tidy(row[number]) if number < len(row) else "") or last
        cells += [last] * (number in columns)
    return cells if all(cells) else []


def under_years(row: list[str], above: list[str]) -> dict[int, Heading] | None:
    """Where each year in the row above spans several columns: its months, or its variables."""
    years = {n: x for n, cell in enumerate(above) if (x := read_heading(cell)) and x.kind == "year"}
    cells = {n: tidy(x) for n, x in enumerate(row) if years and n >= min(years) and x.strip()}
    if not cells or not (over := _spread([x.strip() for x in above], cells)):
        return None
    if 2 * len(set(over)) > len(cells) or any(map(is_missing, cells.values())):
        return None
    numbers = [int(cell) for cell in cells.values() if cell.isascii() and cell.isdigit()]
    is_counted = len(numbers) == len(cells) and min(numbers) == 1 and max(numbers) in (4, 12)
    joined = {}
    for (number, cell), top in zip(cells.items(), map(read_heading, over), strict=True):
        own = read_heading(cell)
        if top is None or top.kind != "year" or (is_data(cell) and not is_counted):
            continue
        written = f"{top.written} {cell}"
        if own and (own.kind in PARTS or is_counted):
            is_quarter = own.kind == "quarter" or (is_counted and max(numbers) == 4)
            month = 3 * int(own.time) - 2 if is_quarter else int(own.time)
            joined[number] = Heading("date", f"{top.time}-{month:02d}", written)
        else:
            joined[number] = replace(top, prefix=cell, suffix="")
    return joined if 2 * len(joined) > len(cells) else None
