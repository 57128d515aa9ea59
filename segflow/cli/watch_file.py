"""The work of `segflow watch`: print each alarm, and then record it."""

import argparse
import json
import math
import os
import time
from collections.abc import Iterator
from typing import Any

from segflow.cli.arguments import check_outputs, read_options
from segflow.cli.output import READER_LEFT, note, show
from segflow.common.errors import SegflowError
from segflow.common.escaping import printable
from segflow.streaming.alarm import Alarm
from segflow.streaming.monitor import DEFAULT_RATE, check_rate
from segflow.streaming.review import Reviewer
from segflow.streaming.watch.source import Source
from segflow.streaming.watch.watcher import Event, Watcher
from segflow.tables import display_name
from segflow.tables.parsing.cells import listed

# Between alarms, the state is saved no more often than this, or than twenty times what that takes.
SAVE_SECONDS, SAVE_SHARE = 1.0, 0.05
# A state belongs to these. The columns and the kind of time are checked by each stream.
FIXED_FLAGS = ("model", "scorer", "rows_per_false_alarm", "series", "time_unit")


def watch_file(arguments: argparse.Namespace) -> int:
    name, state = display_name(arguments.file), arguments.state
    check_outputs([state], [arguments.file, arguments.model])
    rate = (
        DEFAULT_RATE if arguments.rows_per_false_alarm is None else arguments.rows_per_false_alarm
    )
    reviewer = Reviewer(
        arguments.model, arguments.scorer, arguments.time_unit, arguments.seed, arguments.device
    )
    watcher = Watcher(reviewer, check_rate(rate), read_options(arguments))
    given = vars(arguments) | {"rows_per_false_alarm": rate}
    settings = {f"--{flag.replace('_', '-')}": given[flag] for flag in FIXED_FLAGS}
    resumed = watcher.resume(state, settings) if state and os.path.exists(state) else []

    status, saved_at, next_save = 0, watcher.position.offset, 0.0
    for events in _events(arguments, watcher, resumed):
        for event in events:
            if not _report(event, name, arguments.json):
                return READER_LEFT  # unrecorded, so a restart prints it again
        status = 2 if any(event.kind == "error" for event in events) else status
        has_alarm, began = any(event.kind == "alarm" for event in events), time.monotonic()
        if state and (has_alarm or (watcher.position.offset != saved_at and began >= next_save)):
            watcher.save(state, settings)
            saved_at, ended = watcher.position.offset, time.monotonic()
            next_save = ended + max(SAVE_SECONDS, (ended - began) / SAVE_SHARE)
    if state:
        watcher.save(state, settings)
    if young := watcher.warming_up:
        which = "" if young == [None] else f" in {listed([str(label) for label in young])}"
        note(f"{name}: it ended while still warming up{which}, so a recent change may be missed.")
    return status


def _events(
    arguments: argparse.Namespace, watcher: Watcher, first: list[Event]
) -> Iterator[list[Event]]:
    """Those of each batch of lines, and none at intervals while it waits."""
    yield first
    source = Source(arguments.file, watcher.position, follows=not arguments.once)
    try:
        for lines in source:
            yield watcher.take(lines) if lines else []
        if not arguments.state:
            yield watcher.take(source.unfinished, is_last=True)
        elif source.unfinished:
            yield [
                Event("note", None, "its last line has no line end, and is left for the next run.")
            ]
    except SegflowError as error:
        raise SegflowError(f"{display_name(arguments.file)}: {error}") from error


def _report(event: Event, file: str, as_json: bool) -> bool:
    """False if nobody reads the alarms any more."""
    place, alarm = file if event.series is None else f"{file}, {event.series}", event.content
    if not isinstance(alarm, Alarm):
        note(f"{place}: {alarm}" if event.kind == "note" else f"{event.kind}: {place}: {alarm}")
        return True
    when, is_sure = _spelled(alarm.time), not math.isnan(alarm.confidence)
    if as_json:
        record = {"file": file, "series": event.series, **vars(alarm), "time": when}
        return show(json.dumps(record | {"confidence": alarm.confidence if is_sure else None}))
    confidence = f", confidence {alarm.confidence:.2f}" if is_sure else ""
    where = f"row {alarm.row}" + ("" if when == alarm.row else f" ({when})")
    line = f"{place}: change at {where}, raised at row {alarm.raised_at}{confidence}"
    return show(printable(f"{line}: {alarm.what_changed}"))


def _spelled(when: Any) -> Any:
    if isinstance(when, int | float):
        return int(when) if when == int(when) else when
    return when.isoformat() if hasattr(when, "tz") else str(when)
