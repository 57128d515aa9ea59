"""Scores of segments that depend on each other, such as by one state that runs through them all."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from segflow.common.arrays import IntArray
from segflow.interfaces.scorer import Scores


@dataclass(frozen=True)
class SearchContext:
    """The call's searcher and settings, for scores that must search more than once.

    Attributes:
        search: The best boundaries under some additive scores, from 0 to the number of rows.
        allows: Whether the searcher's limits and `min_size` permit these boundaries.
        penalty: What a change costs.
        min_size: The fewest rows in a segment.
    """

    search: Callable[[Scores], IntArray]
    allows: Callable[[IntArray], bool]
    penalty: float
    min_size: int


class LinkedScores(Scores):
    """Called directly, they score each segment as if it stood alone. Internal."""

    @abstractmethod
    def additive(self, context: SearchContext) -> Scores:
        """Additive scores that hold near the best split, and have it as their own best."""
