"""A trajectory's rows in padded batches of segments, as a family receives them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from segflow.common.arrays import FloatArray
from segflow.data.trajectory import Trajectory, held_at
from segflow.variational.numerics.windows import Windows

BY_ROW = ("times", "values", "seen", "inputs")


@dataclass(frozen=True)
class RowBatch:
    """B segments of R rows and C channels.

    Attributes:
        times: (B, R) Counted from each segment's origin.
        values: (B, R, C) With a harmless filler wherever `seen` is False.
        seen: (B, R, C) False for missing values and for padding.
        inputs: (B, R, inputs) The known inputs; there may be none.
        origins: (B,) Each segment's time zero, on the series' clock.
        schedule: The known inputs of the whole series, between the rows too.
    """

    times: Tensor
    values: Tensor
    seen: Tensor
    inputs: Tensor
    origins: Tensor
    schedule: Trajectory | None = None

    @classmethod
    def plain(cls, times: Tensor, values: Tensor) -> "RowBatch":
        """With every value seen, no inputs, and origins of zero."""
        seen = torch.ones_like(values, dtype=torch.bool)
        return cls(times, values, seen, values[:, :, :0], times.new_zeros(len(times)))

    def select(self, segments: Tensor) -> "RowBatch":
        return self._map(lambda part: part[segments], self.origins[segments])

    def to(self, device: torch.device) -> "RowBatch":
        return self._map(lambda part: part.to(device), self.origins.to(device))

    def take(self, rows: slice | Tensor) -> "RowBatch":
        return self._map(lambda part: part[:, rows], self.origins)

    def unseen_at(self, times: FloatArray) -> "RowBatch":
        """For one segment: rows with no values at `times`, which count from its origin."""
        rows = self.take(self.times.new_zeros(len(times), dtype=torch.long))
        rows = replace(rows, times=self.times.new_tensor(times)[None], seen=rows.seen & False)
        return rows if self.schedule is None else rows.with_inputs(self.schedule)

    def with_inputs(self, schedule: Trajectory) -> "RowBatch":
        """With the inputs of another schedule."""
        times = (self.times + self.origins[:, None]).cpu().numpy()
        # Subtracting an origin and adding it again can land a hair before a row's own time.
        inputs = held_at(schedule, times + 4 * np.spacing(np.abs(times).max(initial=0.0)))
        return replace(self, inputs=self.times.new_tensor(inputs), schedule=schedule)

    def followed_by(self, later: "RowBatch") -> "RowBatch":
        joined: Any = {x: torch.cat([getattr(self, x), getattr(later, x)], 1) for x in BY_ROW}
        return replace(self, **joined)

    def _map(self, change: Callable[[Tensor], Tensor], origins: Tensor) -> "RowBatch":
        times, values, seen, inputs = (change(getattr(self, name)) for name in BY_ROW)
        return RowBatch(times, values, seen, inputs, origins, self.schedule)


class RowSource:
    """Cuts `RowBatch` from one trajectory."""

    def __init__(self, trajectory: Trajectory, device: torch.device) -> None:
        self.times, self.device, self._schedule = trajectory.times, device, trajectory.schedule
        self._seen = ~np.isnan(trajectory.values)
        # Missing values are filled with an observed one, which is inside the likelihood's support.
        firsts = trajectory.values[self._seen.argmax(0), np.arange(trajectory.channels)]
        self._values = np.where(self._seen, trajectory.values, np.nan_to_num(firsts, nan=1.0))
        self._inputs = self._values[:, :0] if trajectory.inputs is None else trajectory.inputs

    def cut(self, windows: Windows) -> RowBatch:
        rows, origins = windows.rows, self.times[windows.origins]
        seen = self._seen[rows] & windows.real[:, :, None]
        arrays = (self.times[rows] - origins[:, None], self._values[rows], seen, self._inputs[rows])
        times, values, shown, inputs = (torch.from_numpy(x).to(self.device) for x in arrays)
        return RowBatch(times, values, shown, inputs, times.new_tensor(origins), self._schedule)

    def segment(self, start: int, end: int) -> RowBatch:
        return self.cut(Windows.forwards(np.array([start]), np.array([end])))
