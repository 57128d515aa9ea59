"""Numbers, durations and lists as people would say them."""

import math
from collections.abc import Sequence

from segflow import Trajectory
from segflow_bayes.auto.components.periodogram import CALENDAR, DAY
from segflow_bayes.common.signals import Signal

_UNITS = {"year": 365.25 * DAY, "day": DAY, "hour": 3_600.0, "minute": 60.0, "second": 1.0}
# A fitted period within this share of a calendar's goes by its name.
NAMED_WITHIN = 0.02
MAX_NAMED = 3


def number(value: float, unit: float | None = None) -> str:
    """`value`, rounded to the second significant digit of `unit` (by default, value / 10)."""
    unit = abs(value / 10 if unit is None else unit)
    if not (0 < unit < math.inf and math.isfinite(value)):
        return f"{value:.3g}"
    rounded = round(value, 1 - math.floor(math.log10(unit))) + 0.0
    return f"{rounded:,.14g}"


def from_to(before: float, after: float, suffix: str = "") -> str:
    unit = after - before
    return f"{number(before, unit)}{suffix} to {number(after, unit)}{suffix}"


def percents(before: float, after: float) -> str:
    return from_to(100 * before, 100 * after, "%")


def time_unit(trajectory: Trajectory, signal: Signal) -> tuple[str, float]:
    """The unit of time in which slopes are reported, and its length in the signal's median gaps."""
    if not trajectory.is_dated:
        return ("row" if signal.gap == 1 else "unit of time"), 1 / signal.gap
    name = next((k for k, x in reversed(_UNITS.items()) if x >= signal.gap / 2), "year")
    return name, _UNITS[name] / signal.gap


def duration(trajectory: Trajectory, signal: Signal, gaps: float) -> str:
    length = gaps * signal.gap
    if not trajectory.is_dated:
        return f"{number(length)} {'rows' if signal.gap == 1 else 'units of time'}"
    name = next((k for k, x in _UNITS.items() if length >= 2 * x), "second")
    return f"{number(length / _UNITS[name])} {name}s"


def calendar_name(trajectory: Trajectory, signal: Signal, period: float) -> str | None:
    length = period * signal.gap if trajectory.is_dated else math.inf
    return next((k for k, x in CALENDAR.items() if abs(length / x - 1) < NAMED_WITHIN), None)


def cycle_name(trajectory: Trajectory, signal: Signal, period: float) -> str:
    name = calendar_name(trajectory, signal, period)
    if name is None:
        return f"a cycle of {duration(trajectory, signal, period)}"
    return f"{'an' if name == 'hourly' else 'a'} {name} cycle"


def listed(items: Sequence[str]) -> str:
    """The first few, and how many more."""
    if len(items) > MAX_NAMED + 1:
        return f"{', '.join(items[:MAX_NAMED])} and {len(items) - MAX_NAMED} more"
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else items[0]
