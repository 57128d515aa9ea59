"""The latest rows of a stream."""

from dataclasses import dataclass

import numpy as np

from segflow.common.arrays import FloatArray

# The most rows that anything is learned from. It holds two cycles of 5,000 rows, and the default
# model segments it in a tenth of a second.
MAX_ROWS = 10_000


@dataclass(slots=True, eq=False)
class Rows:
    """Shapes (rows,), (rows, channels) and (rows, inputs). There may be no inputs."""

    times: FloatArray
    values: FloatArray
    inputs: FloatArray

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | np.ndarray) -> "Rows":
        return Rows(self.times[rows], self.values[rows], self.inputs[rows])


class Window:
    """The rows from `first` up to `end`, both counted from the stream's start."""

    def __init__(self, rows: Rows, first: int = 0) -> None:
        self.first, self.end, self._held = first, first + len(rows), _with_room(rows, len(rows))

    def append(self, rows: Rows) -> None:
        start, count = self.end - self.first, len(rows)
        if start + count > len(self._held):
            self._held = _with_room(self._held[:start], 2 * start + count)
        held, place = self._held, slice(start, start + count)
        held.times[place], held.values[place] = rows.times, rows.values
        held.inputs[place] = rows.inputs
        self.end += count

    def since(self, row: int) -> Rows:
        return self._held[max(row - self.first, 0) : self.end - self.first]

    def time_of(self, row: int) -> float:
        return float(self._held.times[row - self.first])

    @property
    def last_time(self) -> float:
        return self.time_of(self.end - 1) if self.end else -np.inf

    def trim(self) -> None:
        """Forget all but the last MAX_ROWS."""
        if (first := self.end - MAX_ROWS) > self.first:
            self._held, self.first = _with_room(self.since(first), 2 * MAX_ROWS), first


def _with_room(rows: Rows, size: int) -> Rows:
    parts = (rows.times, rows.values, rows.inputs)
    return Rows(*(np.concatenate([x, np.empty((size - len(x), *x.shape[1:]))]) for x in parts))
