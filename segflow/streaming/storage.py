"""A stream as JSON values and arrays.

The rows and the decisions are stored, and the sequential test is learned from them again. So the
format does not depend on how the test is computed.
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.discovery.factory import names_a_file, restore_model
from segflow.discovery.python_files import Reference
from segflow.interfaces.model import TrainableModel, is_trained
from segflow.streaming.guard import Lesson
from segflow.streaming.monitor import Monitor, Progress
from segflow.streaming.review import Reviewer
from segflow.streaming.rows.schema import Schema
from segflow.streaming.rows.timeline import Timeline
from segflow.streaming.rows.window import MAX_ROWS, Rows, Window
from segflow.streaming.sequential.course import Course

Arrays = dict[str, np.ndarray]
WEIGHTS = "model."


@contextmanager
def damage_in(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except SegflowError as error:
        raise SegflowError(f"{path}: {error}") from error
    except (KeyError, IndexError, TypeError, ValueError, RuntimeError) as error:
        raise SegflowError(
            f"{path} is damaged: its parts do not match. Copy it again, or start a new stream."
        ) from error


def pack_method(reviewer: Reviewer) -> tuple[dict[str, Any], Arrays]:
    """A model or scorer is stored by its registered name, by its weights, or not at all."""
    unit, arrays = reviewer.time_unit, {}
    record: dict[str, Any] = {"time_unit": unit and unit.value, "seed": reviewer.seed}
    for kind, spec in reviewer.given.items():
        record[kind] = {"name": spec} if _is_registered(kind, spec) else {}
    model = reviewer.model
    if not record["model"] and isinstance(model, TrainableModel) and is_trained(model):
        config, weights = model.state()
        record["model"] = {"family": model.family, "config": config}
        arrays = {WEIGHTS + name: array for name, array in weights.items()}
    return record, arrays


def unpack_method(
    record: dict[str, Any], arrays: Arrays, model: Any, scorer: Any
) -> dict[str, Any]:
    """Arguments for `Stream`. A `model` or `scorer` that is given replaces the stored one."""
    options = {"model": model, "scorer": scorer}
    for kind in (kind for kind, given in options.items() if given is None):
        stored = record[kind]
        if "family" in stored:
            options[kind] = restore_model(
                stored["family"], stored["config"], within(arrays, WEIGHTS)
            )
        # Checked again, so that no file can have a script run or another file opened.
        elif "name" in stored and _is_registered(kind, stored["name"]):
            options[kind] = stored["name"]
        else:
            raise SegflowError(
                f"The stream's {kind} was code of your own, which a file does not hold, or its "
                f"plugin is not installed. Give it again, as in Stream.load(path, {kind}=...)."
            )
    unit = record["time_unit"]
    return options | {"time_unit": unit and pd.Timedelta(unit), "seed": record["seed"]}


def _is_registered(kind: str, spec: Any) -> bool:
    """Whether it is None, a name with any options, or a list of those."""
    if isinstance(spec, list | tuple):
        return all(_is_registered(kind, form) for form in spec)
    if isinstance(spec, str):
        return not Reference.parse(spec) and not (kind == "model" and names_a_file(spec))
    try:
        return spec is None or (isinstance(spec, dict) and json.loads(json.dumps(spec)) == spec)
    except (TypeError, ValueError):  # an option is an object
        return False


def pack_monitor(monitor: Monitor) -> tuple[dict[str, Any], Arrays]:
    window, lesson = monitor.window, None if monitor.guard is None else monitor.guard.lesson
    rows = window.since(window.first)
    arrays = {"times": rows.times, "values": rows.values, "inputs": rows.inputs}
    if lesson is not None and lesson.course is not None:
        arrays |= {"course.times": lesson.course.times, "course.values": lesson.course.values}
    record = {
        "schema": asdict(monitor.schema),
        "first_row": window.first,
        "progress": asdict(monitor.progress),
        "lesson": lesson and [lesson.first, lesson.end, lesson.expires],
    }
    return record, arrays


def unpack_monitor(
    record: dict[str, Any], arrays: Arrays, reviewer: Reviewer, rate: float
) -> Monitor:
    stored = record["schema"]
    timeline = Timeline(**stored["timeline"])
    schema = Schema(tuple(stored["channels"]), tuple(stored["inputs"]), timeline)
    count = len(arrays["times"])
    rows = Rows(
        arrays["times"].reshape(count),
        arrays["values"].reshape(count, len(schema.channels)),
        arrays["inputs"].reshape(count, len(schema.inputs)),
    )
    window, progress = Window(rows, record["first_row"]), Progress(**record["progress"])
    lesson = course = None
    if "course.times" in arrays:
        course = Course(arrays["course.times"], np.asfortranarray(arrays["course.values"]))
    if record["lesson"] is not None:
        first, end, expires = record["lesson"]
        lesson = Lesson(first, end, expires, course)
        # The compiled test has room for just these rows, and does not check its indices.
        is_held = window.first <= first < end <= window.end
        if not (is_held and progress.due <= expires <= end + MAX_ROWS):
            raise ValueError(record["lesson"])
    if progress.due <= window.end:
        raise ValueError(progress.due)
    reviewer.check(schema, rows[:1])
    return Monitor(reviewer, schema, rate, window, progress, lesson)


def within(arrays: Mapping[str, np.ndarray], prefix: str) -> Arrays:
    return {key.removeprefix(prefix): x for key, x in arrays.items() if key.startswith(prefix)}
