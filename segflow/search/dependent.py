"""Additive scores for segments that depend on each other, by way of `Scores.as_additive`."""

import copy
from collections.abc import Callable

import numpy as np

from segflow.common.arrays import IntArray
from segflow.common.errors import NoSegmentationError, SegflowError
from segflow.interfaces.scorer import Scores, SearchContext
from segflow.interfaces.searcher import Searcher
from segflow.search.checked_scores import Candidates, CheckedScores
from segflow.search.coarse_to_fine import find_boundaries, run_searcher

# In nats for each boundary that a segment skips: more than any penalty that a caller would set.
SKIPPING = 1e9


def made_additive(
    scores: CheckedScores, searcher: Searcher, fallback: Callable[[], Searcher]
) -> CheckedScores:
    """With `Scores.as_additive` applied, which may search as often as it needs."""

    def search(inner: Scores) -> IntArray:
        return find_boundaries(_with(scores, inner), searcher, fallback).boundaries

    def allows(boundaries: IntArray) -> bool:
        """Its limits are hidden, so the searcher is asked to return a split that is by far best."""

        def score(starts: IntArray, ends: IntArray) -> np.ndarray:
            skipped = np.searchsorted(boundaries, ends) - np.searchsorted(boundaries, starts) - 1
            return -SKIPPING * skipped

        if (np.diff(boundaries) < scores.min_size).any():
            return False
        if not np.isin(scores.known, boundaries).all():
            return False
        problem = scores.problem(Candidates(boundaries, {0: scores.size}), score)
        try:
            return np.array_equal(run_searcher(searcher, problem), boundaries)
        except NoSegmentationError:
            return False

    return _additive(scores, search, allows)


def made_additive_at(scores: CheckedScores, boundaries: IntArray) -> CheckedScores:
    """For a split that is already settled, as by another scorer."""
    return _additive(scores, lambda _: boundaries, lambda x: np.array_equal(x, boundaries))


def _additive(
    scores: CheckedScores, search: Callable[[Scores], IntArray], allows: Callable[[IntArray], bool]
) -> CheckedScores:
    known = tuple(scores.known.tolist())
    context = SearchContext(search, allows, scores.penalty, scores.min_size, known)
    return _with(scores, scores.unchecked.as_additive(context))


def _with(scores: CheckedScores, inner: Scores) -> CheckedScores:
    if not isinstance(inner, Scores):
        raise SegflowError(f"Scorer {scores.name}: as_additive() must return a segflow.Scores.")
    other = copy.copy(scores)
    other.unchecked = inner
    return other
