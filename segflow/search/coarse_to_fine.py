"""Run a searcher: once over every row, or coarse to fine when the scorer can screen."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from segflow.common.arrays import IntArray, ragged_ranges
from segflow.common.errors import NoSegmentationError, SegflowError
from segflow.interfaces.searcher import Searcher, SearchProblem
from segflow.search.checked_scores import Scoring

MAX_ROUNDS = 8
MAX_SLIVER = 32
# Past this, a search over every row is no longer a reasonable fallback.
MAX_FALLBACK_ROWS = 5_000
MAX_UNBOUNDED_BOUNDARIES = 30


@dataclass(frozen=True)
class Search:
    """The chosen boundaries, and the rivals considered; None when that was every row."""

    boundaries: IntArray
    rivals: IntArray | None
    bounded: bool = True  # whether the scorer's last_ends applied


def find_boundaries(
    scoring: Scoring, searcher: Searcher, fallback: Callable[[], Searcher]
) -> Search:
    screening = scoring.scores.screen()
    if screening is None:
        return Search(run_searcher(searcher, scoring.problem()), None)
    coarse = scoring.problem(screening.boundaries, screening.score)
    try:
        chosen = run_searcher(searcher, coarse)
    except NoSegmentationError:
        return _without_screening(scoring, searcher, fallback, coarse)
    candidates = rivals = np.union1d(chosen, _runners_up(coarse, chosen, screening.margin))
    tried: set[tuple[int, ...]] = set()
    for _ in range(MAX_ROUNDS):
        chosen = run_searcher(searcher, scoring.problem(candidates))
        if tuple(chosen) in tried:
            break
        tried.add(tuple(chosen))
        suggested = scoring.scores.suggest(chosen, scoring.min_size)
        inside = _inside_slivers(chosen, scoring.min_size)
        candidates = scoring.boundaries(
            np.concatenate([chosen, suggested, inside]).astype(np.int64)
        )
        rivals = np.union1d(rivals, candidates)
    return Search(chosen, rivals)


def _without_screening(
    scoring: Scoring, searcher: Searcher, fallback: Callable[[], Searcher], coarse: SearchProblem
) -> Search:
    """For limits on length or count that leave no split among the coarse boundaries."""
    if (coarse.last_ends < coarse.size).any():
        # Too few changes for the scorer's horizon: choose among those that a free search finds.
        with suppress(NoSegmentationError):
            free = run_searcher(pelt := fallback(), coarse)
            if len(free) <= MAX_UNBOUNDED_BOUNDARIES:
                free = find_boundaries(scoring, pelt, fallback).boundaries
                return Search(
                    run_searcher(searcher, scoring.problem(free, bounded=False)), free, False
                )
    if scoring.size > MAX_FALLBACK_ROWS:
        raise NoSegmentationError(
            f"The searcher's limits allow no split among the {len(coarse.boundaries)} rows that "
            "screening kept, and the series is too long to try every row. Relax the limits."
        )
    # Scores of zero show at once whether the limits can be met at all.
    run_searcher(searcher, scoring.problem(score=lambda starts, ends: np.zeros(len(starts))))
    return Search(run_searcher(searcher, scoring.problem()), None)


def _inside_slivers(chosen: IntArray, min_size: int) -> IntArray:
    """A very short segment between long ones may straddle one change, which no move can mend."""
    lengths = np.diff(chosen)
    own, neighbours = lengths[1:-1], np.minimum(lengths[:-2], lengths[2:])
    slivers = 1 + np.flatnonzero((own <= min(2 * min_size, MAX_SLIVER)) & (2 * own <= neighbours))
    return ragged_ranges(chosen[slivers], chosen[slivers + 1])[1]


def _runners_up(problem: SearchProblem, chosen: IntArray, margin: float) -> IntArray:
    """Each chosen segment's best split, where that loses by less than `margin`."""
    positions = np.searchsorted(problem.boundaries, chosen)
    owners, inner = ragged_ranges(positions[:-1] + 1, positions[1:])
    rows = problem.boundaries[inner]
    whole = problem.score(chosen[:-1], chosen[1:])
    split = problem.score(chosen[owners], rows) + problem.score(rows, chosen[owners + 1])
    ranked = np.lexsort((-split, owners))
    best = ranked[np.unique(owners[ranked], return_index=True)[1]]
    return rows[best[split[best] - problem.penalty > whole[owners[best]] - margin]]


def run_searcher(searcher: Searcher, problem: SearchProblem) -> IntArray:
    """The searcher's changepoints with 0 and the end added, once they are known to be valid."""
    found = np.asarray(searcher.search(problem))
    name = type(searcher).__name__
    if found.ndim != 1 or (found.size and found.dtype.kind not in "iu"):
        raise SegflowError(f"Searcher {name} must return a list of whole row numbers.")
    boundaries = np.concatenate([[0], found, [problem.size]]).astype(np.int64)
    if (np.diff(boundaries) < problem.min_size).any():
        raise SegflowError(
            f"Searcher {name} returned {found.tolist()[:10]}. Changepoints must increase, leave "
            f"out 0 and the end ({problem.size}), and be min_size={problem.min_size} rows apart."
        )
    return boundaries
