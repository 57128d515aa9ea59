"""The batched recursion of optimal partitioning, with PELT's pruning."""

from dataclasses import dataclass

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.interfaces.searcher import SearchProblem

# A block holds about this many scores at most, which bounds its memory.
BLOCK_SCORES = 1_000_000
# Starts are pruned only between blocks, so a wider block would score more dominated starts.
MAX_BLOCK_ENDS = 32


@dataclass(frozen=True)
class Block:
    """Scores from the starts still in play to a run of consecutive ends.

    `starts` and `ends` are positions in `problem.boundaries`; `scores` is (ends, starts).
    """

    starts: IntArray
    ends: IntArray
    scores: FloatArray


class Sweep:
    """Walks a problem's ends from left to right in blocks, for dynamic programming.

    A block is one batch for the scorer. Starts that `prune` retires are left out of later blocks.
    """

    def __init__(self, problem: SearchProblem, min_size: int = 1, max_size: int | None = None):
        self._problem = problem
        self._min_size = max(min_size, problem.min_size)
        rows = problem.boundaries
        self._reach = np.minimum(problem.last_ends, rows + (max_size or problem.size))
        self._expiry = self._reach.copy()
        self._active = np.zeros(1, dtype=np.int64)
        self._next_end = 1

    def __iter__(self) -> "Sweep":
        return self

    def __next__(self) -> Block:
        rows = self._problem.boundaries
        if self._next_end >= len(rows):
            raise StopIteration
        active = self._active[self._expiry[self._active] >= rows[self._next_end]]
        width = int(np.clip(BLOCK_SCORES // (len(active) + 1), 1, MAX_BLOCK_ENDS))
        ends = np.arange(self._next_end, min(self._next_end + width, len(rows)))
        self._active = starts = np.concatenate([active, ends])
        self._next_end += width
        start_rows, end_rows = rows[starts], rows[ends, None]
        allowed = (end_rows - start_rows >= self._min_size) & (end_rows <= self._expiry[starts])
        # An empty interval is never scored, so it stands in for the pairs that are not allowed.
        scores = self._problem.score(start_rows, np.where(allowed, end_rows, start_rows))
        return Block(starts, ends, scores)

    def prune(self, block: Block, best: FloatArray, margin: float) -> None:
        """Retire starts that trail `best`, the value up to each boundary, by more than `margin`."""
        totals = best[block.starts] + block.scores
        beaten = (
            np.isfinite(totals)
            & (totals < best[block.ends, None] - margin)
            & (self._reach[block.ends, None] >= self._reach[block.starts])
        )
        # A dominating start is usable only `min_size` rows later, so pruning waits until then.
        usable_from = self._problem.boundaries[block.ends[beaten.argmax(axis=0)]] + self._min_size
        losers = beaten.any(axis=0)
        retired = block.starts[losers]
        self._expiry[retired] = np.minimum(self._expiry[retired], usable_from[losers] - 1)
        self._expiry[block.starts[np.isneginf(best[block.starts])]] = -1
