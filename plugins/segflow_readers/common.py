"""The refusals that the readers share, and the series in their example files."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from segflow import SegflowError

EXAMPLE = {"time": np.arange(20) / 2, "level": np.repeat([0.25, 0.75], 10)}
# Deeper than any data are nested, and well within Python's limit on recursion.
MAX_DEPTH = 32


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except SegflowError:
        raise
    except Exception as error:  # the libraries let through whatever their parsers raise
        cause = (str(error) or type(error).__name__).splitlines()[0].rstrip(".")
        raise SegflowError(
            f"The {kind} file is damaged, or of a kind that cannot be read ({cause}). "
            "Export it again."
        ) from error


def optional(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise SegflowError(
            f"Reading it needs the package {module} ({error}). In segflow's folder, run "
            f'pip install ".[{extra}]"'
        ) from error


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise too_deep()


def too_deep() -> SegflowError:
    return SegflowError(f"It is nested over {MAX_DEPTH} levels deep. Save the series alone.")


def written(write: Callable[[io.BytesIO], object]) -> bytes:
    write(buffer := io.BytesIO())
    return buffer.getvalue()
