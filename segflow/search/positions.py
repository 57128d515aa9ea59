"""The conditional posterior of each change's position, given the other changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.interfaces.cuts import NEGLIGIBLE, Profiles, try_nearby
from segflow.search.checked_scores import CheckedScores

# Rows tried around a change: few at first, since most changes are sharp and each row costs two
# scores. The radius doubles while a row beyond OUTER_SHARE of it is plausible.
FIRST_RADIUS = 4
OUTER_SHARE = 0.6
# Caps the radius for tempered scores, which can stay flat, and uninformative, far from a change.
MAX_TEMPERED_RADIUS = 512
# The forward-backward sum is quadratic in its rows: about a second for this many. Past it, each
# change's rows are pooled into a few runs, enough for its position to depend on its neighbours'.
SUMMED_ROWS = 3000
RUNS_PER_CHANGE = 32


class Position(NamedTuple):
    """Rows that could hold a change, and the log chance of each if the other changes stay."""

    rows: IntArray
    log_chances: FloatArray


class RowRuns(NamedTuple):
    """Runs of rows that enter a sum as one. Per row: its run's likeliest row, and its share."""

    rows: IntArray
    leaders: IntArray
    shares: FloatArray


def profiled_positions(
    scores: CheckedScores, profiles: Profiles, chosen: IntArray
) -> dict[int, Position]:
    """By each change's row. A known change stays where it is, as does one whose curves blow up."""
    positions = {}
    for row, (rows, totals) in zip(chosen[1:-1].tolist(), profiles, strict=True):
        totals = np.where(scores.first_at_time[rows] == rows, totals, -np.inf)
        kept = (totals > totals.max() - NEGLIGIBLE) & (row not in scores.known)
        rows, totals = (rows[kept], totals[kept]) if kept.any() else (np.array([row]), np.zeros(1))
        positions[row] = Position(rows, totals - np.logaddexp.reduce(totals))
    return positions


def plausible_positions(scores: CheckedScores, chosen: IntArray) -> dict[int, Position]:
    """By each change's row. It looks further and further, until the evidence falls away."""
    # One entry per change whose radius still grows: the boundary before, the change, the one after.
    pending = np.stack([chosen[:-2], chosen[1:-1], chosen[2:]], axis=1)
    positions, radius = {}, FIRST_RADIUS
    while len(pending) and not (scores.scorer.is_tempered and radius > MAX_TEMPERED_RADIUS):
        before, present, after = pending.T
        cuts = try_nearby(scores, before, after, present, radius, scores.min_size)
        plausible = cuts.totals > cuts.best().totals[cuts.stretches] - NEGLIGIBLE
        kept = np.flatnonzero(plausible)
        edges = np.searchsorted(cuts.stretches[kept], np.arange(1, len(present)))
        by_change = np.split(kept, edges)
        for row, own in zip(present.tolist(), by_change, strict=True):
            # Rows that share a time can only be cut before the first of them.
            rows, firsts = np.unique(scores.first_at_time[cuts.rows[own]], return_index=True)
            totals = cuts.totals[own[firsts]]
            positions[row] = Position(rows, totals - np.logaddexp.reduce(totals))
        is_far = np.abs(cuts.rows - present[cuts.stretches]) > OUTER_SHARE * radius
        pending = pending[np.unique(cuts.stretches[plausible & is_far])]
        radius *= 2
    return positions


def rows_in_runs(positions: Sequence[Position], chosen: IntArray) -> RowRuns:
    """The positions' rows, in runs. Those of `chosen` are left out, to keep that split."""
    if not positions:
        return RowRuns(chosen[:0], chosen[:0], np.empty(0))
    rows, log_chances = (np.concatenate(parts) for parts in zip(*positions, strict=True))
    owners = np.repeat(np.arange(len(positions)), [len(position.rows) for position in positions])
    # A row that is plausible for two changes goes to the one that gives it the higher probability.
    ranked = np.lexsort((-log_chances, rows))
    kept = np.sort(ranked[np.unique(rows[ranked], return_index=True)[1]])
    kept = kept[~np.isin(rows[kept], chosen)]
    rows, log_chances, owners = rows[kept], log_chances[kept], owners[kept]

    most = len(rows) if len(rows) <= SUMMED_ROWS else RUNS_PER_CHANGE
    ranks = np.arange(len(rows)) - np.searchsorted(owners, owners)
    runs = owners * most + ranks * most // np.bincount(owners)[owners]
    _, firsts, runs = np.unique(runs, return_index=True, return_inverse=True)
    leaders = np.lexsort((-log_chances, runs))[firsts][runs]
    odds = np.exp(log_chances - log_chances[leaders])
    return RowRuns(rows, rows[leaders], odds / np.bincount(runs, odds)[runs])
