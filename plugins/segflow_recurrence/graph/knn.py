"""k-nearest-neighbour search by Euclidean distance, within a bounded span of time."""

import numpy as np
from numpy.typing import NDArray

from segflow import IntArray
from segflow.numerics import njit

Features = NDArray[np.float32]
# Queries per matrix product: few enough that their distances stay in the processor's cache.
BLOCK = 32


def nearest(features: Features, queries: IntArray, count: int, gap: int, span: int) -> IntArray:
    """(queries, count): the nearest rows of `features`, from `gap` to `span` rows away.

    A pick rules out the rows within half a gap of it, which are the same match slightly shifted.
    `queries` increase, and each must have more than `count` × `gap` rows to choose from.
    """
    half_norms = np.einsum("ij,ij->i", features, features) / 2
    found = np.empty((len(queries), count), dtype=np.int64)
    asked = np.ascontiguousarray(features[queries])
    for first in range(0, len(queries), BLOCK):
        block = slice(first, first + BLOCK)
        low, high = max(queries[first] - span, 0), queries[block][-1] + span + 1
        products = asked[block] @ features[low:high].T
        picks = _pick(products, half_norms[low:high], queries[block] - low, count, gap, span)
        found[block] = low + picks
    return found


@njit(nogil=True)
def _pick(
    products: Features, half_norms: Features, queries: IntArray, count: int, gap: int, span: int
) -> IntArray:
    picks = np.empty((len(queries), count), np.int64)
    scratch = np.empty(len(half_norms), np.int32)
    worst = np.iinfo(np.int32).max
    for number, query in enumerate(queries):
        low, high = max(query - span, 0), min(query + span + 1, len(half_norms))
        keys, norms, own = scratch[: high - low], half_norms[low:high], products[number, low:high]
        # Non-negative floats sort as their bit patterns do, so distances are compared as int32: a
        # minimum over integers vectorises, and one over floats does not.
        distances, query_norm = keys.view(np.float32), half_norms[query]
        for row in range(len(keys)):
            distances[row] = abs(norms[row] + query_norm - own[row])
        keys[max(query - low - gap + 1, 0) : query - low + gap] = worst
        for rank in range(count):
            pick = _first_least(keys)
            picks[number, rank] = low + pick
            keys[max(pick - gap // 2, 0) : pick + gap // 2 + 1] = worst
    return picks


@njit(nogil=True, inline="always")
def _first_least(keys: NDArray[np.int32]) -> int:
    """`argmin` in two passes with no branch, which is several times faster."""
    least = keys[0]
    for row in range(len(keys)):
        least = min(least, keys[row])
    first = none = np.int32(len(keys))
    for row in range(len(keys)):
        first = min(first, np.int32(row) if keys[row] == least else none)
    return int(first)
