"""numba's compiler, for the plugins that ship with segflow."""

from collections.abc import Callable
from typing import Any


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached on disk if any folder can be written, else compiled in each process."""
    import numba  # here, since most commands never need it

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # numba's only sign that it found no folder
            return numba.njit(**options)(function)

    return decorate
