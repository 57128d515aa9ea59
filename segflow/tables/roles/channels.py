"""Which columns are channels: the measured numbers, or else a text column of states."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.data.states import has_few_states, is_text
from segflow.tables.columns import Column
from segflow.tables.parsing.cells import is_data, listed
from segflow.tables.parsing.names import calendar_part, names_a_clock, names_bookkeeping
from segflow.tables.roles.time_column import (
    ONE_WAY_SHARE,
    as_ordinals,
    in_order,
    is_row_counter,
    steps,
)

# Words that mean missing among numbers, but are states among words such as "rain" and "snow".
STATE_WORDS = frozenset({"none", "nil"})


def default_channels(
    columns: list[Column], groups: np.ndarray, times: pd.Index | None, wanted: int | None
) -> list[Column]:
    """Empty columns and bookkeeping count too, if that makes the `wanted` number."""
    numeric = [column for column in columns if column.numbers is not None]
    if not numeric:
        raise SegflowError(
            "No column of numbers is left to segment: they are empty or text. Check the file, "
            "or give --delimiter, --decimal or --time none."
        )
    found = [x for x in numeric if times is None or not repeats_time(x, times, groups)] or numeric
    measured = [x for x in found if not _is_bookkeeping(x, groups)] or found
    empty = [column for column in columns if column.kind == "empty"]
    choices = (
        x + y for x in (measured, found) for y in ([c for c in empty if c.header], empty, [])
    )
    chosen = next((choice for choice in choices if len(choice) == wanted), measured)
    return sorted(chosen, key=lambda column: column.position)


def settings_beside(columns: list[Column]) -> list[Column]:
    """Pairs of unheaded or set-off columns that list names and their values in a few rows."""
    found = []
    for number, (name, value) in enumerate(pairwise(columns)):
        is_apart = not name.header or (number and columns[number - 1].kind == "empty")
        if is_apart and name.kind == "text" and (is_blank := name.raw == "").any():
            is_list = name.raw[~is_blank].is_unique and (value.raw[is_blank] == "").all()
            found += [name, value] * bool(is_list)
    return found


def repeats_time(column: Column, times: pd.Index, groups: np.ndarray) -> bool:
    """Whether numbers beside the time are a second clock, a part of the date or row numbers."""
    numbers, part = column.numbers, calendar_part(column.header)
    assert numbers is not None, "only numbers can be channels"
    if isinstance(times, pd.DatetimeIndex):
        # Times with a zone are in UTC, and the parts beside them may be local.
        zones = (times + pd.Timedelta(hours=x) for x in range(-12, 15)) if times.tz else [times]
        is_part = part not in (None, "week") and any(
            (getattr(local, str(part)) == numbers).all() for local in zones
        )
        is_part |= (part == "day" or not column.header) and (times.day_of_year == numbers).all()
        if is_part or (np.abs(numbers - times.year - 0.5) <= 0.5).all():  # or a decimal year
            return True
    if is_row_counter(column, groups):
        return True
    is_named = names_a_clock(column.header) or column.name == times.name
    if not (is_named and in_order(numbers, groups)):
        return False
    # A name is not enough: "run time" and "hours" may be a machine's, and `t` a temperature.
    clocks = as_ordinals(times), np.arange(len(times), dtype=float)
    return any(_keeps_pace(numbers, clock, groups) for clock in clocks)


def _keeps_pace(numbers: np.ndarray, clock: np.ndarray, groups: np.ndarray) -> bool:
    """Whether they are linear in `clock` within each group, to one of their usual steps."""
    table = pd.DataFrame({"x": clock, "y": numbers}, groups).dropna()
    moves = steps(numbers, groups).abs()
    x, y = (table - table.groupby(level=0).transform("mean")).to_numpy().T
    slope = (x @ y) / (x @ x) if x.any() else 0.0
    return bool(np.abs(y - slope * x).max(initial=0.0) <= moves[moves > 0].median())


def _is_bookkeeping(column: Column, groups: np.ndarray) -> bool:
    """A count of records, which may start over, or a constant identifier, by name and by values."""
    if not (names_bookkeeping(column.header) if column.header else column.is_whole):
        return False
    moves = steps(column.numbers, groups)
    counts = moves.all() and max((moves == 1).mean(), (moves == -1).mean()) > ONE_WAY_SHARE
    return bool(counts or not moves.any())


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
    if not all(_is_bookkeeping(column, groups) for column in numeric):
        return None
    labelled = {c: state_labels(c, missing) for c in columns if c.kind == "text"}
    if any(labels is None for labels in labelled.values()):
        return None  # that text column is probably the data: numbers with typos
    suitable = [
        c for c, x in labelled.items() if x is not None and x.nunique() > 1 and has_few_states(x)
    ]
    if len(suitable) > 1 and not numeric:
        raise SegflowError(
            "It has no column of numbers to segment, and several of states: "
            f"{listed([column.name for column in suitable])}. Choose with --columns, and "
            "name one that tells series apart with --series."
        )
    # A lone column with too many labels is refused, with the reason, when it is read.
    is_only_column = sum(column.kind != "empty" or bool(column.header) for column in columns) == 1
    found = list(labelled) if is_only_column else suitable
    return found[0] if len(found) == 1 else None
