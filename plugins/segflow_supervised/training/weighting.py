"""The terms' weights and the penalty: a Gibbs posterior mean, from segmenting held-out recordings.

Each draw of the weights counts by exp(agreement / temperature). On a few recordings the single best
draw is mostly luck, and their weighted mean does far better on new ones.
"""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from segflow import FloatArray, IntArray, metrics
from segflow.numerics import njit
from segflow_supervised.binning import Marked
from segflow_supervised.terms.weighted_sum import TERMS, Terms, Weights

# Each weight's log-uniform prior. Only ratios matter, so the classifier's log odds are the unit.
RANGES = {
    "evidence": (0.03, 2.0),
    "boundaries": (1.0, 1.0),
    "durations": (0.3, 2.0),
    "shifts": (0.5, 4.0),
    "gp": (0.03, 2.0),
    "auto": (2.0, 12.0),
}
# The prior probability that a term is left out.
LEFT_OUT = 1 / 3
PENALTIES = np.array([-4, -3, -2, -1, 0, 1, 2, 3.5, 5, 7, 10, 14, 20, 30])
# With half as many draws, their luck shows in the result.
DRAWS = 512
# The temperature is this over √(marks + 1), as the agreement's standard error shrinks.
TEMPERATURE = 0.15
# A term is dropped if under this share of the posterior has it. Scoring then need not compute it.
LEAST_INCLUSION = 0.25
# A recording with more candidates is searched in parts, since every pair of them is scored.
MAX_CANDIDATES = 400


class HeldOut:
    """Every term between the candidates of one held-out recording."""

    def __init__(self, recording: Marked, terms: Terms) -> None:
        self.recording, self.available, candidates = recording, terms.available, terms.candidates()
        count = -(-len(candidates) // MAX_CANDIDATES)
        ends = np.linspace(0, len(candidates) - 1, count + 1).astype(np.int64)
        self._parts = [_tables(terms, candidates[a : b + 1]) for a, b in pairwise(ends)]

    def changes(self, weights: Weights) -> list[int]:
        return list(self.splits(np.array(weights[:-1]), np.array([weights.penalty]))[0])

    def splits(self, weights: FloatArray, penalties: FloatArray) -> list[tuple[int, ...]]:
        """The changes under each penalty."""
        found: list[tuple[int, ...]] = [()] * len(penalties)
        for bins, tables in self._parts if weights.any() else []:
            table = sum(x * tables[name] for name, x in zip(TERMS, weights, strict=True) if x)
            own = (bins[optimal_partition(table, x)].tolist() for x in penalties)
            found = [(*earlier, *x) for earlier, x in zip(found, own, strict=True)]
        return found


def _tables(terms: Terms, bins: IntArray) -> tuple[IntArray, dict[str, FloatArray]]:
    """The bins, and each term as (ends, starts)."""
    later, earlier = np.tril_indices(len(bins), -1)
    tables = {name: np.zeros((len(bins), len(bins))) for name in terms.available}
    for name, table in tables.items():
        table[later, earlier] = getattr(terms, name)(bins[earlier], bins[later])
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


def choose_weights(
    held_out: Sequence[HeldOut], seed: int, draws: int = DRAWS, terms: Collection[str] = TERMS
) -> tuple[Weights, float]:
    """The weights for these `terms`, and the posterior mean of the agreement."""
    rng, recordings = np.random.default_rng(seed), [x.recording for x in held_out]
    lows, highs = np.log([RANGES[name] for name in TERMS]).T
    logs = rng.uniform(lows, highs, (draws, len(TERMS)))
    is_allowed = [x in terms and all(x in one.available for one in held_out) for x in TERMS]
    drawn = np.exp(logs) * (rng.random(logs.shape) > LEFT_OUT) * is_allowed
    truths = [x.changes.tolist() for x in recordings]
    margins = metrics.margins(truths, [len(x.values) for x in recordings])
    scores = np.mean([_agreements(x, drawn, margins) for x in held_out], axis=0)
    temperature = TEMPERATURE / np.sqrt(sum(map(len, truths)) + 1)
    posterior = np.exp((scores - scores.max()) / temperature)
    posterior /= posterior.sum()
    by_draw = posterior.sum(axis=1)
    weights = by_draw @ drawn * (by_draw @ (drawn > 0) >= LEAST_INCLUSION)
    penalty = float(posterior.sum(axis=0) @ PENALTIES)
    return Weights._make([*weights.tolist(), penalty]), float((posterior * scores).sum())


def _agreements(one: HeldOut, drawn: FloatArray, margins: Sequence[int]) -> FloatArray:
    """(draws, penalties) The mean of covering, and of F1 at each margin."""
    true, bins = one.recording.changes.tolist(), len(one.recording.values)
    splits = [one.splits(weights, PENALTIES) for weights in drawn]
    scores = {
        x: metrics.covering(true, x, bins) + sum(metrics.strict_f1(true, x, y) for y in margins)
        for x in set().union(*splits)
    }
    return np.array([[scores[x] for x in each] for each in splits]) / (1 + len(margins))
