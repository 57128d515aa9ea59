"""Coarse-to-fine search: screen, then alternate searching among candidates and proposing more."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from segflow.common.arrays import IntArray, ragged_ranges
from segflow.common.errors import NoSegmentationError, SegflowError
from segflow.interfaces.cuts import try_cuts
from segflow.interfaces.searcher import Searcher, SearchProblem
from segflow.search.checked_scores import EVERY_ROW, Candidates, CheckedScores

# Most searches converge in a few rounds. The cap leaves room for a boundary that must move far.
MAX_ROUNDS = 32
# Every row inside a very short segment is tried as a cut, so its length is capped.
MAX_SHORT_ROWS = 32
# Past this, a search over every row is no longer a reasonable fallback.
MAX_FALLBACK_ROWS = 5_000
# With no bound on length every pair of boundaries must be scored, so their number is capped.
MAX_UNBOUNDED_BOUNDARIES = 30


@dataclass(frozen=True)
class SearchOutcome:
    """The chosen boundaries, all that were considered, and whether refinement came to rest.

    `forced` are the rows that were at some time cut only because of the scorer's horizon.
    """

    boundaries: IntArray
    considered: Candidates
    is_settled: bool = True
    forced: frozenset[int] = frozenset()


def find_boundaries(
    scores: CheckedScores, searcher: Searcher, fallback: Callable[[], Searcher]
) -> SearchOutcome:
    """`fallback` makes a searcher with no limits on the segments' length or number."""
    screening = scores.unchecked.screen()
    if screening is None:
        return _search_once(scores, searcher, EVERY_ROW)
    coarse = scores.screening_problem(screening)
    try:
        first = _first_candidates(coarse, searcher, screening.margin)
    except NoSegmentationError:
        return _search_once(scores, searcher, _widen(scores, searcher, fallback, coarse))
    return _refine(scores, searcher, first)


def _refine(scores: CheckedScores, searcher: Searcher, candidates: Candidates) -> SearchOutcome:
    """Search among the candidates, and propose new ones around the answer, until it repeats."""
    considered, answers, forced = candidates, list[bytes](), frozenset[int]()
    for _ in range(MAX_ROUNDS):
        chosen = _choose(scores, searcher, candidates)
        if chosen.tobytes() in answers:
            # An approximate searcher can cycle among answers, which is not convergence.
            return SearchOutcome(chosen, considered, chosen.tobytes() == answers[-1], forced)
        answers.append(chosen.tobytes())
        joins = scores.unchecked.forced_cuts(chosen, scores.min_size)
        joins = np.setdiff1d(joins, scores.known)
        proposed, forced = _propose(scores, chosen, joins), forced.union(map(int, joins))
        considered = considered.union(proposed)
        # Unchosen rows are dropped, to keep each search small. Long segments stay allowed.
        candidates = Candidates(proposed.rows, considered.longer)
    return SearchOutcome(chosen, considered, False, forced)


def _propose(scores: CheckedScores, chosen: IntArray, joins: IntArray) -> Candidates:
    """The present boundaries, rows that may be better, and joins past the scorer's horizon."""
    own, min_size = scores.unchecked, scores.min_size
    rows = [chosen, own.suggest(chosen, min_size), _inside_short_segments(chosen, min_size)]
    forced = np.searchsorted(chosen, joins)
    last_ends = own.last_ends(chosen[:-1])
    long = forced[:0] if last_ends is None else np.flatnonzero(chosen[1:] > last_ends)
    # A long segment's ends must stay free to move, as far as half way into its neighbours.
    middles = np.concatenate([chosen[:1], (chosen[:-1] + chosen[1:]) // 2, chosen[-1:]])
    lows, highs = middles[np.append(long, forced - 1)], middles[np.append(long, forced) + 2]
    longer = dict(sorted(zip(lows.tolist(), highs.tolist(), strict=True)))
    return Candidates(np.concatenate(rows).astype(np.int64), longer)


def _inside_short_segments(chosen: IntArray, min_size: int) -> IntArray:
    """A very short segment between long ones may straddle one change, which no move can mend."""
    lengths = np.diff(chosen)
    own, neighbours = lengths[1:-1], np.minimum(lengths[:-2], lengths[2:])
    short = 1 + np.flatnonzero((own <= min(2 * min_size, MAX_SHORT_ROWS)) & (2 * own <= neighbours))
    return ragged_ranges(chosen[short], chosen[short + 1])[1]


def _first_candidates(problem: SearchProblem, searcher: Searcher, margin: float) -> Candidates:
    """The best split, and each segment's best further cut if that loses by less than `margin`."""
    chosen = run_searcher(searcher, problem)
    starts, ends = chosen[:-1], chosen[1:]
    positions = np.searchsorted(problem.boundaries, chosen)
    segments, inner = ragged_ranges(positions[:-1] + 1, positions[1:])
    best = try_cuts(problem.score, starts, ends, segments, problem.boundaries[inner]).best()
    uncut = problem.score(starts, ends)[best.stretches]
    return Candidates(np.union1d(chosen, best.rows[best.totals - problem.penalty > uncut - margin]))


def _widen(
    scores: CheckedScores,
    searcher: Searcher,
    fallback: Callable[[], Searcher],
    coarse: SearchProblem,
) -> Candidates:
    """Candidates for a searcher whose limits leave no split among the screened boundaries."""
    if (coarse.last_ends < coarse.size).any():
        # The horizon may force too many changes: offer an unconstrained search's, at any length.
        with suppress(NoSegmentationError):
            free = _free_boundaries(scores, fallback)
            if len(free) <= MAX_UNBOUNDED_BOUNDARIES:
                return _feasible(scores, searcher, Candidates(free, {0: scores.size}))
    if scores.size > MAX_FALLBACK_ROWS:
        raise NoSegmentationError(
            f"The searcher's limits allow no split among the {len(coarse.boundaries)} rows that "
            "screening kept, and the series is too long to try every row. Relax the limits."
        )
    return _feasible(scores, searcher, EVERY_ROW)


def _free_boundaries(scores: CheckedScores, fallback: Callable[[], Searcher]) -> IntArray:
    """With no limits but the scorer's own, since the call's `min_size` may pass its horizon."""
    relaxed, screening = copy.copy(scores), scores.unchecked.screen()
    assert screening is not None, "only a screened search widens"
    relaxed.min_size = min(scores.min_size, scores.scorer.min_size)
    coarse = relaxed.screening_problem(screening)
    first = _first_candidates(coarse, fallback(), screening.margin)
    return _refine(relaxed, fallback(), first).boundaries


def _feasible(scores: CheckedScores, searcher: Searcher, candidates: Candidates) -> Candidates:
    """Scores of zero show at once, by the searcher's own error, if its limits cannot be met."""
    run_searcher(searcher, scores.problem(candidates, lambda starts, ends: np.zeros(len(starts))))
    return candidates


def _search_once(
    scores: CheckedScores, searcher: Searcher, candidates: Candidates
) -> SearchOutcome:
    return SearchOutcome(_choose(scores, searcher, candidates), candidates)


def _choose(scores: CheckedScores, searcher: Searcher, candidates: Candidates) -> IntArray:
    """A known row is a boundary even where the searcher, or its limits, passed over it."""
    try:
        return scores.with_known(run_searcher(searcher, scores.problem(candidates)))
    except NoSegmentationError as error:
        if len(scores.known):
            error.args = (f"{error} The known changes may be the cause: try without them.",)
        raise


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
