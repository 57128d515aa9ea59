"""A table's series, whichever way the file laid them out."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from segflow.common.arrays import IntArray
from segflow.common.errors import SegflowError
from segflow.data.dataset import Example
from segflow.data.input_series import read_series
from segflow.tables.parsing.cells import is_total, listed


@dataclass(frozen=True, eq=False)
class TableSeries:
    """One series of a table, with its rows in file order.

    Attributes:
        label: Its value in the series column, if there is one.
        frame: The channels, indexed by time.
        written_times: The times as the file spells them; None without a time column.
        table_rows: Where its rows stand among all the table's data rows.
        segments: Each row's value in the segment column, if there is one.
        known: Its inputs, errors and trials, if any were named, each indexed like `frame`.
    """

    label: str | None
    frame: pd.DataFrame
    written_times: np.ndarray | None
    table_rows: IntArray
    segments: np.ndarray | None
    known: dict[str, pd.DataFrame]

    @property
    def inputs(self) -> pd.DataFrame | None:
        return self.known.get("inputs")

    def examples(self, time_unit: str | None = None) -> list[Example]:
        """In time order, with a change wherever the segment column changes.

        That is one example, unless the labelled pieces each have their own clock and so overlap.
        """
        whole, order = self._example(np.arange(len(self.frame)), time_unit)
        if self.segments is None:
            return [whole]
        # Spreadsheets often give a label once, above empty cells.
        labels, names = pd.factorize(pd.Series(self.segments).replace("", None).ffill())
        in_file, in_time = (np.flatnonzero(np.diff(x)) + 1 for x in (labels, labels[order]))
        if len(in_time) <= len(in_file):
            # If any label recurs, the labels are modes. Otherwise they only number the pieces.
            modes = labels[order][np.r_[0, in_time]]
            do_recur = modes.min() >= 0 and len(set(modes)) < len(modes)
            named = [str(names[x]) for x in modes] if do_recur else None
            return [replace(whole, changepoints=in_time.tolist(), modes=named)]
        parts = np.split(np.arange(len(labels)), in_file)
        return [self._example(rows, time_unit)[0] for rows in parts]

    def _example(self, rows: IntArray, time_unit: str | None) -> tuple[Example, IntArray]:
        """Some rows in time order, and that order."""
        known = {role: part.iloc[rows] for role, part in self.known.items()}
        series = read_series(self.frame.iloc[rows], time_unit=time_unit, **known)
        order = series.order
        arrays: dict[str, Any] = {role: x.to_numpy(float)[order] for role, x in known.items()}
        return Example(series.times[order], series.values[order], **arrays), order


def by_role(frame: pd.DataFrame, roles: dict[str, list[str]]) -> dict[str, pd.DataFrame]:
    """What a `TableSeries` knows. An input counts once, but channels may share errors."""
    roles = roles | {"inputs": list(dict.fromkeys(roles["inputs"]))}
    return {role: frame[names] for role, names in roles.items() if names}


@dataclass(frozen=True)
class Table:
    """A file's series, a line that says how it was read, and any reason to doubt that reading."""

    series: list[TableSeries]
    summary: str
    caveat: str | None = None


class Found(NamedTuple):
    """What either layout yields. `time` says what the time is."""

    series: list[TableSeries]
    time: str
    caveat: str | None = None


def tabulate(found: Found, least_rows: int, notes: list[str]) -> Table:
    """Of several series, those with values in fewer than `least_rows` rows are left out."""
    series, time, caveat = found
    is_short = [x.frame.notna().to_numpy().any(axis=1).sum() < least_rows for x in series]
    if len(series) > 1 and all(is_short):
        raise SegflowError(
            f"None of its {len(series):,} series has {least_rows} values or more; the time is "
            f"{time}. If that is wrong, name the time with --time."
        )
    if len(series) > 1 and any(is_short):
        names = [str(x.label) for x, short in zip(series, is_short, strict=True) if short]
        notes.append(f"skipped {len(names)} series with under {least_rows} values: {listed(names)}")
        series = [x for x, short in zip(series, is_short, strict=True) if not short]
    totals = [x for x in series if is_total(str(x.label).partition(", ")[0])]
    if totals and len(series) - len(totals) > 1:
        notes.append(f"skipped {listed([str(x.label) for x in totals])}, which --where can pick")
        series = [x for x in series if x not in totals]
    first, rows = series[0], sum(len(x.frame) for x in series)
    if not first.frame.index.is_monotonic_increasing:
        order = "newest first" if first.frame.index.is_monotonic_decreasing else "unsorted"
        notes.append(f"{order}, so taken in time order")
    facts = [
        f"{rows:,} rows" + ("" if first.label is None else f" in {len(series):,} series"),
        f"time: {time}",
        f"channels: {listed(list(first.frame))}",
        *(f"{role}: {listed(list(part))}" for role, part in first.known.items()),
    ]
    return Table(series, "; ".join(dict.fromkeys(facts + notes)), caveat)
