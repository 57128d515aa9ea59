"""The observed rows that scorers and models work on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError


@dataclass(frozen=True, eq=False, init=False)
class Trajectory:
    """Rows in time order, as read-only float64 arrays. Slice it to get a piece.

    Attributes:
        times: Shape (rows,). Finite and never decreasing; a time may repeat.
        values: Shape (rows, channels). NaN is a missing value.
    """

    times: FloatArray
    values: FloatArray

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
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

    @property
    def channels(self) -> int:
        """The number of values in a row."""
        return self.values.shape[1]

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | np.ndarray) -> "Trajectory":
        return Trajectory(self.times[rows], self.values[rows])
