"""The evidence of windows that each have their own equations and start, under nested libraries."""

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.data.design import Rows
from segflow_hybrid.regression.evidence import eliminate
from segflow_hybrid.regression.kalman import WHOLE, compiled
from segflow_hybrid.regression.segments import STATE, Noise, whiten


@compiled
def window_evidence(
    rows: Rows, noise: Noise, precision: FloatArray, counts: IntArray, grid: IntArray,
    reaches: IntArray,
) -> FloatArray:  # fmt: skip
    """(libraries, C, starts, cells) For `grid[start]` to `grid[start + cell + 1]`.

    Library l has the first `counts[l]` terms. A start has `reaches[start]` cells, and then -inf.
    """
    size, channels = counts[-1], len(rows.orders)
    table = np.full((len(counts), channels, len(reaches), reaches.max()), -np.inf)
    out, log_scales = np.empty((len(rows.gaps), size + 1)), np.empty(len(rows.gaps))
    gram, work = np.empty((size + 1, size + 1)), np.empty((size + 1, size + 1))
    none = np.zeros(rows.values.shape)
    log_priors, log_pivots, left = np.empty(size), np.empty(size), np.empty(size)
    eliminate(precision[:size, :size].copy(), size, log_priors, left)
    for first in range(len(reaches)):
        start, end = grid[first], grid[first + reaches[first]]
        for c in range(channels):
            whiten(
                rows,
                noise,
                c,
                start,
                end,
                np.zeros(STATE),
                WHOLE,
                (0.0, 0.0),
                none,
                np.zeros(0),
                out,
                log_scales,
            )
            gram[:], total, seen = 0.0, 0.0, 0
            for cell in range(reaches[first]):
                for k in range(grid[first + cell] - start, grid[first + cell + 1] - start):
                    total, seen = total + log_scales[k], seen + (log_scales[k] != 0)
                    for a in range(size + 1):
                        for b in range(size + 1):
                            gram[a, b] += out[k, a] * out[k, b]
                for a in range(size + 1):
                    for b in range(a, size + 1):
                        work[a, b] = gram[a, b] + (precision[a, b] if b < size else 0.0)
                eliminate(work, size, log_pivots, left)
                for library, count in enumerate(counts):
                    squares, occam = left[count - 1], log_pivots[count - 1] - log_priors[count - 1]
                    # A window that fits badly gets a noise level of its own, which bounds its loss.
                    if squares > seen > 0:
                        squares = seen * (1 + np.log(squares / seen))
                    table[library, c, first, cell] = total - (squares + occam) / 2
    return table


@compiled
def summed_evidence(grams: FloatArray, others: FloatArray, precision: FloatArray) -> FloatArray:
    """Per item of `others`, the log evidence of its Gram matrices (C, T + 1, T + 1) plus `grams`.

    The log normaliser is left out, as it is the same however segments are grouped.
    """
    size = len(precision)
    work, log_pivots, left = np.empty((size + 1, size + 1)), np.empty(size), np.empty(size)
    eliminate(precision.copy(), size, log_pivots, left)
    totals = np.full(len(others), len(grams) * log_pivots[-1] / 2)
    for item in range(len(others)):
        for c in range(len(grams)):
            for a in range(size + 1):
                for b in range(a, size + 1):
                    prior = precision[a, b] if b < size else 0.0
                    work[a, b] = grams[c, a, b] + others[item, c, a, b] + prior
            eliminate(work, size, log_pivots, left)
            totals[item] -= (left[-1] + log_pivots[-1]) / 2
    return totals


@compiled
def optimal_partition(table: FloatArray, penalty: float) -> tuple[float, IntArray]:
    """The best total of a table (starts, cells) less `penalty` a segment, and its places."""
    best, previous = np.full(len(table) + 1, -np.inf), np.zeros(len(table) + 1, np.int64)
    best[0] = 0.0
    for start in range(len(table)):
        for cell in range(min(table.shape[1], len(table) - start)):
            total = best[start] + table[start, cell] - penalty
            if total > best[start + cell + 1]:
                best[start + cell + 1], previous[start + cell + 1] = total, start
    is_edge, place = np.zeros(len(best), np.bool_), len(table)
    while place > 0:
        is_edge[place], place = True, previous[place]
    is_edge[0] = True
    return best[-1], np.nonzero(is_edge)[0]
