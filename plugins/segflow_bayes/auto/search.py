"""The inner changepoint search: a scan for candidates, PELT among them, then local refinement.

Model selection runs it many times, before the caller's searcher starts.
"""

import numpy as np

from segflow import IntArray, ScoreFunction
from segflow.numerics import best_split, scan_cuts
from segflow_bayes.auto.priors import change_penalty

MIN_SIZE = 2
# Rows to each side of a cut in the scan's narrowest window.
NARROWEST = 4
# A candidate must gain this share of the penalty. A scan window shows about half or more of a
# change's gain over whole segments, and pure noise then gives about √rows candidates.
CANDIDATE_SHARE = 0.4
# PELT's pruning margin, in nats. Splitting a segment loses a few Occam penalties, well under this.
PRUNING = 40.0
# The offsets by which a cut is tried elsewhere: powers of √2, in both directions.
_OFFSETS = np.unique(np.round(2 ** np.arange(0, 22, 0.5))).astype(np.int64)
MOVES = np.concatenate([[0], _OFFSETS, -_OFFSETS])
MAX_MOVES = 8


def find_edges(
    score: ScoreFunction, rows: int, penalty: float | None = None, narrowest: int = NARROWEST
) -> IntArray:
    """The whole search. The default penalty is that of a first change."""
    penalty = float(change_penalty(rows, 0)) if penalty is None else penalty
    return refine_among(score, candidates(score, rows, penalty, narrowest), penalty)


def candidates(score: ScoreFunction, rows: int, penalty: float, width: int = NARROWEST) -> IntArray:
    return scan_cuts(score, rows, CANDIDATE_SHARE * penalty, narrowest=width, min_size=MIN_SIZE)


def refine_among(score: ScoreFunction, rows: IntArray, penalty: float) -> IntArray:
    """The best split among `rows`, with its cuts then relocated. Both run from 0 to the end."""
    edges = best_subset(score, rows, penalty)
    moved = relocate_cuts(score, edges)
    return edges if np.array_equal(moved, edges) else best_subset(score, moved, penalty)


def best_subset(score: ScoreFunction, rows: IntArray, penalty: float) -> IntArray:
    return best_split(score, rows, penalty, min_size=MIN_SIZE, pruning=PRUNING)


def relocate_cuts(score: ScoreFunction, edges: IntArray, min_size: int = MIN_SIZE) -> IntArray:
    """Move each cut to its best row between its neighbours, odd and even cuts in turn."""
    edges = edges.copy()
    is_loose = np.ones(len(edges), dtype=bool)
    for turn in range(2 * MAX_MOVES):
        cuts = np.arange(1 + turn % 2, len(edges) - 1, 2)
        cuts = cuts[is_loose[cuts]]
        if not len(cuts):
            continue
        before, after = edges[cuts - 1, None], edges[cuts + 1, None]
        tried = edges[cuts, None] + MOVES[np.abs(MOVES) < (after - before).max()]
        owners, moves = np.nonzero((tried >= before + min_size) & (tried <= after - min_size))
        rows = tried[owners, moves]
        halves = score(np.append(before[owners], rows), np.append(rows, after[owners]))
        totals = np.full(tried.shape, -np.inf)
        totals[owners, moves] = halves[: len(rows)] + halves[len(rows) :]
        best = totals.argmax(axis=1)
        edges[cuts], is_loose[cuts] = tried[np.arange(len(cuts)), best], False
        is_loose[cuts[best > 0, None] + [-1, 0, 1]] = True
    return edges
