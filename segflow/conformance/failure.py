"""What a check is, and how it ends other than by passing."""

from collections.abc import Callable, Iterator

# Pairs of a check's name and the function that runs it.
Checks = Iterator[tuple[str, Callable[[], None]]]


class CheckFailed(Exception):
    """The message says what to change."""


class CheckSkipped(Exception):
    """The message says why the check does not apply."""


def require(condition: object, advice: str) -> None:
    if not condition:
        raise CheckFailed(advice)
