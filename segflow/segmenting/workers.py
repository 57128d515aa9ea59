"""Segmenting series on other processes, so that a failure costs only its own series."""

import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from typing import Any, NamedTuple

from segflow.common.errors import MisfitWarning, SegflowError
from segflow.discovery.registry import UNPACKAGED, catalogue
from segflow.segmenting.pipeline import Method
from segflow.segmenting.result import Segmentation

# A worker left idle this long ends, so none outlives a killed notebook.
IDLE_SECONDS = 20
# The processes already use the cores.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
DIED = "Its process died, perhaps for lack of memory. Use fewer jobs, or segment it alone."

# The values, times and inputs of one series.
Arguments = tuple[Any, Any, Any]


class Attempt(NamedTuple):
    """`warned` has the warnings on the way that are not in the result itself."""

    outcome: Segmentation | SegflowError
    warned: Sequence[tuple[type[Warning], str]] = ()


def attempt(method: Method, arguments: Arguments) -> Attempt:
    try:
        with warnings.catch_warnings(action="ignore", category=MisfitWarning):
            return Attempt(method.apply(*arguments))
    except Exception as error:  # a user's own scorer may raise anything
        return _failed(error)


def on_workers(
    make: Callable[[], Method], calls: Sequence[Arguments], jobs: int
) -> Iterator[tuple[int, Attempt]]:
    """Each call's number with its attempt, as they end."""
    import cloudpickle  # unlike pickle, it can send what a notebook defined

    registered = [entry for entry in catalogue().entries() if entry.package == UNPACKAGED]
    try:
        recipe = cloudpickle.dumps((make, registered))
    except Exception as error:  # each object pickles itself, and may raise anything
        raise SegflowError(
            f"The model or scorer cannot be sent to other processes ({error}). Use jobs=1."
        ) from error
    waiting, suspects = deque(range(len(calls))), deque[int]()
    while waiting:
        yield from _until_a_death(recipe, calls, waiting, jobs, suspects.append)
    # A dying process takes every running call with it. Alone, only the guilty one fails.
    guilty: list[int] = []
    while suspects:
        yield from _until_a_death(recipe, calls, suspects, 1, guilty.append)
    yield from ((number, Attempt(SegflowError(DIED))) for number in guilty)


def _until_a_death(
    recipe: bytes,
    calls: Sequence[Arguments],
    waiting: deque[int],
    jobs: int,
    lose: Callable[[int], None],
) -> Iterator[tuple[int, Attempt]]:
    """Take calls from `waiting` until it is empty or a process dies, and `lose` those under way."""
    import loky

    pool = loky.ProcessPoolExecutor(jobs, timeout=IDLE_SECONDS, env=ONE_THREAD)
    running: dict[Future, int] = {}
    is_broken = False
    try:
        while running or (waiting and not is_broken):
            try:
                while waiting and len(running) < jobs:
                    future = pool.submit(_work, recipe, calls[waiting[0]])
                    running[future] = waiting.popleft()
            except BrokenProcessPool:
                is_broken = True
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, error = running.pop(future), future.exception()
                if isinstance(error, BrokenProcessPool):
                    lose(number)
                else:
                    yield number, future.result() if error is None else _failed(error)
    finally:
        pool.shutdown(kill_workers=True)


def _work(recipe: bytes, arguments: Arguments) -> Attempt:
    method = _method_of(recipe)
    with warnings.catch_warnings(record=True, action="always") as caught:
        outcome = attempt(method, arguments).outcome
    return Attempt(outcome, [(item.category, str(item.message)) for item in caught])


@cache
def _method_of(recipe: bytes) -> Method:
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
