"""One stream per series of a growing table, and the state file that they share."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.common.stored_file import read_model_file, write_model_file
from segflow.streaming.alarm import Alarm
from segflow.streaming.monitor import Monitor
from segflow.streaming.review import Reviewer
from segflow.streaming.rows.schema import Given, Schema
from segflow.streaming.sequential.in_control import MIN_VALUES
from segflow.streaming.storage import damage_in, pack_monitor, unpack_monitor, within
from segflow.streaming.watch.lines import Batch, LineReader, Opening, check_text
from segflow.streaming.watch.source import Position
from segflow.tables.options import ReadOptions

# The layout is read once these many lines hold OPENING_ROWS rows. No alarm could come before that.
OPENING_LINES = (MIN_VALUES, 100, 300, 1000)
OPENING_ROWS = 25
# Each series takes up to a few megabytes. More suggest that --series names a column of identifiers.
MAX_SERIES = 10_000
DAY = 86_400.0
SEEN = (
    "Rows no later than those already seen are being skipped. If the table's clock starts afresh "
    "in each file, pass --time none."
)


class Event(NamedTuple):
    """`kind` is "alarm", "note", "warning" or "error"."""

    kind: str
    series: str | None
    content: Alarm | str


class Watcher:
    """`position` is how far it has taken the table."""

    def __init__(self, reviewer: Reviewer, rate: float, options: ReadOptions) -> None:
        self._reviewer, self._rate, self._options = reviewer, rate, options
        self.position, self._monitors = Position(), dict[str | None, Monitor]()
        self._opening = b""
        self._reader: LineReader | None = None
        # The series whose rows may overlap with those of an earlier file or run.
        self._catching_up: set[str | None] = set()
        self._said: set[str] = set()

    def take(self, lines: bytes, is_last: bool = False) -> list[Event]:
        first_line, events = self.position.lines + 1, list[Event]()
        if first_line == 1:
            check_text(lines)
            self._catching_up = set(self._monitors)
            self._opening = b"" if self._reader is None else self._opening
        self.position.advance(lines)
        if self._reader is None:
            lines, first_line = self._opening + lines, 1
            self._opening = lines
            if (opening := self._find_opening(lines, is_last)) is None:
                return self._once("note", f"waiting for the table's first {MIN_VALUES} lines")
            events.append(self._open(opening))
        assert self._reader is not None, "it has just been opened"
        batch = self._reader.read(lines, first_line)
        events += [Event("error", None, text) for text in batch.problems]
        events += [x for text in batch.notes for x in self._once("note", text)]
        if batch.labels is None:
            groups = {None: np.arange(len(batch.lines))} if len(batch.lines) else {}
        else:
            groups = pd.Series(batch.labels).groupby(batch.labels, sort=False).indices
        return events + [
            x for label, rows in groups.items() for x in self._feed(label, batch, rows)
        ]

    @property
    def warming_up(self) -> list[str | None]:
        """The series that are."""
        return [label for label, monitor in self._monitors.items() if monitor.is_warming_up]

    def _find_opening(self, content: bytes, is_last: bool) -> Opening | None:
        """At fixed lengths, so that it does not depend on how the lines arrived."""
        lines = content.splitlines(keepends=True)
        for count in (count for count in OPENING_LINES[:-1] if count <= len(lines)):
            with suppress(SegflowError):
                opening = Opening(b"".join(lines[:count]), self._options)
                if len(opening.layout.rows) >= OPENING_ROWS:
                    return opening
        if len(lines) >= OPENING_LINES[-1] or (is_last and content.strip()):
            return Opening(b"".join(lines[: OPENING_LINES[-1]]), self._options)
        return None

    def _open(self, opening: Opening) -> Event:
        self._opening, self._reader = opening.content, LineReader(opening, self._reviewer.channels)
        return Event("note", None, self._reader.summary)

    def _feed(self, label: str | None, batch: Batch, picked: np.ndarray) -> Iterator[Event]:
        times, inputs = (x if x is None else x.take(picked) for x in (batch.times, batch.inputs))
        given = Given(batch.values.take(picked), times, inputs)
        monitor = self._monitors.get(label)
        schema = Schema.of(given, None) if monitor is None else monitor.schema
        first_row, last = (
            (0, -np.inf) if monitor is None else (monitor.window.end, monitor.window.last_time)
        )
        rows = schema.read_unordered(given, first_row)
        if self._reader is not None and self._reader.is_time_of_day:
            rows.times = _unwrapped(rows.times, last)
        is_late = rows.times < np.maximum.accumulate(np.append(last, rows.times))[:-1]
        is_seen = np.zeros_like(is_late)
        if label in self._catching_up:
            is_seen = np.logical_and.accumulate(rows.times <= last)
            self._catching_up -= set() if is_seen.all() else {label}
            yield from self._once("warning", SEEN) if is_seen.any() else ()
        for line in batch.lines[picked][is_late & ~is_seen]:
            text = f"Line {line} is out of order: its time is before an earlier line's."
            yield Event("error", label, f"{text} The line was skipped.")
        if not len(rows := rows[~(is_late | is_seen)]):
            return
        if monitor is None:
            if len(self._monitors) >= MAX_SERIES:
                raise SegflowError(
                    f"It is past the limit of {MAX_SERIES:,} series. Check --series."
                )
            monitor = Monitor.starting_with(rows, schema, self._reviewer, self._rate)
            self._monitors[label] = monitor
        known = len(monitor.progress.doubts)
        yield from (Event("alarm", label, alarm) for alarm in monitor.extend(rows))
        yield from (Event("warning", label, x) for x in [*monitor.progress.doubts.values()][known:])

    def _once(self, kind: str, text: str) -> list[Event]:
        is_new = text not in self._said
        self._said.add(text)
        return [Event(kind, None, text)] * is_new

    def save(self, path: str | os.PathLike[str], settings: dict[str, Any]) -> None:
        position, records = self.position, []
        texts = {"opening": self._opening, "head": position.head, "tail": position.tail}
        arrays = {name: np.frombuffer(text, dtype=np.uint8) for name, text in texts.items()}
        for number, (label, monitor) in enumerate(self._monitors.items()):
            record, own = pack_monitor(monitor)
            records.append({"label": label, "monitor": record})
            arrays |= {f"{number}.{name}": array for name, array in own.items()}
        header = {"settings": settings, "offset": position.offset, "lines": position.lines}
        header |= {"is_open": self._reader is not None, "series": records}
        write_model_file(path, "watch", header, arrays)

    def resume(self, path: str | os.PathLike[str], settings: dict[str, Any]) -> list[Event]:
        """`settings` are those flags, by name, that must be as they were."""
        header, arrays = read_model_file(path, "watch")
        with damage_in(path):
            for flag, before in header["settings"].items():
                if settings[flag] != before:
                    was = "without it" if before is None else f"with {before}"
                    raise SegflowError(
                        f"{flag} has changed: this state was made {was}. Give the same, or a new "
                        "--state."
                    )
            self._opening, head, tail = (arrays[x].tobytes() for x in ("opening", "head", "tail"))
            self.position = Position(header["offset"], header["lines"], head, tail)
            for number, series in enumerate(header["series"]):
                own = within(arrays, f"{number}.")
                monitor = unpack_monitor(series["monitor"], own, self._reviewer, self._rate)
                self._monitors[series["label"]] = monitor
            if not header["is_open"]:
                return []
            opened = self._open(Opening(self._opening, self._options))
        text = f"resuming after line {self.position.lines:,}, unless the table begins otherwise"
        return [opened, Event("note", None, text)]


def _unwrapped(times: np.ndarray, last: float) -> np.ndarray:
    """Times of day, as the times that follow `last` by under a day, or precede it by an hour."""
    start = times[0] if last == -np.inf else last
    steps = np.diff(times, prepend=start)
    return times + DAY * np.cumsum(-np.floor((steps + DAY / 24) / DAY))
