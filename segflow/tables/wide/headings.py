"""Column headings that are times: 1990, 1990 [YR1990], gdp_1990, 1/22/20, Jan, week 3."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from segflow.tables.cells import TOO_LONG, YEAR, is_data, is_date, is_missing, tidy
from segflow.tables.names import calendar_part, month_number, time_name_rank
from segflow.tables.time_parts import PARTS, part_number

Kind = Literal["year", "date", "clock", "month", "quarter", "number"]
# Two columns are as likely to be "before" and "after".
MIN_TIMES = 3
# Fewer numbers than this may rise by chance, or rise evenly because they number channels.
LEAST_RISING, LEAST_EVEN = 8, 5
TIME_UNITS = frozenset({"ms", "s", "sec", "min", "h", "hr", "hrs", "d", "wk", "mo", "y", "yr"})
TIME_PREFIXES = frozenset({"t", "d", "h", "w", "wk", "min", "visit", "wave", "round", "tp", "fy"})
# What R, Stata and some publishers put before a heading that would start with a digit.
_LEAD = re.compile(r"(?i)^(?:x|y|yr|fy|year|_)[ _]?(?=\d{4}|\d\d?\.\d\d?\.)")
_GLUE = " _.-:/"
_DATED = re.compile(r"(\D*?)(\d[\d_./-]*\d(?:[ _]?[QMW]\d\d?)?)")
_YEAR = re.compile(rf"(.*\D|)({YEAR})(?:\.0)?((?![.,]?\d).*)")
_NUMBERED = re.compile(r"(\D*?)(-?\d+(?:[.,]\d+)?) ?(\D*)")


@dataclass(frozen=True)
class Heading:
    """`time` is spelled as a cell of a time column. The rest may name what was measured."""

    kind: Kind
    time: str
    written: str
    prefix: str = ""
    suffix: str = ""

    @property
    def variable(self) -> str:
        return f"{self.prefix} {self.suffix}".strip()

    @property
    def rank(self) -> float:
        """For times in digits, a number that rises with them."""
        return float(self.time.replace("-", "") if self.kind == "date" else self.time)

    @property
    def names_time(self) -> bool:
        """Whether a number says by its words that it is a time."""
        is_named = self.prefix.lower() in TIME_PREFIXES and self.prefix != "T"
        return is_named or self.suffix.lower() in TIME_UNITS or time_name_rank(self.variable) > 0


def read_heading(cell: str) -> Heading | None:
    written = cell.strip()
    text = re.sub(r" ?\[YR\w+\]$| 00:00:00(\+00:00)?$", "", tidy(cell))
    text = _LEAD.sub("", text)
    if not text or len(text) > TOO_LONG:
        return None
    for part in ("month", "quarter"):
        if not is_data(text) and 1 <= (number := part_number(text, part)) <= PARTS[part][2]:
            return Heading(part, str(number), written)
    if (found := _YEAR.fullmatch(text)) and (
        month := month_number((found[1] + found[3]).strip(_GLUE))
    ):
        return Heading("date", f"{found[2]}-{month:02d}", written)
    if _is_date(bare := re.sub(r"\*+$| ?\([A-Za-z.]+\)$", "", text)):
        return Heading("clock" if re.match(r"\d+:", bare) else "date", bare, written)
    # R and Stata replace the marks in a date.
    if (found := _DATED.fullmatch(text)) and _is_date(date := _unmangled(found[2])):
        return Heading("date", date, written, found[1].strip(_GLUE))
    if found := _YEAR.fullmatch(text):
        return Heading("year", found[2], written, found[1].strip(_GLUE), found[3].strip(_GLUE))
    if found := _NUMBERED.fullmatch(text):
        digits = found[2].lstrip("-") if found[1] else found[2]
        prefix, suffix = found[1].strip(_GLUE), found[3].strip(_GLUE)
        return Heading("number", digits.replace(",", "."), written, prefix, suffix)
    return None


def read_headings(row: list[str], above: list[str]) -> dict[int, Heading]:
    """The row's times by column: those of its commonest kind, for variables that have several."""
    found = {n: heading for n, cell in enumerate(row) if (heading := read_heading(cell))}
    found = under_years(row, above) or found
    kinds = Counter(heading.kind for heading in found.values())
    if not kinds:
        return {}
    ((kind, _),) = kinds.most_common(1)
    found = {n: heading for n, heading in found.items() if heading.kind == kind}
    if _repeats(found) and (groups := _spread(above, found)) and not any(map(is_data, groups)):
        found = {n: replace(x, prefix=y) for (n, x), y in zip(found.items(), groups, strict=True)}
    is_twelve = [x.written for x in found.values()] == [str(n + 1) for n in range(12)]
    if is_twelve and "year" in map(calendar_part, row):
        return {n: replace(heading, kind="month") for n, heading in found.items()}
    if kind == "year":
        # A suffix such as "(est.)" marks some years. One that names a variable comes with each.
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
    elif not is_ordered(headings):
        is_likely = False
    elif first.kind == "year" or first.variable:
        is_likely = first.kind == "year" or first.names_time
    elif below is None:
        # Channels are numbered from 0 or 1.
        ranks = [heading.rank for heading in headings.values()]
        is_likely = ranks[0] not in (0, 1) or ranks[-1] - ranks[0] != len(ranks) - 1
    else:
        is_alone = len(headings) >= LEAST_RISING and not is_ordered(read_headings(below, []))
        is_likely = is_alone or is_even(headings)
    return [heading.written for heading in headings.values()] if is_likely else []


def is_even(headings: dict[int, Heading]) -> bool:
    return len(set(np.diff([x.rank for x in headings.values()]).round(9))) == 1


def is_ordered(headings: dict[int, Heading]) -> bool:
    """Whether numbers or years only rise or only fall, for each variable."""
    times = defaultdict(list)
    for heading in headings.values():
        times[heading.variable].append(heading.rank)
    return all(abs(np.sign(np.diff(own)).sum()) == len(own) - 1 for own in times.values())


def _is_date(text: str) -> bool:
    return is_date(text) or re.fullmatch(rf"{YEAR}(0[1-9]|1[0-2])([0-3]\d)?", text) is not None


def _unmangled(date: str) -> str:
    if re.fullmatch(r"\d{4}[._](?!0[1-9]$|1[0-2]$)\d+|\d\d?[._]\d{4}", date):
        return ""  # a number, pandas' second column of one name, or the end of "co2_1990"
    return re.sub(r"[._]", "-", re.sub(r"_(?=[QMW])", "", date))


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
