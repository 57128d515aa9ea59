"""The probability of a change at each row, summed over segmentations."""

import numpy as np

from segflow.common.arrays import FloatArray, IntArray, ragged_ranges
from segflow.interfaces.searcher import SearchProblem
from segflow.search.checked_scores import Scoring
from segflow.search.coarse_to_fine import Search
from segflow.search.sweep import Sweep

# Anything this many nats behind the best adds nothing visible to a probability.
NEGLIGIBLE = 12.0
MAX_RADIUS = 512


def change_probabilities(scoring: Scoring, search: Search) -> FloatArray:
    """For each trajectory row, the probability that a later segment starts there."""
    rows = None
    if search.rivals is not None:
        rows = np.union1d(search.rivals, _plausible_moves(scoring, search.boundaries))
    problem = scoring.problem(rows, bounded=search.bounded)
    probabilities = np.zeros(scoring.size)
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


def _plausible_moves(scoring: Scoring, chosen: IntArray) -> IntArray:
    """Rows near each change that could hold it, looking further until the evidence falls away."""
    before, present, after = chosen[:-2], chosen[1:-1], chosen[2:]
    best = np.full(len(present), -np.inf)
    pending = np.arange(len(present))
    kept, radius = [present], 4
    while len(pending) and radius <= MAX_RADIUS:
        owners, rows = ragged_ranges(
            np.maximum(present - radius, before + scoring.min_size)[pending],
            np.minimum(present + radius, after - scoring.min_size)[pending] + 1,
        )
        owners = pending[owners]
        totals = scoring.score(before[owners], rows) + scoring.score(rows, after[owners])
        np.maximum.at(best, owners, totals)
        plausible = totals > best[owners] - NEGLIGIBLE
        kept.append(rows[plausible])
        pending = np.unique(owners[plausible & (np.abs(rows - present[owners]) > 0.6 * radius)])
        radius *= 2
    return np.concatenate(kept)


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
