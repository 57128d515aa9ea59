"""One stream's course of events: when the test is learned, and when the model is asked."""

import math
import numbers
import warnings
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from segflow.common.errors import MisfitWarning, SegflowError
from segflow.streaming import doubts
from segflow.streaming.alarm import Alarm
from segflow.streaming.guard import LONG_ROWS, Guard, Lesson, Suspicion
from segflow.streaming.review import Review, Reviewer
from segflow.streaming.rows.schema import Schema
from segflow.streaming.rows.spikes import without_spikes
from segflow.streaming.rows.window import MAX_ROWS, Rows, Window
from segflow.streaming.sequential.in_control import MIN_VALUES
from segflow.streaming.verdict import Pending, Verdict

DEFAULT_RATE = 10_000
# With fewer rows per false alarm, a stream would do little but warm up.
MIN_RATE = 100
# To confirm a trusted test, a change costs log(rows per false alarm) less this: the test sums its
# evidence over a few dozen starts, where the model takes the best one.
LENIENCY = 4.0
# The test is learned again when its segment has grown by this share, and no sooner than MIN_WAIT.
GROWTH, MIN_WAIT = 0.5, 10
# Where the test is not trusted, the model is asked this often, and twice as often at first.
REVIEW_ROWS, FIRST_ROWS = 100, 1000
# For a change in white noise, the model sees this many rows, or this many times the change's age.
PLAIN_ROWS, PLAIN_AGES = 1000, 4
# A course has missed if the test fires within this many rows of it, and the model sees no change.
# Past MAX_MISSES the test backs no change. A young segment's fit is still settling, but in an older
# one the course is dropped: a smoother's, for one, follows the noise.
MISS_ROWS, MAX_MISSES = 32, 3
# The confidence of a trusted test takes one change in this many rows as its prior.
PRIOR_ROWS = 1000


def check_rate(rows_per_false_alarm: Any) -> float:
    rate = rows_per_false_alarm
    if not (isinstance(rate, numbers.Real) and MIN_RATE <= float(rate) < math.inf):
        raise SegflowError(
            f"rows_per_false_alarm is {rate!r}. Give a finite number of rows, {MIN_RATE} or more."
        )
    return float(rate)


@dataclass
class Progress:
    """Rows count from the stream's start. This is stored, so its names are part of a format.

    Attributes:
        changed_at: The last alarm's change, and `raised_at` the row that raised it.
        normal_from: The first row from which the test learns.
        due: The number of rows at which the next review comes, if the test does not fire first.
        hushed_until: The test cannot fire before this many rows.
        misses: See MISS_ROWS. One is forgiven at each other review.
        doubts: The warnings so far, one of each kind.
    """

    changed_at: int = 0
    raised_at: int = 0
    normal_from: int = 0
    due: int = MIN_VALUES
    hushed_until: int = 0
    misses: int = 0
    wants_earlier_segments: bool = True
    pending: Pending = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)


