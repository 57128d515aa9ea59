"""The benchmark protocol's hidden rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from segflow.common.arrays import FloatArray
from segflow.data.dataset import Example

# The shares of rows hidden at the end and in the interior, as in Shi and Morris's experiments.
TAIL_SHARE = 0.2
INNER_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Case:
    """An example with some rows hidden from the method.

    Attributes:
        example: The whole truth.
        inner: Per row, whether it is hidden to test interpolation.
        tail: Per row, whether it is hidden to test extrapolation.
    """

    example: Example
    inner: NDArray[np.bool_]
    tail: NDArray[np.bool_]

    @property
    def visible(self) -> FloatArray:
        """The values, shape (rows, channels), with NaN in every hidden row."""
        values = np.reshape(self.example.values, (len(self.inner), -1))
        return np.where((self.inner | self.tail)[:, None], np.nan, values)


def hide_rows(example: Example, rng: np.random.Generator, tail: bool = True) -> Case:
    """Hide the last 20% (at most half the last segment), then 25% of all rows, never the first."""
    rows = len(example.times)
    last_segment = rows - max([0, *example.changepoints])
    kept = rows - (min(int(TAIL_SHARE * rows), last_segment // 2) if tail else 0)
    inner = np.zeros(rows, dtype=bool)
    inner[1 + rng.permutation(kept - 1)[: int(INNER_SHARE * rows)]] = True
    return Case(example, inner, np.arange(rows) >= kept)
