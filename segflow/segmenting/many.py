"""`segment_many`: the same options for many series, of which some may fail."""

import numbers
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from segflow.common.errors import MisfitWarning, SegflowError
from segflow.common.progress import progress_bar
from segflow.data.dataset import Example
from segflow.segmenting.groups import series_by_key
from segflow.segmenting.pipeline import Pipeline
from segflow.segmenting.result import Segmentation
from segflow.segmenting.workers import Arguments, Attempt, attempt, check_workers, on_workers

# The most series listed in one warning, to keep it a few lines long.
MAX_LISTED = 3


def segment_many(
    series: Any,
    times: Any = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    inputs: Any = None,
    errors: Any = None,
    trials: Any = None,
    known_changes: Any = None,
    min_change: float | str | None = None,
    time_unit: Any = None,
    model: Any = None,
    scorer: Any = None,
    searcher: Any = "pelt",
    penalty: float | None = None,
    min_size: int | None = None,
    seed: int = 0,
    device: str = "auto",
) -> Any:
    """Segment each of many series as `segment` would, with a progress bar.

    Args:
        series: A list of series, each the `values` of `segment` or a tuple `(times, values)`;
            or a dict of them, or the groups of a `groupby`.
        times: As in `segment`, for all series; or a list or dict with the times of each.
        jobs: How many processes share the work. Each takes a second or more to start.
        scheduler: A Dask scheduler's address, in place of local processes.
        inputs: As in `segment`, for all series; or a list or dict with the inputs of each.
        errors: Likewise. An `Example` brings its own, as it does its inputs and the next two.
        trials: Likewise.
        known_changes: Likewise.
        min_change: This and the remaining options are those of `segment`.

    Returns:
        A list of `Segmentation`s in order, or a dict for a dict or `groupby`. A series that
            failed has its `SegflowError` in their place, and one warning names those that did.

    Raises:
        SegflowError: For options that cannot work with any series.
    """
    check_workers(jobs, scheduler)
    make = partial(
        Pipeline, time_unit, model, scorer, searcher, penalty, min_size, seed, device, min_change
    )
    method = make()
    items, is_keyed = _keyed(series)
    keys = list(items)
    given = {"times": times, "inputs": inputs, "errors": errors, "trials": trials}
    given["known_changes"] = known_changes
    each = {name: _each(name, value, keys) for name, value in given.items()}
    calls = [
        _arguments(item, {name: values[number] for name, values in each.items()})
        for number, item in enumerate(items.values())
    ]

    done: dict[int, Attempt] = {}
    with (
        closing(_attempts(method, make, calls, int(jobs), scheduler)) as attempts,
        progress_bar("Segmenting", len(calls), unit="series") as bar,
    ):
        for number, ended in attempts:
            done[number] = ended
            bar.update()
    results = {key: done[number].outcome for number, key in enumerate(keys)}
    for category, text in dict.fromkeys(x for n in sorted(done) for x in done[n].warned):
        warnings.warn(text, category, stacklevel=2)
    _warn_of(results)
    return results if is_keyed else list(results.values())


def _keyed(series: Any) -> tuple[dict[Any, Any], bool]:
    """The series by key or position, and whether the keys are the caller's."""
    if isinstance(series, Mapping):
        return dict(series), True
    if type(series).__name__.endswith("GroupBy"):
        return series_by_key(series), True
    # Tables iterate over their columns, their names or their rows, and any of them may be meant.
    is_table = hasattr(series, "columns") or hasattr(series, "dims")
    if not is_table and isinstance(series, Iterable) and not isinstance(series, str | bytes):
        items = dict(enumerate(series))
        if not any(isinstance(item, numbers.Number) for item in items.values()):
            return items, False
    raise SegflowError(
        f"segment_many takes a list or dict of series, but this {type(series).__name__} is not "
        "one. Give frame.groupby(COLUMN) for stacked series, or dict(frame.items()) for a series "
        "per column of a pandas frame. For one series, use segment."
    )


def _each(name: str, given: Any, keys: list[Any]) -> list[Any]:
    """One per series: `given` itself, unless it is a collection of arrays."""
    if isinstance(given, Mapping):
        if absent := [key for key in keys if key not in given]:
            raise SegflowError(f"The {name} lack the series {absent[0]!r}. Add it.")
        return [given[key] for key in keys]
    is_listed = isinstance(given, list | tuple) and len(given) == len(keys)
    if is_listed and all(x is None or np.ndim(x) > 0 for x in given):
        return list(given)
    return [given] * len(keys)


def _arguments(item: Any, given: Arguments) -> Arguments:
    if isinstance(item, Example):
        own = {name: getattr(item, name) for name, value in given.items() if value is None}
        return given | own | {"values": item.values, "times": item.times}
    if isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], Iterable):
        return given | {"values": item[1], "times": item[0]}
    return given | {"values": item}


def _attempts(
    method: Pipeline,
    make: Callable[[], Pipeline],
    calls: list[Arguments],
    jobs: int,
    scheduler: str | None,
) -> Generator[tuple[int, Attempt], None, None]:
    if scheduler is not None or min(jobs, len(calls)) > 1:
        yield from on_workers(method, make, calls, jobs, scheduler)
    else:
        yield from enumerate(attempt(method, call) for call in calls)


def _warn_of(results: dict[Any, Segmentation | SegflowError]) -> None:
    failed = {key: str(x) for key, x in results.items() if isinstance(x, SegflowError)}
    found = {key: x for key, x in results.items() if isinstance(x, Segmentation)}
    warned = {key: x.warnings[0] for key, x in found.items() if x.warnings}
    for texts, what, category in (
        (failed, "failed, and have their error in place of a result", UserWarning),
        (warned, "are in doubt, as their `warnings` say", MisfitWarning),
    ):
        if texts:
            lines = [f"{len(texts)} of {len(results)} series {what}."]
            lines += [f"Series {key!r}: {text}" for key, text in list(texts.items())[:MAX_LISTED]]
            warnings.warn("\n".join(lines), category, stacklevel=3)