class Monitor:
    """Every decision depends on the rows so far, and none on how they were batched."""

    def __init__(
        self,
        reviewer: Reviewer,
        schema: Schema,
        rate: float,
        window: Window,
        progress: Progress,
        lesson: Lesson | None = None,
    ) -> None:
        self.schema, self.window, self.progress = schema, window, progress
        self._reviewer, self._rate = reviewer, rate  # which is also the test's threshold
        self.guard = None if lesson is None else Guard(lesson, window, self._rate)

    @classmethod
    def starting_with(cls, rows: Rows, schema: Schema, reviewer: Reviewer, rate: float) -> Self:
        """For a stream whose first rows these are. It has not taken them yet."""
        reviewer.check(schema, rows[:1])
        return cls(reviewer, schema, rate, Window(rows[:0]), Progress())

    @property
    def is_warming_up(self) -> bool:
        return self.guard is None or (self._is_young and not self.guard.is_trusted)

    @property
    def _is_young(self) -> bool:
        return self.window.end - self.progress.normal_from < LONG_ROWS

    def extend(self, rows: Rows) -> list[Alarm]:
        alarms, progress, window = [], self.progress, self.window
        while True:
            room = progress.due - window.end
            part, is_stopped = rows if len(rows) <= room else rows[:room], False
            if self.guard is not None:
                taken, is_stopped = self.guard.take(part, progress.hushed_until - window.end - 1)
                part = part[:taken] if is_stopped else part
            window.append(part)
            if is_stopped or window.end == progress.due:
                with warnings.catch_warnings(action="ignore", category=MisfitWarning):
                    alarms += self._reconsider()
            if len(part) == len(rows):
                return alarms
            rows = rows[len(part) :]

    def _reconsider(self) -> list[Alarm]:
        guard = self.guard
        suspicion = None if guard is None else guard.suspicion(guard.bar)
        if guard is None or suspicion is None:
            if (guard := self._learn(None)) is None:
                return []
            # This finds a change among the very rows that it has learned from.
            suspicion = guard.suspicion(self._rate) if guard.is_plain else None
            if guard.is_plain and suspicion is None and not self.progress.pending:
                self.progress.misses = 0
                return []
        alarms: list[Alarm] = []
        try:
            self._consult(guard, suspicion, alarms)
        except Exception as error:  # a user's model may raise anything, and the rows keep coming
            is_harmless = self._is_young and not (suspicion is not None and guard.is_trusted)
            doubts.note_failure(self.progress.doubts, error, is_harmless)
            self._learn(None)
        return alarms

    def _consult(self, guard: Guard, suspicion: Suspicion | None, alarms: list[Alarm]) -> None:
        """Ask the model. `alarms` keeps what is raised, even if the model fails after that."""
        progress, end = self.progress, self.window.end
        is_reliable = guard.lesson.course is None or progress.misses <= MAX_MISSES
        is_backed = suspicion is not None and guard.is_trusted and is_reliable
        review = self._review(guard, suspicion, is_backed)
        verdict = Verdict(review, progress.changed_at, progress.raised_at, self._rate)
        changes, pending = [], progress.pending
        # An untrusted test that breaks its record still counts, if the model explains the rest.
        if suspicion is not None and verdict.cuts and (is_backed or verdict.fits):
            changes = verdict.confirming(suspicion.row)
            if not changes and review.is_pinned(verdict.cuts[-1]) and end < progress.due:
                return  # the next row may place it
        if not is_backed:
            pending = verdict.following(pending)
            # Against a trusted test that has seen nothing, a model that does not fit has no say.
            if not changes and (verdict.fits or review.is_tempered or not guard.is_trusted):
                changes = verdict.lasting(pending)
        alarms += [self._alarm(review, row, suspicion, is_backed) for row in changes]

        if changes:
            doubts.note_codes(progress.doubts, review)
        # Models warn of many a short segment, as a young one or one that has just begun is.
        is_just_begun = is_backed and bool(verdict.cuts)
        if not is_just_begun and (changes or not self._is_young):
            doubts.note_misfit(progress.doubts, review)
        has_missed = suspicion is not None and end - guard.lesson.end <= MISS_ROWS
        progress.misses = min(max(progress.misses + (1 if has_missed else -1), 0), 2 * MAX_MISSES)
        if changes:
            progress.changed_at, progress.raised_at, progress.misses = changes[-1], end - 1, 0
            # The few rows that raised an alarm were picked for being odd, and would bias the test.
            progress.normal_from = end if end - changes[-1] < MIN_VALUES else changes[-1]
        elif suspicion is not None and guard.is_plain and not verdict.cuts:
            # An odd start that is no change would come up again and again, so it is forgotten.
            is_early = suspicion.row - guard.lesson.first < end - suspicion.row
            progress.normal_from = suspicion.row if is_early else progress.normal_from
        was_pending = bool(progress.pending)
        progress.pending = [(row, since) for row, since in pending if row > progress.changed_at]
        if (learned := self._learn(review)) is not None and not self._is_young:
            doubts.note_dependence(progress.doubts, learned)
        if progress.pending and not was_pending:
            progress.due = min(
                progress.due, end + MIN_WAIT if verdict.fits else self._next_review()
            )
        if progress.misses > MAX_MISSES:
            progress.hushed_until = end + MIN_WAIT

    def _review(self, guard: Guard, suspicion: Suspicion | None, is_backed: bool) -> Review:
        progress, end = self.progress, self.window.end
        first = max(end - MAX_ROWS, 0 if progress.wants_earlier_segments else progress.changed_at)
        if suspicion is not None and guard.is_plain:
            age = end - suspicion.row
            # For a jump after a recent change it sees all, since the two may be part of a cycle.
            if age > MIN_WAIT or progress.changed_at <= first:
                first = max(first, end - max(PLAIN_ROWS, PLAIN_AGES * age))
        penalty = math.log(self._rate) - LENIENCY * is_backed
        rows = without_spikes(self.window.since(first))
        review = self._reviewer.review(self.schema, rows, first, penalty, is_backed)
        progress.wants_earlier_segments = review.wants_earlier_segments
        return review

    def _alarm(
        self, review: Review, row: int, suspicion: Suspicion | None, is_backed: bool
    ) -> Alarm:
        if suspicion is not None and is_backed:
            confidence = 1 / (1 + min(PRIOR_ROWS, self._rate) / suspicion.statistic)
        else:
            confidence = review.confidence(row)
        words = review.what_changed(row)
        if not words and suspicion is not None:
            words = self.schema.about(suspicion.channel, suspicion.words)
        time = self.schema.timeline.as_given(self.window.time_of(row))
        return Alarm(row, time, review.end - 1, float(confidence), words or "the dynamics")

    def _learn(self, review: Review | None) -> Guard | None:
        """With the review's course, unless plain noise will do."""
        progress, window, end = self.progress, self.window, self.window.end
        window.trim()
        first = max(progress.normal_from, window.first)
        self.guard, progress.due = None, max(first + MIN_VALUES, end + MIN_WAIT)
        if (~np.isnan(window.since(first).values)).sum(axis=0).max() < MIN_VALUES:
            return None
        wait = int(np.clip(GROWTH * (end - progress.normal_from), MIN_WAIT, MAX_ROWS))
        guard = Guard(Lesson(first, end, end + wait, None), window, self._rate)
        is_quiet = guard.is_plain and guard.suspicion(self._rate) is None
        if review is not None and not is_quiet and self._has_a_course(review, first):
            lesson = Lesson(first, end, end + wait, review.course(first, wait))
            guided = Guard(lesson, window, self._rate)
            guard = guided if guided.is_trusted or not guard.is_trusted else guard
        self.guard, progress.due = guard, end + wait
        if not guard.is_trusted:
            progress.due = min(progress.due, self._next_review())
        return guard

    def _has_a_course(self, review: Review, first: int) -> bool:
        is_one_segment = max([review.first, *review.cuts]) <= first
        may_hold = self._is_young or self.progress.misses <= MAX_MISSES
        return is_one_segment and may_hold and not review.is_tempered

    def _next_review(self) -> int:
        end = self.window.end
        wait = REVIEW_ROWS // 2 if end < FIRST_ROWS else REVIEW_ROWS
        return (end + wait // 2) // wait * wait + wait
