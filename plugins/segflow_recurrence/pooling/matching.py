"""Matching a candidate segment to one of a provisional split, by their Jaccard overlap."""

import numpy as np

from segflow import IntArray

# The least Jaccard overlap of a match. Above 2/3, a match cannot include a neighbour half its size.
SAME_ROWS = 0.7


def matching_segment(boundaries: IntArray, starts: IntArray, ends: IntArray) -> IntArray:
    """Each stretch's segment, or -1. A match reaches no further than that segment's neighbours."""
    segments = boundaries.searchsorted((starts + ends) // 2, side="right") - 1
    before, first, last, after = boundaries.take(segments + np.arange(-1, 3)[:, None], mode="clip")
    common = np.minimum(ends, last) - np.maximum(starts, first)
    either = np.maximum(ends, last) - np.minimum(starts, first)
    is_same = (common > SAME_ROWS * either) & (before <= starts) & (ends <= after)
    return np.where(is_same, segments, -1)
