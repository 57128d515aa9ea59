"""Segmenting series on other processes, so that a failure costs only its own series."""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import cache, partial
from typing import Any, NamedTuple

from segflow.common.errors import MisfitWarning, SegflowError
from segflow.common.processes import Pool
from segflow.discovery.registry import UNPACKAGED, catalogue
from segflow.segmenting.pipeline import Pipeline
from segflow.segmenting.result import Segmentation

DIED = "Its process died, perhaps for lack of memory. Use fewer jobs, or segment it alone."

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


def on_workers(
    make: Callable[[], Pipeline], calls: Sequence[Arguments], jobs: int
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
    with closing(Pool(partial(_work, recipe), jobs)) as pool:
        for (number, _), future in pool.run(enumerate(calls)):
            if (failure := future.exception()) is None:
                yield number, future.result()
            else:
                yield number, _failed(SegflowError(DIED) if pool.has_died(future) else failure)


def _work(recipe: bytes, call: tuple[int, Arguments]) -> Attempt:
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
