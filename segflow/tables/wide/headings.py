"""Which cells of a row are its times."""

import re
from collections import Counter
from dataclasses import replace

from segflow.tables.parsing.cells import is_data, is_missing, tidy
from segflow.tables.parsing.names import calendar_part
from segflow.tables.wide.heading import Heading, count_from_zero, is_even, is_ordered, read_heading
from segflow.tables.wide.scales import on_one_scale

# The fewest headings that count as times. Two are as likely to be "before" and "after".
MIN_TIMES = 3
# The fewest rising, or evenly spaced, numbers taken for times. Fewer may be chance or channels.
LEAST_RISING, LEAST_EVEN = 8, 5
# Prefixes that, where rows have no names, number sensors or replicates, not times: T1, Sample 1.
NUMBERS_CHANNELS = re.compile(r"[A-Z]|(?i:sample)")
# Under a year, the numbers to 4 are its quarters, and those to 12 its months.
NUMBERED_PARTS = {frozenset(map(str, range(1, n + 1))): x for n, x in ((4, "Q"), (12, "M"))}


def read_headings(row: list[str], above: list[str]) -> dict[int, Heading]:
    """The row's times by column, with the line above if that completes them."""
    return on_two_lines(row, above) or _on_one_line(row)


def on_two_lines(row: list[str], above: list[str]) -> dict[int, Heading]:
    """Where each cell above spans several: a year its months or variables, or a name its times."""
    over = [*map(tidy, above), *[""] * len(row)]
    for n in range(1, len(over)):
        over[n] = over[n] or over[n - 1]
    pairs = {n: (x, tidy(y)) for n, (x, y) in enumerate(zip(over, row, strict=False)) if x and y}
    years = {n: y for n, (x, y) in pairs.items() if (top := read_heading(x)) and top.kind == "year"}
    if not pairs or 2 * len({x for x, _ in pairs.values()}) > len(pairs):
        return {}
    if not years:
        own = _on_one_line(row)
        named = {n: replace(x, prefix=pairs[n][0]) for n, x in own.items() if n in pairs}
        return named if _repeats(own) and not any(is_data(x.prefix) for x in named.values()) else {}
    letter = NUMBERED_PARTS.get(frozenset(years.values()), "")
    if not letter and any(is_data(cell) or is_missing(cell) for cell in years.values()):
        return {}
    return _on_one_line(
        [f"{pairs[n][0]} {letter}{years[n]}" if n in years else "" for n in range(len(row))]
    )


def _on_one_line(row: list[str]) -> dict[int, Heading]:
    """Those of its commonest kind, for variables that have several."""
    if not (found := {n: heading for n, cell in enumerate(row) if (heading := read_heading(cell))}):
        return {}
    found = on_one_scale(found)
    is_twelve = sorted(x.written for x in found.values()) == sorted(map(str, range(1, 13)))
    if is_twelve and "year" in map(calendar_part, row):
        return {n: replace(heading, kind="month") for n, heading in found.items()}
    if next(iter(found.values())).kind == "year":
        # Ignore suffixes such as "(est.)", unless years then repeat: those suffixes name variables.
        marked = {n: replace(heading, suffix="") for n, heading in found.items()}
        found = found if _repeats(marked) else marked
    counts = Counter(heading.variable for heading in found.values())
    found = {n: x for n, x in found.items() if counts[x.variable] >= MIN_TIMES}
    # Variables share their times. Otherwise these are names that only happen to hold numbers.
    are_shared = len({heading.time for heading in found.values()}) < len(found)
    return found if are_shared or len({x.variable for x in found.values()}) == 1 else {}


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
