"""Change probabilities by the forward-backward algorithm: P(t) = forward(t) backward(t) / total."""

from dataclasses import replace

import numpy as np

from segflow.common.arrays import FloatArray, IntArray, ragged_ranges
from segflow.interfaces.cuts import NEGLIGIBLE, try_cuts
from segflow.interfaces.searcher import SearchProblem
from segflow.search.checked_scores import Candidates, CheckedScores
from segflow.search.coarse_to_fine import SearchOutcome
from segflow.search.positions import Position, plausible_positions, profiled_positions, rows_in_runs
from segflow.search.sweep import Sweep

# Confidence sums the rows within 1 / NEAR_PARTS of each segment beside a change, or at least a few.
NEAR_PARTS = 5
LEAST_NEAR_ROWS = 2


def change_probabilities(scores: CheckedScores, search: SearchOutcome) -> FloatArray:
    """For each trajectory row, the probability that a later segment starts there."""
    probabilities = _probabilities(scores, search)
    probabilities[scores.known] = 1.0
    return probabilities


def _probabilities(scores: CheckedScores, search: SearchOutcome) -> FloatArray:
    considered = search.considered
    if considered.rows is None:
        return _sum_over(scores, considered)
    profiles = scores.unchecked.cut_profiles(search.boundaries, scores.min_size)
    if profiles is not None:
        positions = profiled_positions(scores, profiles, search.boundaries)
        search = _worth_summing(scores, search, considered.rows)
        return _one_change_at_a_time(scores, search, positions)
    positions = plausible_positions(scores, search.boundaries)
    weigh = _one_change_at_a_time if scores.scorer.is_tempered else _jointly
    return weigh(scores, search, positions)


def _worth_summing(scores: CheckedScores, search: SearchOutcome, rows: IntArray) -> SearchOutcome:
    """Without the candidates near a change, which its profile has already counted.

    Within a segment past the horizon, every pair of rows would be a long fit. So forced cuts are
    dropped, and so is a row that is implausible as the segment's only cut.
    """
    chosen, rows = search.boundaries, np.setdiff1d(rows, list(search.forced))
    lows, highs = _near(chosen)
    later = np.searchsorted(highs, rows, side="right")
    far = rows[rows < np.append(lows, chosen[-1])[later]]
    starts, ends, horizons = chosen[:-1], chosen[1:], scores.unchecked.last_ends(chosen[:-1])
    if horizons is not None:
        owners = np.searchsorted(chosen, far, side="right") - 1
        asked = (ends > horizons)[owners]
        is_apart = np.minimum(far - starts[owners], ends[owners] - far) >= scores.min_size
        cuts = try_cuts(scores, starts, ends, owners[asked & is_apart], far[asked & is_apart])
        uncut = scores(starts, ends)[cuts.stretches]
        far = np.union1d(far[~asked], cuts.rows[cuts.totals - scores.penalty > uncut - NEGLIGIBLE])
    return replace(search, considered=replace(search.considered, rows=far))


def _jointly(
    scores: CheckedScores, search: SearchOutcome, positions: dict[int, Position]
) -> FloatArray:
    """All positions at once. A wide one is pooled into runs, each a row with the run's weight."""
    runs = rows_in_runs(list(positions.values()), search.boundaries)
    shares = np.ones(scores.size + 1)
    shares[runs.rows] = runs.shares
    rows = np.union1d(_considered_besides(scores, search, runs.rows), runs.leaders)
    probabilities = _sum_over(scores, Candidates(rows, search.considered.longer), -np.log(shares))
    probabilities[runs.rows] = probabilities[runs.leaders] * runs.shares
    return probabilities


