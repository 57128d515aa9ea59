"""The sequential test as a stream runs it: learned from a segment's rows, until it is due again."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from segflow.streaming.rows.spikes import without_spikes
from segflow.streaming.rows.window import Rows, Window
from segflow.streaming.sequential.course import Course
from segflow.streaming.sequential.in_control import InControl
from segflow.streaming.sequential.shiryaev_roberts import ShiryaevRoberts

# On correlated noise the test is believed from this many rows. Fewer understate the correlation, or
# are a smooth part of a longer pattern.
LONG_ROWS = 600
# A suspicion that the model has rejected comes up again once its evidence is this much stronger.
RISE = 3.0
# Where the test is not trusted, R means little, so log R must be this times its record.
RECORD_MARGIN = 1.5


@dataclass(frozen=True, eq=False)
class Lesson:
    """All that a `Guard` needs beside the rows: it learns from `first` up to `end`."""

    first: int
    end: int
    expires: int
    course: Course | None


class Suspicion(NamedTuple):
    """The test's likeliest change."""

    row: int
    channel: int
    words: str
    statistic: float


class Guard:
    """It starts from a lesson, and catches up with any later rows of the window.

    Attributes:
        is_trusted: Whether the test's assumptions hold, so that its rate of false alarms does.
        bar: The statistic at which the model is asked.
    """

    def __init__(self, lesson: Lesson, window: Window, threshold: float) -> None:
        self.lesson, self._window = lesson, window
        rows, count = window.since(lesson.first), lesson.end - lesson.first
        normal = InControl.fit(without_spikes(rows[:count]), lesson.course)
        self._test = test = ShiryaevRoberts(normal, rows[:count], lesson.expires - lesson.end)
        self._is_white = not normal.order
        self.has_independent_errors = test.has_independent_errors()
        self.is_trusted = self.has_independent_errors and (self._is_white or count >= LONG_ROWS)
        self.bar = max(threshold, RISE * test.statistic)
        if not self.is_trusted:
            with np.errstate(over="ignore"):
                self.bar = max(self.bar, np.power(test.record(rows[:count]), RECORD_MARGIN))
        test.add(rows[count:], np.inf, len(rows))

    @property
    def is_plain(self) -> bool:
        """Whether the rows are white noise about a constant, of which a model could say no more."""
        return self.is_trusted and self._is_white and self.lesson.course is None

    def take(self, rows: Rows, untested: int) -> tuple[int, bool]:
        """How many of the rows it took, and whether it stopped since the model must be asked."""
        course, is_past_horizon = self.lesson.course, False
        if course is not None and rows.times[-1] > course.times[-1]:
            rows = rows[: rows.times.searchsorted(course.times[-1], "right") + 1]
            is_past_horizon = True
        taken, highest = self._test.add(rows, self.bar, untested)
        return taken, is_past_horizon or highest >= self.bar

    def suspicion(self, bar: float) -> Suspicion | None:
        """None unless the statistic has reached `bar`."""
        if (statistic := self._test.statistic) < bar:
            return None
        channel, lag, words = self._test.likeliest_change()
        values = self._window.since(self.lesson.first).values[:, channel]
        row = self.lesson.first + int(np.flatnonzero(~np.isnan(values))[-lag])
        return Suspicion(row, channel, words, statistic)
