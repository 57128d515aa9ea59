"""A column heading that is a time: 1990, 1990 [YR1990], gdp_1990, 1/22/20, Jan, week 3."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np

from segflow.tables.parsing.cells import TOO_LONG, YEAR, is_data, is_date, tidy
from segflow.tables.parsing.names import month_number, time_name_rank
from segflow.tables.roles.time_parts import PARTS, part_number

Kind = Literal["year", "date", "clock", "month", "quarter", "number"]
_UNITS = {
    "ms": 1e-3,
    "s sec second seconds": 1,
    "min mins minute minutes": 60,
    "h hr hrs hour hours": 3600,
    "d day days": 86400,
    "wk week weeks": 7 * 86400,
    "mo month months": 365.25 / 12 * 86400,
    "y yr year years": 365.25 * 86400,
}
SECONDS = {word: length for words, length in _UNITS.items() for word in words.split()}
TIME_PREFIXES = frozenset({"t", "d", "h", "w", "wk", "min", "visit", "wave", "round", "tp", "fy"})
# What R, Stata and some publishers put before a heading that would start with a digit.
_LEAD = re.compile(r"(?i)^(?:x|y|yr|fy|year|_)[ _]?(?=\d{4}|\d\d?\.\d\d?\.)")
_GLUE = " _.-:/'"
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
        is_named = self.prefix.lower() in TIME_PREFIXES
        return is_named or self.suffix.lower() in SECONDS or time_name_rank(self.variable) > 0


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
    # R and Stata replace a date's separators with dots or underscores.
    if (found := _DATED.fullmatch(text)) and _is_date(date := _unmangled(found[2])):
        return Heading("date", date, written, found[1].strip(_GLUE))
    if (found := _YEAR.fullmatch(text)) and found[1] != "-":
        return Heading("year", found[2], written, found[1].strip(_GLUE), found[3].strip(_GLUE))
    if found := _NUMBERED.fullmatch(text):
        digits = found[2].lstrip("-") if found[1] else found[2]
        prefix, suffix = found[1].strip(_GLUE), found[3].strip(_GLUE)
        return Heading("number", digits.replace(",", "."), written, prefix, suffix)
    return None


def count_from_zero(headings: dict[int, Heading]) -> bool:
    """As pandas numbers unnamed channels."""
    return [heading.rank for heading in headings.values()] == list(range(len(headings)))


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
