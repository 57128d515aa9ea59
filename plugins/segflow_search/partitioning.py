"""Optimal partitioning (Jackson et al., 2005)."""

from typing import Any

import numpy as np

import segflow
from segflow import FloatArray, IntArray, SearchProblem, Sweep


class OptimalPartitioning(segflow.Searcher):
    """The best split, by dynamic programming over every segment.

    Args:
        changes: The number of changes, if known. The penalty then plays no part.
        min_size: The fewest rows in a segment, if more than the call's own minimum.
        max_size: The most rows in a segment.
    """

    exact = True

    def __init__(
        self, changes: int | None = None, min_size: int = 1, max_size: int | None = None
    ) -> None:
        if changes is not None and changes < 0:
            raise segflow.SegflowError(f"changes is {changes}. Give 0 or more.")
        if min_size < 1 or (max_size is not None and max_size < min_size):
            raise segflow.SegflowError(
                f"min_size is {min_size} and max_size {max_size}. Give 1 <= min_size <= max_size."
            )
        self.changes, self.min_size, self.max_size = changes, min_size, max_size

    def search(self, problem: SearchProblem) -> list[int]:
        sweep = Sweep(problem, self.min_size, self.max_size)
        with segflow.progress_bar("Searching", len(problem.boundaries) - 1, unit="row") as bar:
            if self.changes is None:
                positions = _any_count(problem, sweep, self._margin(problem), bar)
            elif (self.changes + 1) * max(problem.min_size, self.min_size) <= problem.size:
                positions = _known_count(problem, sweep, self.changes, bar)
            else:
                positions = None
        if positions is None:
            count = "" if self.changes is None else f" into {self.changes + 1} segments"
            raise segflow.NoSegmentationError(
                f"No split of {problem.size} rows{count} has a finite score with min_size="
                f"{max(problem.min_size, self.min_size)} and max_size={self.max_size}. "
                "Relax those limits, or check that the model suits the data and its time unit."
            )
        return problem.boundaries[positions].tolist()

    def _margin(self, problem: SearchProblem) -> float:
        return np.inf


def _any_count(problem: SearchProblem, sweep: Sweep, margin: float, bar: Any) -> list[int] | None:
    best: FloatArray = np.full(len(problem.boundaries), -np.inf)
    best[0] = 0.0
    previous: IntArray = np.zeros(len(best), dtype=np.int64)
    for block in sweep:
        for end, scores in zip(block.ends.tolist(), block.scores, strict=True):
            totals = best[block.starts] + scores
            winner = totals.argmax()
            best[end], previous[end] = totals[winner] - problem.penalty, block.starts[winner]
        sweep.prune(block, best, margin)
        bar.update(len(block.ends))
    if np.isneginf(best[-1]):
        return None
    positions = [previous[-1]]
    while positions[-1] > 0:
        positions.append(previous[positions[-1]])
    return positions[-2::-1] if len(positions) > 1 else []


def _known_count(problem: SearchProblem, sweep: Sweep, changes: int, bar: Any) -> list[int] | None:
    # best[k, b]: the best total of exactly k segments that end at boundary b.
    best = np.full((changes + 2, len(problem.boundaries)), -np.inf)
    best[0, 0] = 0.0
    previous = np.zeros(best.shape, dtype=np.int32)
    for block in sweep:
        for count in range(1, changes + 2):
            totals = best[count - 1, block.starts] + block.scores
            best[count, block.ends] = totals.max(axis=1)
            previous[count, block.ends] = block.starts[totals.argmax(axis=1)]
        bar.update(len(block.ends))
    if np.isneginf(best[-1, -1]):
        return None
    positions = [best.shape[1] - 1]
    for count in range(changes + 1, 1, -1):
        positions.append(int(previous[count, positions[-1]]))
    return positions[:0:-1]
