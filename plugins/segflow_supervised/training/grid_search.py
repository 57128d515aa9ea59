"""Grid search for the terms' weights and the penalty, by segmenting held-out recordings."""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np
from scipy.ndimage import convolve1d

from segflow import FloatArray, IntArray, metrics
from segflow.numerics import njit
from segflow_supervised.binning import Marked
from segflow_supervised.terms import Terms, Weights

TERMS = ("evidence", "boundaries", "durations")
# A zero drops a term. Only the weights' ratios matter, so the boundary prior's is 0 or 1.
EVIDENCE_WEIGHTS, DURATION_WEIGHTS = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0), (0.0, 0.5, 1.5)
PENALTIES = (-4.0, -3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.5, 5.0, 7.0, 10.0, 14.0, 20.0, 30.0)
# F1's margin for a match: this share of the median piece, and at least this many bins.
MARGIN_SHARE, LEAST_MARGIN = 0.15, 3
F1_SHARE = 0.75
# Near ties favour the evidence term, which still works where a change's context is missing or new.
EVIDENCE_PREFERENCE = 0.01
# The boundary prior is used only if it raises mean agreement by over this / √(marked changes + 1).
BOUNDARY_HURDLE = 0.25
SMOOTHING = (0.25, 0.5, 0.25)
# A recording with more candidates is searched in parts, since every pair of them is scored.
MAX_CANDIDATES = 400


class HeldOut:
    """Every term between the candidates of one held-out recording."""

    def __init__(self, recording: Marked, terms: Terms) -> None:
        self.recording, candidates = recording, terms.candidates()
        count = -(-len(candidates) // MAX_CANDIDATES)
        ends = np.linspace(0, len(candidates) - 1, count + 1).astype(np.int64)
        self._parts = [_tables(terms, candidates[a : b + 1]) for a, b in pairwise(ends)]

    def changes(self, weights: Weights) -> list[int]:
        found = []
        for bins, tables in self._parts:
            table = sum(x * each for x, each in zip(weights, tables, strict=False) if x)
            found += bins[optimal_partition(table, weights.penalty)].tolist()
        return found


def _tables(terms: Terms, bins: IntArray) -> tuple[IntArray, FloatArray]:
    """The bins, and (terms, ends, starts)."""
    later, earlier = np.tril_indices(len(bins), -1)
    tables = np.zeros((3, len(bins), len(bins)))
    methods = (terms.evidence, terms.boundaries, terms.durations)
    for table, term in zip(tables, methods, strict=True):
        table[later, earlier] = term(bins[earlier], bins[later])
    return bins, tables


@njit()
def optimal_partition(table: FloatArray, penalty: float) -> IntArray:
    """Optimal partitioning of a table (ends, starts). Compiled, as it runs thousands of times."""
    size = len(table)
    best, previous = np.full(size, -np.inf), np.zeros(size, np.int64)
    best[0] = 0.0
    for end in range(1, size):
        for start in range(end):
            total = best[start] + table[end, start] - penalty
            if total > best[end]:
                best[end], previous[end] = total, start
    is_cut, place = np.zeros(size, np.bool_), previous[-1]
    while place > 0:
        is_cut[place], place = True, previous[place]
    return np.flatnonzero(is_cut)


def agreement(recording: Marked, found: Sequence[int], usual: float) -> float:
    """A mean of F1, which minds every change, and covering, which minds the long pieces."""
    true, margin = recording.changes.tolist(), max(round(MARGIN_SHARE * usual), LEAST_MARGIN)
    count = len(true) + len(found)
    f1 = 2 * metrics.count_matches(true, found, margin) / count if count else 1.0
    return F1_SHARE * f1 + (1 - F1_SHARE) * metrics.covering(true, found, len(recording.values))


def choose_weights(
    held_out: Sequence[HeldOut], usual: float, terms: Sequence[str] = TERMS
) -> tuple[Weights, float]:
    """The best weights for these `terms`, and their mean agreement."""
    grids = {"evidence": EVIDENCE_WEIGHTS, "boundaries": (0.0, 1.0), "durations": DURATION_WEIGHTS}
    axes = [grid if name in terms else (0.0,) for name, grid in grids.items()]
    tried = [Weights(*each) for each in product(axes[0], axes[1], axes[2], PENALTIES)]
    scores = np.reshape([_mean_agreement(held_out, x, usual) for x in tried], (*map(len, axes), -1))
    # Scores from a few recordings are noisy, so a broad maximum is safer than the highest point.
    scores = convolve1d(scores, SMOOTHING, axis=-1, mode="nearest")
    scores[1:] = convolve1d(scores[1:], SMOOTHING, axis=0, mode="nearest")
    hurdle = BOUNDARY_HURDLE / np.sqrt(sum(len(one.recording.changes) for one in held_out) + 1)
    preferences = [
        EVIDENCE_PREFERENCE * min(x.evidence, 0.5) - hurdle * x.boundaries for x in tried
    ]
    best = int((scores.ravel() + preferences).argmax())
    return tried[best], float(scores.flat[best] + preferences[best])


def _mean_agreement(held_out: Sequence[HeldOut], weights: Weights, usual: float) -> float:
    if not (weights.evidence or weights.boundaries):
        return 0.0
    return float(np.mean([agreement(x.recording, x.changes(weights), usual) for x in held_out]))
