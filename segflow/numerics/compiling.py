"""numba's compiler, with a cache that is safe to upgrade and works in a read-only install."""

import functools
import inspect
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from segflow.common.source_code import outermost_package, source_digest

FIRST_TIME = "Compiling for this machine, which can take half a minute. Later runs reuse it."
EVERY_TIME = (
    "Compiling for this machine, which can take half a minute. No folder can keep the result: "
    "set NUMBA_CACHE_DIR to one that only you can write, and later runs reuse it."
)
# The notice to show when each of our functions compiles. numba also reports others' compilations.
_notices: dict[Callable[..., Any], str] = {}


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached on disk if any folder can be written, else compiled in each process.

    The cache is dropped when any file of the function's package changes, or one that it imports.
    """
    import numba  # here, since most commands never need it

    _announce_compilations()

    def decorate(function: Callable[..., Any]) -> Any:
        is_cached = bool(numba.config.CACHE_DIR) or not _would_cache_in_working_folder(function)
        try:
            compiled = numba.njit(cache=is_cached, **options)(function)
            if is_cached:
                _key_cache_on_package(compiled, function)
        # RuntimeError is numba's only sign that it found no cache folder. AttributeError means that
        # the internals of its cache have changed.
        except (RuntimeError, AttributeError):
            is_cached, compiled = False, numba.njit(**options)(function)
        _notices[function] = FIRST_TIME if is_cached else EVERY_TIME
        return compiled

    return decorate


def _key_cache_on_package(compiled: Any, function: Callable[..., Any]) -> None:
    """numba watches only a function's own file, though callees and constants are compiled in."""
    index = compiled._cache._cache_file
    package = outermost_package(Path(inspect.getfile(function)))
    index._source_stamp = (index._source_stamp, _package_digest(package))


@functools.cache
def _package_digest(package: Path) -> str:
    # A plugin's digest leaves out segflow itself, which has nothing for a plugin's kernels to call.
    return source_digest([package], skipped=["segflow"])


def _would_cache_in_working_folder(function: Callable[..., Any]) -> bool:
    """numba takes an unknown home for the relative path "~", where anyone might plant code."""
    beside = Path(inspect.getfile(function)).with_name("__pycache__")
    folder = beside if os.path.exists(beside) else beside.parent
    if os.path.isdir(folder) and os.access(folder, os.W_OK):
        return False
    return not os.path.isabs(os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~")))


@functools.cache
def _announce_compilations() -> None:
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, started: Any) -> None:
            if notice := _notices.get(started.data["dispatcher"].py_func):
                _say_once(notice)

        def on_end(self, ended: Any) -> None: ...

    # Loading from the cache does not raise this event.
    event.register("numba:compile", Announcer())


@functools.cache
def _say_once(notice: str) -> None:
    logging.getLogger("segflow").warning(notice)
