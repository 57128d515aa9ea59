"""A list in a method's table is a sweep: one method for each combination of the values."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from segflow.common.errors import SegflowError


class Variant(NamedTuple):
    """A method's table with no lists left, and the values that took their place, by title."""

    table: dict[str, Any]
    swept: dict[str, Any]


class _Axis(NamedTuple):
    """A list: the value of `key`, or of the `option` in that key's own table."""

    key: str
    option: str | None
    values: list[Any]

    @property
    def name(self) -> str:
        return self.option or self.key

    @property
    def path(self) -> str:
        return self.key if self.option is None else f"{self.key}.{self.option}"

    def set(self, table: Mapping[str, Any], value: Any) -> dict[str, Any]:
        whole = value if self.option is None else {**table[self.key], self.option: value}
        return {**table, self.key: whole}


def variants(item: Mapping[str, Any]) -> Iterator[Variant]:
    axes = list(_axes(item))
    for axis in axes:
        if not axis.values:
            raise SegflowError(f"{axis.path} is an empty list. Give at least one value.")
    names = [axis.name for axis in axes]
    titles = [axis.name if names.count(axis.name) == 1 else axis.path for axis in axes]
    for choice in itertools.product(*(axis.values for axis in axes)):
        table = dict(item)
        for axis, value in zip(axes, choice, strict=True):
            table = axis.set(table, value)
        yield Variant(table, dict(zip(titles, choice, strict=True)))


def title_of(value: Any) -> str:
    """A value in a label. A component's table reads "name:key=value", without what is swept."""
    if isinstance(value, tuple):  # competing forms
        return " or ".join(map(title_of, value))
    if not isinstance(value, Mapping):
        return str(value)
    fixed = [f"{k}={v}" for k, v in value.items() if k != "name" and not isinstance(v, list)]
    return f"{value.get('name', '')}:{','.join(fixed)}".strip(":")


def _axes(item: Mapping[str, Any]) -> Iterator[_Axis]:
    for key, value in item.items():
        if isinstance(value, list):
            yield _Axis(key, None, value)
        # The lists in a table of files are its paths and columns, not sweeps.
        elif isinstance(value, Mapping) and "files" not in value:
            yield from (_Axis(key, name, x) for name, x in value.items() if isinstance(x, list))