def _one_change_at_a_time(
    scores: CheckedScores, search: SearchOutcome, positions: dict[int, Position]
) -> FloatArray:
    """The sum gives each change's probability, which its conditional posterior spreads out."""
    nearby = np.concatenate([search.boundaries, *(x.rows for x in positions.values())])
    rows = _considered_besides(scores, search, nearby)
    probabilities = _sum_over(scores, Candidates(rows, search.considered.longer))
    chances = probabilities[list(positions)]
    probabilities[list(positions)] = 0.0
    for chance, position in zip(chances, positions.values(), strict=True):
        probabilities[position.rows] += chance * np.exp(position.log_chances)
    return probabilities.clip(max=1.0)


def _considered_besides(scores: CheckedScores, search: SearchOutcome, rows: IntArray) -> IntArray:
    """The chosen boundaries, and those that the search considered outside `rows`."""
    considered = scores.as_boundaries(search.considered.rows)
    return np.union1d(np.setdiff1d(considered, rows), search.boundaries)


def _sum_over(
    scores: CheckedScores, candidates: Candidates, log_weights: FloatArray | None = None
) -> FloatArray:
    """`log_weights` has, per row and for the end, what a boundary there adds to a total."""
    problem = scores.problem(candidates)
    rows = problem.boundaries
    costs = problem.penalty - (np.zeros(len(rows)) if log_weights is None else log_weights[rows])
    probabilities = np.zeros(scores.size)
    probabilities[rows[1:-1]] = _forward_backward(problem, costs)[1:-1]
    return probabilities


def _forward_backward(problem: SearchProblem, costs: FloatArray) -> FloatArray:
    rows = problem.boundaries
    forward = np.full(len(rows), -np.inf)
    forward[0] = 0.0
    sweep, visited = Sweep(problem), []
    for block in sweep:
        for end, scores in zip(block.ends, block.scores, strict=True):
            forward[end] = _log_sum(forward[block.starts] + scores) - costs[end]
        sweep.prune(block, forward, problem.pruning + NEGLIGIBLE)
        # Scores are asked for again on the way back: keeping them needs quadratic memory.
        visited.append((block.starts, block.ends, np.packbits(np.isfinite(block.scores))))
    backward = np.full(len(rows), -np.inf)
    backward[-1] = 0.0
    for starts, ends, packed in reversed(visited):
        used = np.unpackbits(packed, count=len(ends) * len(starts)).reshape(len(ends), -1)
        table = problem.score(rows[starts], np.where(used, rows[ends, None], rows[starts]))
        for end, scores in zip(ends[::-1], table[::-1] - costs[ends[::-1], None], strict=True):
            backward[starts] = np.logaddexp(backward[starts], scores + backward[end])
    return np.exp(np.minimum(forward + backward - forward[-1], 0.0))


def _log_sum(terms: FloatArray) -> float:
    top = terms.max()
    return top if np.isneginf(top) else top + np.log(np.exp(terms - top).sum())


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
    edges = _nearest_ranges(changes, len(probabilities))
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


def mass_near_changes(probabilities: FloatArray, boundaries: IntArray) -> FloatArray:
    """Per inner boundary, the chance of a change near it; a row counts for the nearest only."""
    lows, highs = _near(boundaries)
    totals = np.append(0.0, np.cumsum(probabilities))
    return np.minimum(totals[highs] - totals[lows], 1.0)


def _near(boundaries: IntArray) -> tuple[IntArray, IntArray]:
    """Per inner boundary, the half-open range of rows that are near it."""
    changes = boundaries[1:-1]
    reaches = np.maximum(np.diff(boundaries) // NEAR_PARTS, LEAST_NEAR_ROWS)
    edges = _nearest_ranges(changes, boundaries[-1])
    lows = np.maximum(changes - reaches[:-1], edges[:-1])
    return lows, np.minimum(changes + reaches[1:] + 1, edges[1:])


def _nearest_ranges(changes: IntArray, rows: int) -> IntArray:
    """The edges of the stretches in which each change is the nearest."""
    return np.concatenate([[0], (changes[:-1] + changes[1:]) // 2 + 1, [rows]])
