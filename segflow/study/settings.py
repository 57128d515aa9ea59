"""Checked access to the tables of a study file."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from segflow.common.errors import SegflowError
from segflow.common.options import nearest

_KIND_NAMES = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}


def plain(item: Any) -> Any:
    """With Python's scalars in place of NumPy's, so that it reads as a study file would."""
    if isinstance(item, Mapping):
        return {key: plain(value) for key, value in item.items()}
    if type(item) in (list, tuple):
        return type(item)(map(plain, item))
    return item.item() if isinstance(item, np.generic) else item


def check_keys(table: Mapping[str, Any], known: Iterable[str]) -> None:
    valid = list(known)
    for key in table:
        if key not in valid:
            raise SegflowError(
                f"Unknown key {key!r}.{nearest(key, valid)} Valid: {', '.join(valid)}."
            )


def setting(
    table: Mapping[str, Any], key: str, kind: type, default: Any = None, least: float | None = None
) -> Any:
    value = table.get(key)
    if value is None:
        return default
    accepted = (int, float) if kind is float else kind
    if not isinstance(value, accepted) or (isinstance(value, bool) and kind is not bool):
        raise SegflowError(f"{key} is {value!r}. Give {_KIND_NAMES[kind]}.")
    if least is not None and not least <= value < float("inf"):  # type: ignore[operator]
        raise SegflowError(f"{key} is {value!r}. Give {least:g} or more.")
    return value


def listed(table: Mapping[str, Any], key: str, default: list[Any] | None = None) -> list[Any]:
    items = table.get(key, default)
    if isinstance(items, np.ndarray | range):
        items = np.asarray(items).tolist()
    if not isinstance(items, list | tuple) or (not items and default != []):
        raise SegflowError(f"{key} must be a list with at least one item, as in {key} = [...].")
    return list(items)


def check_distinct(what: str, names: list[Any]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise SegflowError(f"Two {what} are called {name!r}. Remove one, or give it a label.")
