"""Searchers choose the best split from scores alone."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.interfaces.scorer import ScoreFunction


class SearchProblem:
    """Maximise the sum of segment scores, less `penalty` for each change.

    Attributes:
        size: The number of rows.
        boundaries: The rows at which a segment may start or end, from 0 to `size`.
        last_ends: For each boundary, the furthest end of a segment that starts there.
        penalty: Subtracted per change.
        min_size: The fewest rows in a segment.
        pruning: The scorer's default for PELT's K.
    """

    def __init__(
        self,
        score: ScoreFunction,
        size: int,
        *,
        penalty: float = 0.0,
        min_size: int = 1,
        pruning: float = 200.0,
        boundaries: ArrayLike | None = None,
        last_ends: ArrayLike | None = None,
    ) -> None:
        self._score = score
        self.size = size
        self.penalty = penalty
        self.min_size = min_size
        self.pruning = pruning
        rows = np.arange(size + 1) if boundaries is None else boundaries
        self.boundaries: IntArray = np.asarray(rows, dtype=np.int64)
        ends = np.full(len(self.boundaries), size) if last_ends is None else last_ends
        self.last_ends: IntArray = np.minimum(ends, size)
        self._last_end_of_row = np.full(size + 1, -1)
        self._last_end_of_row[self.boundaries] = self.last_ends

    def score(self, starts: ArrayLike, ends: ArrayLike) -> FloatArray:
        """Scores of `[start, end)`, broadcast like NumPy. A segment not allowed gets -inf."""
        starts, ends = np.asarray(starts, dtype=np.int64), np.asarray(ends, dtype=np.int64)
        for rows in (starts, ends):
            if rows.size and (rows.min() < 0 or rows.max() > self.size):
                raise SegflowError(f"A searcher may only ask about rows 0 to {self.size}.")
        allowed = (
            (ends - starts >= self.min_size)
            & (ends <= self._last_end_of_row[starts])
            & (self._last_end_of_row[ends] >= 0)
        )
        scores = np.full(allowed.shape, -np.inf)
        if allowed.any():
            starts, ends = np.broadcast_arrays(starts, ends)
            scores[allowed] = self._score(starts[allowed], ends[allowed])
        return scores


class Searcher(ABC):
    """Finds changepoints. It sees scores, never data or models.

    Attributes:
        exact: Whether it always finds the best split. `segflow check` tests the claim.
    """

    exact: bool = False

    @abstractmethod
    def search(self, problem: SearchProblem) -> Sequence[int]:
        """Return the row that starts each later segment, in order, without 0 or the end."""
