"""Each series of the files of `segflow segment`, segmented here or on workers."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from segflow.cli.arguments import read_options
from segflow.cli.output import note
from segflow.cli.results import Outcome
from segflow.common.errors import SegflowError
from segflow.segmenting.pipeline import Pipeline
from segflow.segmenting.result import Segmentation
from segflow.segmenting.workers import Arguments, Attempt, on_workers
from segflow.tables import TableSeries, display_name, read_table


class _Job(NamedTuple):
    file: str
    series: TableSeries
    call: Arguments
    is_alone: bool


def outcomes(
    arguments: argparse.Namespace, method: Pipeline, make: Callable[[], Pipeline]
) -> Iterator[tuple[Outcome | SegflowError, bool]]:
    """In order, each series' outcome or error, and whether it is the only series of the run."""
    if arguments.jobs == 1 and arguments.scheduler is None:
        for job in _jobs(arguments, method):
            yield _outcome(job, _apply(method, job)) if isinstance(job, _Job) else (job, False)
        return
    jobs = list(_jobs(arguments, method))
    calls = [job.call for job in jobs if isinstance(job, _Job)]
    with closing(on_workers(method, make, calls, arguments.jobs, arguments.scheduler)) as attempts:
        results = _in_order(attempts)
        for job in jobs:
            yield _outcome(job, next(results)) if isinstance(job, _Job) else (job, False)


def _jobs(arguments: argparse.Namespace, method: Pipeline) -> Iterator[_Job | SegflowError]:
    channels = method.model.channels if method.model else None
    for path in arguments.files:
        name = display_name(path)
        try:
            table = read_table(path, read_options(arguments), channels, method.min_size)
        except SegflowError as error:
            yield error
            continue
        note(f"{name}: {table.summary}")
        for series in table.series:
            call = {"values": series.frame, "times": series.frame.index, **series.known}
            call["known_changes"] = [_time_of(series, x) for x in arguments.known_changes or ()]
            call["caveat"] = table.caveat
            yield _Job(name, series, call, len(arguments.files) == len(table.series) == 1)


def _time_of(series: TableSeries, text: str) -> object:
    """A time may be spelled as the file spells it, such as 03/04/2021."""
    if series.written_times is None:
        return text
    rows = np.flatnonzero(series.written_times == text)
    return series.frame.index[rows[0]] if len(rows) else text


def _apply(method: Pipeline, job: _Job) -> Segmentation | SegflowError:
    """A fault in the user's own code keeps its traceback."""
    try:
        return method.apply(**job.call)
    except SegflowError as error:
        return error


def _in_order(attempts: Iterator[tuple[int, Attempt]]) -> Iterator[Segmentation | SegflowError]:
    waiting, wanted = {}, 0
    for number, ended in attempts:
        for category, text in ended.warned:
            warnings.warn(text, category, stacklevel=1)
        waiting[number] = ended.outcome
        while wanted in waiting:
            yield waiting.pop(wanted)
            wanted += 1


def _outcome(job: _Job, result: Segmentation | SegflowError) -> tuple[Outcome | SegflowError, bool]:
    try:
        if isinstance(result, SegflowError):
            raise result
        # Evaluate these now, so that a malformed one fails this series alone.
        _ = result.modes, result.description
        return Outcome(job.file, job.series, result), job.is_alone
    except SegflowError as error:
        place = job.file if job.series.label is None else f"{job.file}, {job.series.label}"
        return SegflowError(f"{place}: {error}"), job.is_alone
