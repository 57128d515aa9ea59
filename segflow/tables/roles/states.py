"""Which text column of a table is a channel of states, and what its cells say."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.data.states import has_few_states, is_text
from segflow.tables.columns import Column
from segflow.tables.parsing.cells import is_data, tidy
from segflow.tables.roles import time_column

# Words that mean missing among numbers, but are states among words such as "rain" and "snow".
STATE_WORDS = frozenset({"none", "nil"})


def state_labels(column: Column, missing: Sequence[str]) -> pd.Series | None:
    """Each row's state, NA where it is missing. None if the column is not one of words."""
    if column.kind != "text" or not is_text(column.cells[column.cells != ""], is_data):
        return None
    is_state = column.raw.str.lower().isin(STATE_WORDS - {x.strip().lower() for x in missing})
    labels = column.cells.mask(is_state, column.raw)
    return labels.mask(labels == "")


def lone_state_column(
    columns: Sequence[Column], groups: np.ndarray, missing: Sequence[str]
) -> Column | None:
    """The text column to segment, if no column holds measured numbers."""
    numeric = [column for column in columns if column.numbers is not None]
    if not all(_counts_rows(column, groups) for column in numeric):
        return None
    labelled = [(c, x) for c in columns if (x := state_labels(c, missing)) is not None]
    if len(labelled) < sum(column.kind == "text" for column in columns):
        return None  # the other text column is probably the data: numbers with typos
    varying = [(column, labels) for column, labels in labelled if labels.nunique() > 1]
    suitable = [column for column, labels in varying if has_few_states(labels)]
    if len(suitable) == 1:
        return suitable[0]
    if numeric:
        return None
    if suitable:
        raise SegflowError(
            "It has no column of numbers to segment, and several of states: "
            f"{', '.join(repr(column.name) for column in suitable)}. Choose with --columns, and "
            "name one that tells series apart with --series."
        )
    # A lone column with too many labels is refused, with the reason, when it is read.
    is_only_column = sum(column.kind != "empty" or bool(column.header) for column in columns) == 1
    return labelled[0][0] if labelled and is_only_column else None


def note_lookalikes(labels: pd.Series, what: str, notes: list[str]) -> None:
    """They may be slips of typing, or may differ in earnest, as the genotypes Aa and AA do."""
    spellings: dict[str, list[str]] = {}
    for state in labels.dropna().unique():
        spellings.setdefault(" ".join(tidy(state).casefold().rstrip(".").split()), []).append(state)
    for alike in spellings.values():
        if len(alike) > 1:
            notes.append(f"took {' and '.join(map(repr, alike))} for different {what}")


def _counts_rows(column: Column, groups: np.ndarray) -> bool:
    steps = pd.Series(column.numbers).groupby(groups).diff().dropna()
    return time_column.is_row_counter(column, groups) and bool((steps.abs() == 1).all())
