"""Columns of numbers, with either decimal mark, thousands separators and units."""

import re

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError
from segflow.tables.parsing.cells import CURRENCY, MARKS, UNIT


def _pattern(decimal: str) -> str:
    group = "[,' ]" if decimal == "." else "[.' ]"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{2}})*(?:{group}\d{{3}})+|\d+)"
    mark = re.escape(decimal)
    return rf"[+-]?(?:(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eEdD][+-]?\d+)?|(?i:inf(?:inity)?))"


PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
MAGNITUDES = {"": 1.0, "k": 1e3, "M": 1e6, "B": 1e9}


def bare_numbers(cells: pd.Series, notes: list[str]) -> tuple[pd.Series, FloatArray | float]:
    """Without marks, currencies, a shared unit or accountants' negatives; and factors, for 1.2k."""
    factors: FloatArray | float = 1.0
    if not cells.str.contains(r"[^\d.,eE+-]|-$").any():
        return cells, factors
    if cells.str.contains(rf"\d{MARKS}$").any():
        notes.append("dropped the marks after some numbers")
        cells = cells.str.replace(rf"(\d){MARKS}$", r"\1", regex=True)
    cells = cells.str.replace(rf" ?[{CURRENCY}] ?", "", regex=True)
    is_short = cells.str.fullmatch(r"[\d.,' +-]*\d[kMB]")
    letters = cells.str[-1:].where(is_short, "")
    if letters[cells != ""].nunique() > 1:  # one letter throughout is a unit
        notes.append("took k, M and B after a number for thousands, millions and billions")
        cells, factors = (
            cells.mask(is_short, cells.str[:-1]),
            letters.map(MAGNITUDES).to_numpy(float),
        )
    units = cells.str.extract(rf"^[\d.,' +-]*\d ?({UNIT})$")[0].dropna()
    if len(units) and (units == units.iloc[0]).all() and 2 * len(units) > (cells != "").sum():
        cells = cells.str.removesuffix(units.iloc[0]).str.strip()
    cells = cells.str.replace(r"^\(([\d.,' ]+)\)$", r"-\1", regex=True)
    return cells.str.replace(r"^([\d.,' ]+)-$", r"-\1", regex=True), factors


def evident_decimal(cells: pd.Series) -> str | None:
    """The decimal mark, if some cell can be read only one way."""
    point, comma = (cells.str.fullmatch(PATTERNS[mark]) for mark in ".,")
    only_point, only_comma = (point & ~comma).sum(), (comma & ~point).sum()
    return None if only_point == only_comma == 0 else "." if only_point >= only_comma else ","


def assumed_decimal(name: str, cells: pd.Series, delimiter: str, notes: list[str]) -> str:
    """For a column such as 1.234 or 1,234, which nothing in the table explains."""
    numeric = cells[cells.str.fullmatch(PATTERNS["."])]
    marked = numeric[numeric.str.contains(r"[.,]")]
    if marked.empty or (delimiter in (",", " ") and "." in marked.iloc[0]):
        return "."
    example = marked.iloc[0]
    mark = "," if "," in example else "."
    has_hundreds = numeric.str.fullmatch(r"[+-]?\d{3}").any()
    if delimiter == "," and has_hundreds:
        return "."
    if has_hundreds:
        raise SegflowError(
            f"In column {name!r}, the {mark!r} in {example} could mark decimals or thousands. "
            "Name the decimal mark with --decimal . or --decimal ,"
        )
    decimal = "." if delimiter == "," else mark
    if "," in (mark, decimal) or delimiter == ";":
        role = "decimals" if decimal == mark else "thousands"
        notes.append(f"took the {mark!r} in {example} to mark {role}; --decimal changes that")
    return decimal


def parse_numbers(cells: pd.Series, decimal: str) -> FloatArray:
    """NaN for every cell that is no number."""
    valid = cells.str.fullmatch(PATTERNS[decimal]).to_numpy(dtype=bool)
    plain = cells[valid].str.replace("[,' ]" if decimal == "." else "[.' ]", "", regex=True)
    plain = plain.str.replace(",", ".", regex=False).str.replace("[dD]", "e", regex=True)
    numbers = np.full(len(cells), np.nan)
    numbers[valid] = plain.to_numpy(dtype=object).astype(float)
    return numbers
