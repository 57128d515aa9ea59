"""How many arguments a user's function takes."""

import inspect
from collections.abc import Callable
from typing import Any


def count_arguments(function: Callable[..., Any]) -> tuple[int, int]:
    """The positional ones that it needs, and with an optional one that is named `inputs`.

    Other optional ones are the author's own constants, and must not be handed anything.
    """
    try:
        # A torch module's arguments are those of its `forward`.
        parameters = inspect.signature(getattr(function, "forward", function)).parameters.values()
    except (TypeError, ValueError):
        return 0, 0
    positional = [x for x in parameters if x.kind <= x.POSITIONAL_OR_KEYWORD]
    least = sum(x.default is x.empty for x in positional)
    return least, least + any(x.name == "inputs" for x in positional[least : least + 1])
