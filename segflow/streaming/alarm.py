"""What a stream reports."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Alarm:
    """One change of a `Stream`. Rows count from 0 at the stream's start, missing ones included.

    Attributes:
        row: The first row after the change.
        time: That row's time, of the type that was given; the row itself if there are no times.
        raised_at: The row that raised the alarm.
        confidence: The probability of a change near `row`, when the alarm was raised. NaN if a
            scorer whose scores are not evidence raised it alone.
        what_changed: In the model's words, or else the sequential test's.
    """

    row: int
    time: Any
    raised_at: int
    confidence: float
    what_changed: str
