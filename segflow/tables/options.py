"""What a user can say to settle an ambiguous file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

# What --time or --series may say in place of a column.
NONE, ACROSS = "none", "across"
# What a column of numbers can be, other than the time or a channel.
ROLES = ("inputs", "errors", "trials")

T = TypeVar("T")


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line flag of the same name. None leaves the choice to segflow."""

    time: str | None = None
    series: str | None = None
    segment: str | None = None
    columns: Sequence[str] | None = None
    inputs: Sequence[str] = ()
    errors: Sequence[str] = ()
    trials: Sequence[str] = ()
    where: Sequence[str] = ()
    missing: Sequence[str] = ()
    keep_codes: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def roles(self, find: Callable[[str, str], T]) -> dict[str, list[T]]:
        """For each of ROLES, what `find` gives for each of its names, and its flag."""
        return {role: [find(name, f"--{role}") for name in getattr(self, role)] for role in ROLES}
