"""Array steps that the scores share."""

from collections.abc import Callable

import numpy as np

from segflow import FloatArray, IntArray


def in_batches(function: Callable[..., FloatArray], size: int, *arrays: IntArray) -> FloatArray:
    """`function(*arrays)`, `size` items at a time, which bounds its temporary arrays."""
    results = np.empty(len(arrays[0]))
    for first in range(0, len(results), size):
        results[first : first + size] = function(*(x[first : first + size] for x in arrays))
    return results


def log_mean_exp(terms: FloatArray) -> FloatArray:
    """Over the first axis. scipy's `logsumexp` takes over twice as long, on a hot path."""
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).mean(axis=0))
