"""A column of a few named states, as one channel of 0 and 1 per state."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError

# The most states in a column: every segment estimates each one's share. More suggest identifiers.
MAX_STATES = 12
# States recur. Labels with fewer rows each than this are identifiers or notes.
MIN_ROWS_PER_STATE = 2
# What NumPy and pandas leave of a missing value among strings.
BLANKS = ("", "nan", "<NA>")


def is_text(labels: pd.Series, is_number: Callable[[str], bool]) -> bool:
    """Whether strings are words, and not numbers with some typos or marks such as "<0.1"."""
    counts = labels.value_counts()
    numeric = np.array([is_number(label) for label in counts.index], dtype=bool)
    return len(counts) > 0 and numeric.mean() <= 0.5 and 2 * counts[numeric].sum() <= counts.sum()


def has_few_states(labels: pd.Series) -> bool:
    return labels.nunique() <= min(MAX_STATES, labels.count() / MIN_ROWS_PER_STATE)


def indicators(name: str, labels: pd.Series, remedy: str) -> pd.DataFrame:
    """A column "NAME=STATE" per state, by first appearance. A missing label is NaN in all."""
    codes, states = pd.factorize(labels)
    if not has_few_states(labels):
        examples = ", ".join(repr(state[:30]) for state in states[:3])
        raise SegflowError(
            f"Column {name!r} holds {len(states):,} different labels in {labels.count():,} rows, "
            f"such as {examples}. Text can be segmented only as up to {MAX_STATES} states that "
            f"recur. Merge the rare ones, or {remedy}."
        )
    values = np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(states)))
    return pd.DataFrame(values, labels.index, [f"{name}={state}" for state in states])


def expand_states(values: Any) -> Any:
    """The values given to `segment`, with indicators for their states; unchanged if none."""
    frame = values if isinstance(values, pd.DataFrame) else _as_lone_column(values)
    if frame is None:
        return values
    found = [_labels(column, is_alone=frame.shape[1] == 1) for _, column in frame.items()]
    if all(labels is None for labels in found):
        return values
    parts = [
        column.to_frame() if labels is None else indicators(str(name), labels, "give numbers")
        for (name, column), labels in zip(frame.items(), found, strict=True)
    ]
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def _as_lone_column(values: Any) -> pd.DataFrame | None:
    """None for whatever is plainly not one column of text."""
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.DataFrame({"value": values})
    if not isinstance(values, list | tuple | np.ndarray):
        return None
    try:
        array = np.asanyarray(values)
    except (ValueError, TypeError):  # ragged, which the reader of numbers reports
        return None
    if array.dtype.kind not in "OSUT" or array.ndim == 0 or array.shape[1:] not in ((), (1,)):
        return None
    cells = np.where(np.ma.getmaskarray(array), np.array(None), array.astype(object))
    return pd.DataFrame({"value": cells.ravel()}, dtype=object)


def _labels(column: pd.Series, is_alone: bool) -> pd.Series | None:
    """The column's states as strings. None if it holds none, or can be read as numbers."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if not (is_categorical or (is_alone and column.dtype.kind in "OSU")) or _are_numbers(column):
        return None
    cells = column.astype(object)
    if not is_categorical and not all(isinstance(x, str | bytes) for x in cells.dropna()):
        return None
    labels = cells.map(_as_string, na_action="ignore")
    labels = labels.mask(labels.isin(BLANKS))
    return labels if is_categorical or is_text(labels, _is_number) else None


def _as_string(cell: Any) -> str:
    return (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()


def _are_numbers(column: pd.Series) -> bool:
    try:
        column.to_numpy(dtype=np.float64, na_value=np.nan)
    except (ValueError, TypeError):
        return False
    return True


def _is_number(label: str) -> bool:
    """With either decimal mark, so that "1,5" is refused as a number and not taken for a state."""
    try:
        float(label.replace(",", "."))
    except ValueError:
        return False
    return True
