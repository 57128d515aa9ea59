"""The rows that `--where COL=VALUE` picks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.common.options import nearest
from segflow.tables.columns import Column
from segflow.tables.parsing.cells import listed, tidy
from segflow.tables.roles.time_column import named_column

# The most values searched for a close match to suggest, since that search is slow.
MAX_COMPARED = 5000


def read_conditions(columns: Sequence[Column], where: Sequence[str]) -> dict[Column, list[str]]:
    """The values wanted of each column."""
    conditions: dict[Column, list[str]] = {}
    for condition in where:
        name, equals, value = condition.partition("=")
        if not equals:
            raise SegflowError(f"--where is {condition!r}. Write COL=VALUE, as in Country=Chile.")
        conditions.setdefault(named_column(columns, name, "--where"), []).append(value.strip())
    return conditions


def matching_rows(conditions: dict[Column, list[str]], rows: int, notes: list[str]) -> np.ndarray:
    """A row needs one of the values in each of the columns."""
    kept = np.ones(rows, dtype=bool)
    for column, values in conditions.items():
        kept &= np.any([_matches(column, value) for value in values], axis=0)
    if not kept.any():
        raise SegflowError("No row meets every --where. Leave one out.")
    if conditions:
        notes.append(f"--where kept {kept.sum():,} of {rows:,} rows")
    return kept


def _matches(column: Column, value: str) -> np.ndarray:
    """As written; failing that in any case, or as a number."""
    codes, labels = pd.factorize(column.labels)
    found = np.asarray(labels == value, dtype=bool)
    if not found.any():
        found = np.array([tidy(x).casefold() == tidy(value).casefold() for x in labels])
    if found.any():
        return found[codes]
    if column.numbers is not None:
        is_equal = column.numbers == pd.to_numeric(value, errors="coerce")
        if is_equal.any():
            return is_equal
    known = list(labels[:MAX_COMPARED])
    raise SegflowError(
        f"No row has {value!r} in column {column.name!r}.{nearest(value, known)} "
        f"Give --where one of {listed(known)}."
    )
