"""The rows that `--where COL=VALUE` picks."""

from collections import Counter, defaultdict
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


def matching_rows(
    columns: Sequence[Column], where: Sequence[str], rows: int, notes: list[str]
) -> tuple[np.ndarray, Counter[int]]:
    """The rows with one of the wanted values in each column, and how many each position has."""
    matches = defaultdict(list)
    for condition in where:
        name, equals, value = condition.partition("=")
        if not equals:
            raise SegflowError(f"--where is {condition!r}. Write COL=VALUE, as in Country=Chile.")
        column = named_column(columns, name, "--where")
        matches[column].append(_matches(column, value.strip()))
    kept = np.all(
        [np.ones(rows, dtype=bool), *(np.any(x, axis=0) for x in matches.values())], axis=0
    )
    if not kept.any():
        raise SegflowError("No row meets every --where. Leave one out.")
    if where:
        notes.append(f"--where kept {kept.sum():,} of {rows:,} rows")
    return kept, Counter({column.position: len(found) for column, found in matches.items()})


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
