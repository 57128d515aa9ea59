"""The groups of a pandas, polars, Arrow or xarray `groupby`, as series by key."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from segflow.common.errors import SegflowError
from segflow.tables.foreign import as_pandas


def series_by_key(grouped: Any) -> dict[Any, Any]:
    """Without the columns that only hold the key, however the caller named or computed that."""
    parts = {
        key if isinstance(key, tuple) else (key,): as_pandas(x) if hasattr(x, "columns") else x
        for key, x in _pairs(grouped)
    }
    frames = {key: x for key, x in parts.items() if isinstance(x, pd.DataFrame) and len(x)}
    key_columns = list(next(iter(frames.values()), ()))
    for key, frame in frames.items():
        key_columns = [name for name in key_columns if _holds_key(frame[name], key)]
    parts |= {key: frame.drop(columns=key_columns) for key, frame in frames.items()}
    return {key[0] if len(key) == 1 else key: part for key, part in parts.items()}


def _pairs(grouped: Any) -> Iterable[tuple[Any, Any]]:
    kind = type(grouped).__name__
    try:
        if kind == "LazyGroupBy":
            return _lazy_polars_pairs(grouped)
        if kind == "TableGroupBy":
            # Arrow offers its groups only as aggregates, whose rows may be out of order.
            return grouped._table.to_pandas().groupby(grouped.keys, sort=False, dropna=False)
        return list(grouped)
    except (TypeError, AttributeError, NotImplementedError) as error:
        raise SegflowError(
            f"The groups of this {kind} cannot be listed ({error}). Convert the table to pandas "
            "and group that, or give a dict of series."
        ) from error


def _lazy_polars_pairs(grouped: Any) -> list[tuple[Any, Any]]:
    keys = grouped.len().collect_schema().names()[:-1]
    lists = grouped.all().collect()
    others = [name for name in lists.columns if name not in keys]
    return [
        (key, lists[row].select(others).explode(others))
        for row, key in enumerate(lists.select(keys).rows())
    ]


def _holds_key(column: Any, key: tuple[Any, ...]) -> bool:
    if not isinstance(column, pd.Series) or column.nunique(dropna=False) > 1:
        return False
    value = column.iloc[0]
    return any(pd.isna(x) if pd.isna(value) else _are_equal(value, x) for x in key)


def _are_equal(value: Any, key: Any) -> bool:
    # polars gives a date as a key, where pandas has a timestamp in the column.
    is_date = isinstance(value, pd.Timestamp) and hasattr(key, "year")
    return not pd.isna(key) and bool(value == (pd.Timestamp(key) if is_date else key))
