"""polars, Arrow and xarray objects as pandas ones. None of those libraries is imported."""

from typing import Any

import pandas as pd

from segflow.common.errors import SegflowError
from segflow.tables.parsing.names import time_name_rank


def as_pandas(data: Any, time: Any = None) -> Any:
    """Anything else is returned as it is. `time` may name an xarray's coordinate."""
    libraries = {base.__module__.partition(".")[0] for base in type(data).__mro__}
    if "xarray" in libraries and hasattr(data, "coords"):
        return _from_xarray(data, time if isinstance(time, str) else None)
    if libraries & {"polars", "pyarrow"}:
        data = data.collect() if hasattr(data, "collect") else data
        return data.to_pandas() if hasattr(data, "to_pandas") else data
    return data


def _from_xarray(data: Any, name: str | None) -> pd.DataFrame:
    """Indexed by time, with a column for each variable and each place along one more dimension."""
    time = _time_coordinate(data, name)
    (along,) = time.dims
    is_dataset = hasattr(data, "data_vars")
    variables = dict(data.data_vars) if is_dataset else {data.name or "value": data}
    parts = []
    for key, variable in variables.items():
        # A dataset's other date variables are the bounds of its time steps, not channels.
        is_clock = is_dataset and (key == time.name or variable.dtype.kind == "M")
        if along not in variable.dims or is_clock:
            continue
        others = [dim for dim in variable.dims if dim != along and variable.sizes[dim] > 1]
        if len(others) > 1:
            raise SegflowError(
                f"{key!r} has the dimensions {variable.dims}. Keep one beside {along!r}, for the "
                "channels: select from the others, or stack them."
            )
        table = variable.transpose(along, ...).to_numpy().reshape(len(time), -1)
        places = variable[others[0]].to_index() if others else [key]
        names = [f"{key} {x}" if others and len(variables) > 1 else str(x) for x in places]
        parts.append(pd.DataFrame(table, columns=names))
    if not parts:
        raise SegflowError(f"No variable runs along {along!r}. Name the time with times=.")
    frame = pd.concat(parts, axis=1)
    is_counted = time.name not in data.coords and time.name not in variables
    if is_counted:
        return frame.rename_axis(name)
    # pandas lacks the dates of other calendars, as in climate models, so use elapsed times.
    ticks = time.to_numpy()
    ticks = ticks - ticks[0] if hasattr(ticks[0], "calendar") else ticks
    return frame.set_axis(pd.Index(ticks, name=time.name))


def _time_coordinate(data: Any, name: str | None) -> Any:
    """The one named, else one of dates, else one named like a time, else the first dimension."""
    keys = dict.fromkeys([*data.dims, *data.coords, *getattr(data, "data_vars", ())])
    axes = {key: data[key] for key in keys if data[key].ndim == 1 and data[key].size}
    if not axes:
        raise SegflowError("The xarray object has no dimension to serve as time. Give a series.")
    if name is not None and name not in axes:
        raise SegflowError(f"No coordinate is named {name!r}. Use one of {list(axes)}.")

    def priority(key: Any) -> tuple[bool, bool, int]:
        axis, is_measured = axes[key], key in getattr(data, "data_vars", ())
        rank = time_name_rank(str(key)) * (not is_measured or str(key).lower() == "time")
        return axis.size > 1, axis.dtype.kind in "Mm", rank

    return axes[name or max(axes, key=priority)]
