"""An array of a file, as far as it is known before it is unpacked."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

Path = tuple[str, ...]
# As people name a vector of times: t, tout, time_s, Time (ms), timeVec, Timestamps, local_date.
TIME_NAME = re.compile(
    r"(?i)(\w+[_ ])?(time|timestamp|datetime|date|datenum)s?(_?vec(tor)?|[_ ]\W?[a-zµ]{1,7}\W?)?"
    r"|t(s|out|span|_?vec|_[mun]?s|_sec)?|sec(ond)?s"
)
# These go with the series too, but may be only a part of its time.
CALENDAR_NAME = re.compile(r"(?i)(year|month|week|day|hour|minute|epoch|step)s?")
# The most arrays that a message lists.
MAX_LISTED = 20


class Axis(NamedTuple):
    """`name` is empty where the format does not name dimensions."""

    length: int
    name: str = ""
    is_time: bool = False

    def fits(self, other: "Axis") -> bool:
        are_distinct = bool(self.name and other.name) and self.name != other.name
        return self.length == other.length and not are_distinct


@dataclass(frozen=True, eq=False)
class Array:
    """A variable, a dataset or a field.

    Attributes:
        path: The groups or structs that it is in, and then its own name.
        load: Unpacks it, to numbers with NaN for gaps, to dates, or to text.
        unpacked_bytes: What loading it takes.
        is_coordinate: Whether the file says that it gives the times or places along its axis.
        is_ancillary: Whether it only describes another array, as bounds and quality flags do.
        labels: Gives the names of the places along an axis, if the file has any.
        refusal: What it is, if that cannot be read, such as "complex".
    """

    path: Path
    axes: Sequence[Axis] = ()
    load: Callable[[], np.ndarray] = lambda: np.empty(0)
    unpacked_bytes: int = 0
    is_text: bool = False
    is_coordinate: bool = False
    is_ancillary: bool = False
    labels: Callable[[Axis], list[str] | None] = lambda axis: None
    refusal: str = ""

    @classmethod
    def of(cls, path: Path, values: np.ndarray) -> "Array":
        """One that is in memory already."""
        if values.dtype.kind == "c":
            return cls(path, refusal="complex")
        axes = list(map(Axis, values.shape))
        return cls(path, axes, lambda: values, is_text=values.dtype.kind in "OSU")

    @cached_property
    def shape(self) -> list[int]:
        return [axis.length for axis in self.axes]

    @cached_property
    def long_axes(self) -> list[Axis]:
        """Those along which a series could run. One that is said to be time counts, if short."""
        return [axis for axis in self.axes if axis.length > 1 or axis.is_time]

    @cached_property
    def is_vector(self) -> bool:
        return len(self.long_axes) == 1

    @cached_property
    def is_clock(self) -> bool:
        """Whether it may be the time, or a part of it."""
        name = self.path[-1]
        is_named = TIME_NAME.fullmatch(name) or CALENDAR_NAME.fullmatch(name)
        return self.is_vector and bool(
            is_named or (self.is_coordinate and self.long_axes[0].is_time)
        )

    def runs_along(self, axis: Axis) -> bool:
        return any(map(axis.fits, self.long_axes))


def listing(arrays: Sequence[Array], separator: str) -> str:
    def describe(array: Array) -> str:
        shape = "x".join(map(str, array.shape)) or "1"
        return f"{separator.join(array.path)!r} ({array.refusal or shape})"

    more = f" and {len(arrays) - MAX_LISTED:,} more" if len(arrays) > MAX_LISTED else ""
    return ", ".join(map(describe, arrays[:MAX_LISTED])) + more
