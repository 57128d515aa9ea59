"""Padded batches of row ranges, and chunks of them that fit a memory budget."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from segflow.common.arrays import IntArray

# Room for large batches, while several workers still fit on one machine.
DEFAULT_MEMORY_MB = 256.0


@dataclass(frozen=True)
class Windows:
    """Runs of rows. Each is timed from its origin row, and read forwards or backwards.

    Attributes:
        origins: (B,) The row whose time is zero.
        rows: (B, R) Row numbers in reading order; padding repeats the last.
        lengths: (B,) How many of them are real.
    """

    origins: IntArray
    rows: IntArray
    lengths: IntArray

    @classmethod
    def forwards(cls, starts: IntArray, ends: IntArray) -> "Windows":
        steps = np.arange((ends - starts).max())
        return cls(starts, np.minimum(starts[:, None] + steps, ends[:, None] - 1), ends - starts)

    @classmethod
    def backwards(cls, starts: IntArray, ends: IntArray, origins: IntArray) -> "Windows":
        steps = np.arange((ends - starts).max())
        return cls(origins, np.maximum(ends[:, None] - 1 - steps, starts[:, None]), ends - starts)

    @property
    def real(self) -> np.ndarray:
        """(B, R) False for padding."""
        return np.arange(self.rows.shape[1]) < self.lengths[:, None]


def chunks(lengths: IntArray, bytes_per_row: float, memory_mb: float) -> Iterator[IntArray]:
    """Positions in `lengths`, grouped by similar length so that each padded group fits."""
    order = np.argsort(-lengths, kind="stable")
    done = 0
    while done < len(order):
        count = max(1, int(memory_mb * 2**20 / (bytes_per_row * max(lengths[order[done]], 1))))
        yield order[done : done + count]
        done += count
