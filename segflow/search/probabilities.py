"""The probability of a change at each row, summed over segmentations."""

from typing import NamedTuple

import numpy as np

from segflow.common.arrays import FloatArray, IntArray, ragged_ranges
from segflow.interfaces.cuts import try_nearby
from segflow.interfaces.searcher import SearchProblem
from segflow.search.checked_scores import Candidates, CheckedScores
from segflow.search.coarse_to_fine import SearchOutcome
from segflow.search.sweep import Sweep

# Anything this many nats behind the best adds nothing visible to a probability.
NEGLIGIBLE = 12.0
# Rows tried around a change: few at first, since most changes are sharp and each row costs two
# scores. The radius doubles while a row beyond OUTER_SHARE of it is plausible.
FIRST_RADIUS = 4
MAX_RADIUS = 512
OUTER_SHARE = 0.6


class _Place(NamedTuple):
    """Rows that could hold a change, and the scores of its two segments for each."""

    rows: IntArray
    totals: FloatArray


def change_probabilities(scores: CheckedScores, search: SearchOutcome) -> FloatArray:
    """For each trajectory row, the probability that a later segment starts there."""
    considered = search.considered
    if considered.rows is None:
        return _sum_over(scores, considered)
    places = _plausible_places(scores, search.boundaries)
    nearby = np.concatenate([search.boundaries, *(place.rows for place in places.values())])
    if not scores.scorer.is_tempered:
        return _sum_over(scores, considered.union(Candidates(nearby)))
    # Each change is one row in the sum, which says whether it is real. Its place then says where.
    rows = np.union1d(np.setdiff1d(considered.rows, nearby), search.boundaries)
    probabilities = _sum_over(scores, Candidates(rows, considered.longer))
    chances = probabilities[list(places)]
    probabilities[list(places)] = 0.0
    for chance, place in zip(chances, places.values(), strict=True):
        probabilities[place.rows] += chance * np.exp(place.totals - _log_sum(place.totals))
    return probabilities.clip(max=1.0)


def _sum_over(scores: CheckedScores, candidates: Candidates) -> FloatArray:
    problem = scores.problem(candidates)
    probabilities = np.zeros(scores.size)
    probabilities[problem.boundaries[1:-1]] = _forward_backward(problem)[1:-1]
    return probabilities


def _forward_backward(problem: SearchProblem) -> FloatArray:
    rows = problem.boundaries
    forward = np.full(len(rows), -np.inf)
    forward[0] = 0.0
    sweep, visited = Sweep(problem), []
    for block in sweep:
        for end, scores in zip(block.ends, block.scores, strict=True):
            forward[end] = _log_sum(forward[block.starts] + scores) - problem.penalty
        sweep.prune(block, forward, problem.pruning + NEGLIGIBLE)
        # Scores are asked for again on the way back: keeping them needs quadratic memory.
        visited.append((block.starts, block.ends, np.packbits(np.isfinite(block.scores))))
    backward = np.full(len(rows), -np.inf)
    backward[-1] = 0.0
    for starts, ends, packed in reversed(visited):
        used = np.unpackbits(packed, count=len(ends) * len(starts)).reshape(len(ends), -1)
        table = problem.score(rows[starts], np.where(used, rows[ends, None], rows[starts]))
        for end, scores in zip(ends[::-1], table[::-1] - problem.penalty, strict=True):
            backward[starts] = np.logaddexp(backward[starts], scores + backward[end])
    return np.exp(np.minimum(forward + backward - forward[-1], 0.0))


def _log_sum(terms: FloatArray) -> float:
    top = terms.max()
    return top if np.isneginf(top) else top + np.log(np.exp(terms - top).sum())


def _plausible_places(scores: CheckedScores, chosen: IntArray) -> dict[int, _Place]:
    """By each change's row. It looks further and further, until the evidence falls away."""
    # A row per change that is still being widened: the boundary before, the change, the one after.
    pending = np.stack([chosen[:-2], chosen[1:-1], chosen[2:]], axis=1)
    places, radius = {}, FIRST_RADIUS
    while len(pending) and radius <= MAX_RADIUS:
        before, present, after = pending.T
        cuts = try_nearby(scores, before, after, present, radius, scores.min_size)
        plausible = cuts.totals > cuts.best().totals[cuts.stretches] - NEGLIGIBLE
        kept = np.flatnonzero(plausible)
        by_change = np.split(
            kept, np.searchsorted(cuts.stretches[kept], np.arange(1, len(present)))
        )
        for row, own in zip(present.tolist(), by_change, strict=True):
            # Rows that share a time can only be cut before the first of them.
            rows, firsts = np.unique(scores.first_at_time[cuts.rows[own]], return_index=True)
            places[row] = _Place(rows, cuts.totals[own[firsts]])
        is_far = np.abs(cuts.rows - present[cuts.stretches]) > OUTER_SHARE * radius
        pending = pending[np.unique(cuts.stretches[plausible & is_far])]
        radius *= 2
    return places


def spread_over_empty_rows(probabilities: FloatArray, observed: IntArray, rows: int) -> FloatArray:
    """A change seen at an observed row may as well have come at any empty row just before it."""
    lows = np.append(observed[0], observed[:-1] + 1)
    owners, positions = ragged_ranges(lows, observed + 1)
    spread = np.zeros(rows)
    spread[positions] = (probabilities / (observed + 1 - lows))[owners]
    return spread


def central_intervals(
    probabilities: FloatArray, changes: IntArray, level: float
) -> list[tuple[int, int]]:
    """Inclusive intervals around `changes`; each owns the rows nearer to it than to another."""
    edges = np.concatenate([[0], (changes[:-1] + changes[1:]) // 2 + 1, [len(probabilities)]])
    intervals = []
    for change, low, high in zip(changes, edges[:-1], edges[1:], strict=False):
        mass = _nearest_unit_of_mass(probabilities[low:high], change - low)
        total = np.cumsum(mass)
        tail = total[-1] * (1 - level) / 2
        first = low + np.searchsorted(total, tail, side="right") if tail > 0 else change
        last = low + np.searchsorted(total, total[-1] - tail) if tail > 0 else change
        intervals.append((int(min(first, change)), int(max(last, change))))
    return intervals


def _nearest_unit_of_mass(mass: FloatArray, centre: int) -> FloatArray:
    """One change holds a total of 1 at most: what lies further out belongs to other changes."""
    outwards = np.argsort(np.abs(np.arange(len(mass)) - centre), kind="stable")
    kept = np.empty_like(mass)
    kept[outwards] = np.diff(np.minimum(np.cumsum(mass[outwards]), 1.0), prepend=0.0)
    return kept
