"""How sure each change is, and where it may lie."""

from functools import cached_property

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.search.checked_scores import CheckedScores
from segflow.search.coarse_to_fine import SearchOutcome
from segflow.search.probabilities import (
    central_intervals,
    change_probabilities,
    mass_near_changes,
    spread_over_empty_rows,
)


class Certainty:
    """Of the split that the search found. `changes` are some of its inner boundaries.

    A change that `min_change` dropped thus keeps its own probability, and lends none to another.
    """

    def __init__(self, scores: CheckedScores, search: SearchOutcome) -> None:
        self._scores, self._search, self._series = scores, search, scores.series
        self._found, self.is_settled = search.boundaries[1:-1], search.is_settled

    @cached_property
    def probabilities(self) -> FloatArray:
        """Per input row."""
        series, known = self._series, self._scores.known
        # A known change is at its own row, and not at any empty one before it.
        unknown = self._by_observed_row.copy()
        unknown[known] = 0.0
        by_row = np.empty(len(series.order))
        by_row[series.order] = spread_over_empty_rows(unknown, series.observed, len(by_row))
        by_row[series.input_rows(known)] = 1.0
        return by_row

    def confidence(self, changes: IntArray, ceilings: list[float]) -> list[float]:
        nearby = mass_near_changes(self._by_observed_row, self._search.boundaries)
        capped = np.minimum(nearby[np.searchsorted(self._found, changes)], ceilings)
        return np.where(np.isin(changes, self._scores.known), 1.0, capped).tolist()

    def intervals(self, changes: IntArray, level: float) -> list[tuple[int, int]]:
        """Inclusive, in input rows."""
        order = self._series.order
        found = self._series.observed[self._found]
        spans = central_intervals(self.probabilities[order], found, level)
        chosen = (spans[place] for place in np.searchsorted(self._found, changes))
        covered = (order[low : high + 1] for low, high in chosen)
        return [(int(rows.min()), int(rows.max())) for rows in covered]

    @cached_property
    def _by_observed_row(self) -> FloatArray:
        if not self._scores.scorer.is_evidence:
            raise SegflowError(
                f"The scores of {self._scores.name} are not log evidence, so they give no "
                "probabilities. Use a model such as 'trend' or 'gp'."
            )
        return change_probabilities(self._scores, self._search)
