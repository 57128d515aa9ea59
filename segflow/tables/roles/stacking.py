"""Whether a table's rows belong to several series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from segflow.tables.columns import Column
from segflow.tables.parsing.cells import FIRST_ROWS, tidy
from segflow.tables.parsing.names import SERIES_NAME
from segflow.tables.roles import time_column
from segflow.tables.roles.time_parts import are_calendar_words

# A column of series labels needs about this many rows per distinct value, since labels repeat.
MIN_ROWS_PER_LABEL = 3
# The fewest rows per value for a numeric label column. With fewer it may be a measured count.
MIN_NUMBERED_GROUP = 8
# The least median rows per label when there is no time column. Shorter runs may be chance.
MIN_UNTIMED_GROUP = 5
# The share of rows that may repeat a time within one series, as when a row is entered twice.
MAX_DUPLICATE_SHARE = 0.02
# Stacked series share their times. A table is taken for several if its distinct times are under
# this share of its rows: where times are in order, where they start over, and beside a label.
DISTINCT_IF_ORDERED, DISTINCT_IF_RESTARTING, DISTINCT_IF_LABELLED = 0.6, 0.7, 0.8


def find_label(columns: Sequence[Column], times: pd.Index | None) -> Column | None:
    """The column that evidently tells several series apart, if one does."""
    is_one_run = times is not None and time_column.in_order(times)
    if times is not None and is_one_run and times.nunique() > DISTINCT_IF_ORDERED * len(times):
        return None
    labels = [
        column
        for column in columns
        if column.kind == "text" or column.is_whole
        if 0 < column.codes.max() < len(column.codes) // MIN_ROWS_PER_LABEL
        if (_stacks(column) if times is None else _separates(column, times))
    ]
    return min(labels, key=lambda column: (column.kind != "text", column.codes.max()), default=None)


def starts_over(times: pd.Index) -> bool:
    is_repeated = times.nunique() < DISTINCT_IF_RESTARTING * len(times)
    return is_repeated and time_column.is_mostly_ordered(times)


def note_lookalikes(labels: pd.Series, what: str, notes: list[str]) -> None:
    """They may be slips of typing, or may differ in earnest, as the genotypes Aa and AA do."""
    spellings: dict[str, list[str]] = {}
    for label in labels.dropna().unique():
        spellings.setdefault(" ".join(tidy(label).casefold().rstrip(".").split()), []).append(label)
    for alike in spellings.values():
        if len(alike) > 1:
            notes.append(f"took {' and '.join(map(repr, alike))} for different {what}")


def _stacks(label: Column) -> bool:
    """With no time to go by: by its name, or by labels that come in blocks or in strict turns."""
    if SERIES_NAME.fullmatch(label.header):
        return True
    if label.kind != "text":
        return False
    words = [cell for cell in label.cells.unique()[:FIRST_ROWS] if cell]
    if are_calendar_words(words) or (label.labels == "").any():
        return False
    codes, count = label.codes, label.codes.max() + 1
    is_regular = (np.diff(codes) >= 0).all() or (codes == np.arange(len(codes)) % count).all()
    return bool(is_regular and np.median(np.bincount(codes)) >= MIN_UNTIMED_GROUP)


def _separates(label: Column, times: pd.Index) -> bool:
    pairs = pd.DataFrame({"group": label.codes, "time": times})
    if label.kind != "text" and np.bincount(label.codes).min() < MIN_NUMBERED_GROUP:
        return False
    if pairs.duplicated().mean() > MAX_DUPLICATE_SHARE:
        # Coarse times, such as years, repeat. They still start over with each block of a label.
        steps, is_new = np.diff(time_column.as_ordinals(times)), np.diff(label.codes) != 0
        in_blocks = label.kind == "text" and is_new.sum() == label.codes.max()
        return bool(in_blocks and (steps[is_new] < 0).any() and (steps[~is_new] >= 0).all())
    do_times_repeat = times.nunique() < DISTINCT_IF_LABELLED * len(times)
    return do_times_repeat or time_column.in_order(times, label.codes)
