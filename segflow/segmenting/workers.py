"""Segmenting series on other processes, so that a failure costs only its own series."""

import numbers
import pickle
import threading
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager, closing
from functools import cache, partial
from typing import Any, NamedTuple

from segflow.common.cluster import on_cluster
from segflow.common.errors import MisfitWarning, SegflowError
from segflow.common.processes import Pool, Workers
from segflow.discovery.registry import UNPACKAGED, catalogue
from segflow.segmenting.pipeline import Pipeline
from segflow.segmenting.result import Segmentation

DIED = "Its process died, perhaps for lack of memory. Use fewer jobs, or segment it alone."
RESUME = "then segment the series again."
# Warning filters belong to the process, and a Dask worker may have several threads.
_one_at_a_time = threading.Lock()

# Those of `Pipeline.apply` for one series, by name.
Arguments = dict[str, Any]


class Attempt(NamedTuple):
    """`warned` has the warnings on the way that are not in the result itself."""

    outcome: Segmentation | SegflowError
    warned: Sequence[tuple[type[Warning], str]] = ()


def attempt(method: Pipeline, arguments: Arguments) -> Attempt:
    try:
        with warnings.catch_warnings(action="ignore", category=MisfitWarning):
            return Attempt(method.apply(**arguments))
    except Exception as error:  # a user's own scorer may raise anything
        return _failed(error)


def check_workers(jobs: Any, scheduler: Any) -> None:
    if isinstance(jobs, bool) or not (isinstance(jobs, numbers.Integral) and int(jobs) > 0):
        raise SegflowError(f"jobs is {jobs!r}. Give a whole number of processes, 1 or more.")
    if scheduler is not None and not isinstance(scheduler, str):
        raise SegflowError(f"scheduler is {scheduler!r}. Give its address, as in tcp://HOST:8786.")
    if scheduler is not None and jobs != 1:
        raise SegflowError("Give jobs or a scheduler, but not both.")


def on_workers(
    method: Pipeline,
    make: Callable[[], Pipeline],
    calls: Sequence[Arguments],
    jobs: int,
    scheduler: str | None,
) -> Generator[tuple[int, Attempt], None, None]:
    """Each call's number with its attempt, as they end. `make` gives another `method`."""
    import cloudpickle  # unlike pickle, it can send what a notebook defined

    registered = [entry for entry in catalogue().entries() if entry.package == UNPACKAGED]
    try:
        # Other machines may lack the model's file, so they get the model itself.
        recipe = cloudpickle.dumps((make if scheduler is None else lambda: method, registered))
    except Exception as error:  # each object pickles itself, and may raise anything
        raise SegflowError(
            f"The model or scorer cannot be sent to other processes ({error}). Use jobs=1."
        ) from error
    with _workers(partial(_work, recipe), min(jobs, len(calls)), scheduler) as workers:
        for (number, _), future in workers.run(enumerate(calls)):
            if (failure := future.exception()) is None:
                yield number, future.result()
            else:
                yield number, _failed(SegflowError(DIED) if workers.has_died(future) else failure)


def _workers(
    work: Callable[[Any], Attempt], jobs: int, scheduler: str | None
) -> AbstractContextManager[Workers]:
    return closing(Pool(work, jobs)) if scheduler is None else on_cluster(work, scheduler, RESUME)


def _work(recipe: bytes, call: tuple[int, Arguments]) -> Attempt:
    with _one_at_a_time:
        method = _method_of(recipe)
        with warnings.catch_warnings(record=True, action="always") as caught:
            outcome = attempt(method, call[1]).outcome
    return Attempt(outcome, [(item.category, str(item.message)) for item in caught])


@cache
def _method_of(recipe: bytes) -> Pipeline:
    """Once in each worker, from the bytes that its parent made."""
    make, registered = pickle.loads(recipe)
    for entry in registered:
        catalogue().register(entry.kind, entry.name, entry.target)
    return make()


def _failed(error: BaseException) -> Attempt:
    if isinstance(error, SegflowError):
        # Its traceback would keep the whole search in memory.
        return Attempt(error.with_traceback(None))
    failure = SegflowError(f"{type(error).__name__}: {error}")
    failure.__cause__ = error
    return Attempt(failure)
