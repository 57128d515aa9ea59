"""Greedy agglomerative clustering, with a linkage that the caller supplies."""

from collections.abc import Callable

import numpy as np

from segflow.common.arrays import FloatArray, IntArray


def agglomerate(
    gains: FloatArray, merge: Callable[[int, int], FloatArray], threshold: float = 0.0
) -> IntArray:
    """Merge the best pair of clusters while its gain is over `threshold`.

    Args:
        gains: Symmetric, with a row and a column per item. The diagonal is ignored.
        merge: `merge(kept, absorbed)` joins two clusters, each numbered by its first item, and
            returns the new cluster's row of gains. Entries of absorbed clusters are ignored.

    Returns:
        For each item, the first item of its cluster.
    """
    gains, items = np.array(gains, dtype=np.float64), np.arange(len(gains))
    labels = items.copy()
    np.fill_diagonal(gains, -np.inf)
    while gains.max() > threshold:
        kept, absorbed = sorted(divmod(int(gains.argmax()), len(gains)))
        labels[labels == absorbed] = kept
        is_other = (labels == items) & (items != kept)
        gains[absorbed] = gains[:, absorbed] = -np.inf
        gains[kept] = gains[:, kept] = np.where(is_other, merge(kept, absorbed), -np.inf)
    return labels
