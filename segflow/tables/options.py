"""What a user can say to settle an ambiguous file."""

from collections.abc import Sequence
from dataclasses import dataclass

# What --time or --series may say in place of a column.
NONE, ACROSS = "none", "across"


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line flag of the same name. None leaves the choice to segflow."""

    time: str | None = None
    series: str | None = None
    segment: str | None = None
    columns: Sequence[str] | None = None
    inputs: Sequence[str] = ()
    where: Sequence[str] = ()
    missing: Sequence[str] = ()
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
