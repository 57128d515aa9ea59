"""Dates with no year, such as 22-Jan, which is how a spreadsheet shows and exports them."""

import pandas as pd

from segflow.common.errors import SegflowError
from segflow.tables.parsing.cells import DAY_THEN_MONTH, FIRST_ROWS, MAJORITY
from segflow.tables.parsing.names import month_number

MONTH_THEN_NUMBER = r"^(?P<month>[A-Za-z]{3,9})\.?[- /](?P<day>\d{1,2})$"
# A step of over this share of a day or a year, either way, passes midnight or New Year.
WRAPPING_STEP = 0.75
LEAP_YEAR, COMMON_YEAR = 2000, 2001


def months_and_days(cells: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """None if these are no such dates."""
    filled = cells[cells != ""]
    if filled.head(FIRST_ROWS).str.fullmatch(DAY_THEN_MONTH).mean() > MAJORITY:
        return _numbers(cells.str.extract(r"^(?P<day>\d+)\W*(?P<month>\w+)\.?$"))
    is_month_first = filled.head(FIRST_ROWS).str.fullmatch(MONTH_THEN_NUMBER).mean() > MAJORITY
    if is_month_first and _count_days(filled):
        return _numbers(cells.str.extract(MONTH_THEN_NUMBER))
    return None


def since_new_year(name: str, example: str, months: pd.Series, days: pd.Series) -> pd.Index:
    year = LEAP_YEAR if ((months == 2) & (days == 29)).any() else COMMON_YEAR
    dates = pd.to_datetime({"year": year, "month": months, "day": days}, errors="coerce")
    start = pd.Timestamp(year, 1, 1)
    length = pd.Timestamp(year + 1, 1, 1) - start
    durations = unwrapped(dates - start, length)
    if durations.max() - durations.min() >= length:
        raise SegflowError(
            f"In column {name!r}, dates such as {example} have no year, and seem to run "
            "over more than one. Write them as 2021-04-30, or add a column named year."
        )
    return pd.TimedeltaIndex(durations)


def unwrapped(durations: pd.Series, period: pd.Timedelta) -> pd.Series:
    """Running on where they start over, as a clock does at midnight."""
    turns = (durations.ffill().diff() / period / (2 * WRAPPING_STEP)).round()
    return durations - turns.fillna(0).cumsum() * period


def _count_days(cells: pd.Series) -> bool:
    """Whether Jan-22 is a day, and no month of 2022."""
    parts = cells[cells != cells.shift(fill_value="")].str.extract(MONTH_THEN_NUMBER).dropna()
    months, numbers = _numbers(parts)
    if not numbers.between(1, 31).all():
        return False
    if (parts["day"].str.len() == 1).any():
        return True
    turns = (months.diff() % 12).loc[lambda steps: steps > 0]
    if turns.empty:
        # Within one month, a hyphen suggests a year: spreadsheets write January 2022 as Jan-22.
        return not cells.str.contains("-").any()
    # Between rows, a day of the month usually changes, whereas a year seldom does.
    are_adjacent = turns.isin((1, 11)).mean() > MAJORITY
    return bool(are_adjacent and (numbers.diff().iloc[1:] != 0).mean() > MAJORITY)


def _numbers(parts: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    months = parts["month"].map(month_number, na_action="ignore")
    return months.astype(float), parts["day"].astype(float)
