"""ruptures' approximate searches as searchers."""

from abc import abstractmethod
from typing import Any

import numpy as np
import ruptures
from ruptures.base import BaseCost
from ruptures.exceptions import BadSegmentationParameters

import segflow

# The scale of a forbidden segment's cost. It is finite because greedy searches subtract costs.
FORBIDDEN = 1e9
# A too short segment's `excess`. A too long one's is at most 1, so no cut gains by going too short.
TOO_SHORT_EXCESS = 4.0


class _ProblemCost(BaseCost):
    """A search problem as a cost over its boundaries' positions."""

    model = "segflow-problem"
    min_size = 1

    def __init__(self, problem: segflow.SearchProblem | None = None) -> None:
        assert problem is not None, "only ruptures' cost_factory would leave it out"
        self._problem, self._known = problem, dict[tuple[int, int], float]()

    def fit(self, signal: np.ndarray) -> "_ProblemCost":
        self.signal = signal
        return self

    def prefetch(self, starts: Any, ends: Any) -> None:
        """ruptures asks for one segment at a time, and scorers are much faster in batches."""
        starts, ends = np.broadcast_arrays(np.atleast_1d(starts), ends)
        rows = self._problem.boundaries
        scores = self._problem.score(rows[starts], rows[ends])
        # The square rewards any cut of a segment that is too long, and the even cut most.
        lengths = rows[ends] - rows[starts]
        is_short = lengths < self._problem.min_size
        excess = np.where(is_short, TOO_SHORT_EXCESS, lengths / self._problem.size)
        costs = np.where(np.isfinite(scores), -scores, FORBIDDEN * (excess + excess**2))
        pairs = zip(starts.tolist(), ends.tolist(), strict=True)
        self._known.update(zip(pairs, costs.tolist(), strict=True))

    def error(self, start: int, end: int) -> float:
        if (start, end) not in self._known:
            self.prefetch(start, end)
        return self._known[start, end]


class _BatchedBinseg(ruptures.Binseg):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._splits: dict[tuple[int, int], tuple[int | None, float]] = {}

    def fit(self, signal: np.ndarray) -> "_BatchedBinseg":
        self.n_samples = len(signal)
        self.cost.fit(signal)
        return self

    def single_bkp(self, start: int, end: int) -> tuple[int | None, float]:
        if (start, end) not in self._splits:
            inner = np.arange(start + 1, end)
            self.cost.prefetch(start, inner)
            self.cost.prefetch(inner, end)
            # Bypass ruptures' own cache, which is shared by all instances and never freed.
            row, gain = ruptures.Binseg.single_bkp.__wrapped__(self, start, end)
            self._splits[start, end] = (row, -np.inf if row is None else gain)
        return self._splits[start, end]


class _RupturesSearcher(segflow.Searcher):
    def __init__(self, changes: int | None = None) -> None:
        if changes is not None and changes < 0:
            raise segflow.SegflowError(f"changes is {changes}. Give 0 or more.")
        self.changes = changes

    @abstractmethod
    def estimator(self, cost: _ProblemCost, cells: int, min_cells: int) -> Any: ...

    def search(self, problem: segflow.SearchProblem) -> list[int]:
        rows, cells = problem.boundaries, len(problem.boundaries) - 1
        # ruptures counts length in cells between boundaries. The scores enforce min_size in rows.
        min_cells = max(1, problem.min_size // int(np.diff(rows).max()))
        stop = {"pen": problem.penalty} if self.changes is None else {"n_bkps": self.changes}
        try:
            estimator = self.estimator(_ProblemCost(problem), cells, min_cells)
            found = rows[[0, *estimator.fit(np.zeros((cells, 1))).predict(**stop)]]
        except BadSegmentationParameters:
            found = rows[[0, -1]]
        is_allowed = np.isfinite(problem.score(found[:-1], found[1:])).all()
        if not is_allowed or self.changes not in (None, len(found) - 2):
            count = "" if self.changes is None else f" and {self.changes} change(s)"
            raise segflow.NoSegmentationError(
                f"The {type(self).__name__} search found no split with allowed segment lengths"
                f"{count}. It is approximate: use the searcher 'pelt'."
            )
        return found[1:-1].tolist()


class Binary(_RupturesSearcher):
    """Binary segmentation: make the best single cut, again and again.

    Args:
        changes: The number of changes, if known.
    """

    def estimator(self, cost: _ProblemCost, cells: int, min_cells: int) -> Any:
        return _BatchedBinseg(custom_cost=cost, min_size=min_cells, jump=1)


class BottomUp(_RupturesSearcher):
    """Bottom-up segmentation: start from many short pieces and merge the most alike.

    Args:
        changes: The number of changes, if known.
    """

    def estimator(self, cost: _ProblemCost, cells: int, min_cells: int) -> Any:
        return ruptures.BottomUp(custom_cost=cost, min_size=min_cells, jump=1)


class Window(_RupturesSearcher):
    """Sliding window: cut where the two halves of a window differ most.

    A window slides over every row. Where only some can be boundaries, because the scorer screens
    or times repeat, binary segmentation chooses among those.

    Args:
        width: The window's length in rows.
        changes: The number of changes, if known.
    """

    def __init__(self, width: int = 40, changes: int | None = None) -> None:
        super().__init__(changes)
        if width < 2:
            raise segflow.SegflowError(f"width is {width}. Give 2 rows or more.")
        self.width = width

    def search(self, problem: segflow.SearchProblem) -> list[int]:
        if len(problem.boundaries) <= problem.size:
            return Binary(self.changes).search(problem)
        if self.width // 2 < problem.min_size or self.width >= problem.size:
            raise segflow.SegflowError(
                f"The window's width is {self.width}. It must be at least twice min_size "
                f"({problem.min_size}) and less than the {problem.size} rows: use window:width=N."
            )
        return super().search(problem)

    def estimator(self, cost: _ProblemCost, cells: int, min_cells: int) -> Any:
        half = self.width // 2
        cuts = np.arange(half, cells - half)
        cost.prefetch(np.r_[cuts - half, cuts - half, cuts], np.r_[cuts + half, cuts, cuts + half])
        return ruptures.Window(self.width, custom_cost=cost, min_size=min_cells, jump=1)
