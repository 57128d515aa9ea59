"""The observed rows that scorers and models work on."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError


@dataclass(frozen=True, eq=False, init=False)
class Trajectory:
    """Rows in time order, as read-only float64 arrays. Slice it to get a piece.

    Attributes:
        times: Shape (rows,). Finite and never decreasing; a time may repeat.
        values: Shape (rows, channels). NaN is a missing value.
        names: Each channel's name. The default is "value", or "value_0", "value_1" and so on.
        is_dated: Whether the times are seconds that came from dates or durations.
        schedule: The known inputs as a trajectory of their own, or None. It also has the rows
            without values, and a slice keeps all of it. Each row holds until the next.
        errors: Each value's known standard deviation, shaped like `values`, or None.
        trials: How many trials each value counts the successes of, shaped like `values`, or None.
        origin: The local date and time, without a zone, at which `times` is 0. None unless the
            times are seconds that came from dates.
    """

    times: FloatArray
    values: FloatArray
    # Not in the repr, on which a study's cache keys can depend. Nor does `dataclasses.replace` pass
    # the names on, since it may be changing the channels.
    names: tuple[str, ...] = field(default=(), repr=False, init=False)
    is_dated: bool = field(default=False, repr=False)
    schedule: "Trajectory | None" = field(default=None, repr=False)
    errors: FloatArray | None = field(default=None, repr=False)
    trials: FloatArray | None = field(default=None, repr=False)
    origin: pd.Timestamp | None = field(default=None, repr=False)
    _inputs: FloatArray | None = field(default=None, repr=False, init=False)

    def __init__(
        self,
        times: ArrayLike,
        values: ArrayLike,
        *,
        names: Iterable[str] | None = None,
        is_dated: bool = False,
        schedule: "Trajectory | None" = None,
        inputs: ArrayLike | None = None,
        errors: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        origin: pd.Timestamp | None = None,
    ) -> None:
        times = np.array(times, dtype=np.float64)
        values = np.array(values, dtype=np.float64, order="C")
        if values.ndim == 1:
            values = values[:, None]
        if times.ndim != 1 or values.ndim != 2 or len(times) != len(values):
            raise SegflowError(
                "A trajectory needs times of shape (rows,) and values of shape (rows, channels), "
                f"but got {times.shape} and {values.shape}."
            )
        if not np.isfinite(times).all() or (np.diff(times) < 0).any():
            raise SegflowError("A trajectory's times must be finite and in order. Sort the rows.")
        if np.isinf(values).any():
            raise SegflowError("A trajectory's values cannot be infinite. Use NaN for no value.")
        for name, array in (("times", times), ("values", values)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        object.__setattr__(self, "names", _channel_names(names, values.shape[1]))
        object.__setattr__(self, "is_dated", bool(is_dated))
        for name, given in (("errors", errors), ("trials", trials)):
            spread = None if given is None else per_value(name, given, values.shape)
            object.__setattr__(self, name, spread)
        origin = None if origin is None else pd.Timestamp(origin).tz_localize(None)
        object.__setattr__(self, "origin", origin)
        if inputs is not None:
            own = Trajectory(times, inputs)
            schedule, inputs = own if schedule is None else schedule, own.values
        elif schedule is not None:
            inputs = Trajectory(times, held_at(schedule, times)).values
        object.__setattr__(self, "schedule", schedule)
        object.__setattr__(self, "_inputs", inputs)

    @property
    def inputs(self) -> FloatArray | None:
        """Each row's known inputs, shape (rows, inputs), or None if there are none."""
        return self._inputs

    @property
    def channels(self) -> int:
        """The number of values in a row."""
        return self.values.shape[1]

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | np.ndarray) -> "Trajectory":
        times, values = self.times[rows], self.values[rows]
        return Trajectory(
            times,
            values,
            names=self.names,
            is_dated=self.is_dated,
            schedule=self.schedule,
            inputs=None if self.inputs is None else self.inputs[rows],
            errors=None if self.errors is None else self.errors[rows],
            trials=None if self.trials is None else self.trials[rows],
            origin=self.origin,
        )


def held_at(schedule: Trajectory, times: FloatArray) -> FloatArray:
    """The inputs in force at `times`. The first row also holds before its own time."""
    return schedule.values[np.maximum(np.searchsorted(schedule.times, times, "right") - 1, 0)]


def per_value(name: str, given: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    """One number, one per row or one per value, as a read-only array of the values' `shape`."""
    numbers, (rows, channels) = np.asarray(given, dtype=np.float64), shape
    if numbers.shape not in ((), (rows,), (rows, 1), shape):
        raise SegflowError(
            f"{name} has shape {numbers.shape} for {rows} rows of {channels} channel(s). Give one "
            "number, one column for all channels, or one column for each."
        )
    spread = np.array(np.broadcast_to(numbers.T, (channels, rows)).T, order="C")
    spread.flags.writeable = False
    return spread


def _channel_names(names: Iterable[str] | None, channels: int) -> tuple[str, ...]:
    if names is None:
        return ("value",) if channels == 1 else tuple(f"value_{n}" for n in range(channels))
    given = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(given) != channels:
        raise SegflowError(
            f"There are {len(given)} name(s) for {channels} channel(s). Give one name per channel."
        )
    return given
