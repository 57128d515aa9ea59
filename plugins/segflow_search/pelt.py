"""Pruned exact linear time search (Killick, Fearnhead and Eckley, 2012)."""

import segflow
from segflow_search.partitioning import OptimalPartitioning


class Pelt(OptimalPartitioning):
    """Optimal partitioning that drops starts once they trail the best split by more than K.

    It is exact as long as splitting a segment never lowers the total score by more than K.

    Args:
        K: The pruning constant. The default is the scorer's own, 200 unless it says otherwise.
        changes: The number of changes, if known. Nothing is pruned then.
        min_size: The fewest rows in a segment, if more than the call's own minimum.
        max_size: The most rows in a segment.
    """

    def __init__(
        self,
        K: float | None = None,
        changes: int | None = None,
        min_size: int = 1,
        max_size: int | None = None,
    ) -> None:
        super().__init__(changes, min_size, max_size)
        if K is not None and not K >= 0:
            raise segflow.SegflowError(f"K is {K}. Give 0 or more; the paper uses 100 to 200.")
        self.K = K

    def _margin(self, problem: segflow.SearchProblem) -> float:
        return problem.pruning if self.K is None else self.K
