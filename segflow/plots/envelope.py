"""More points than pixels, drawn as their range in each column of the picture."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from segflow.common.arrays import FloatArray

# The number of bins along the time axis: about one per pixel of a panel's width.
COLUMNS = 1000


def by_column(reduce: np.ufunc, x: FloatArray, values: FloatArray, edges: FloatArray) -> FloatArray:
    """`values` reduced between each pair of `edges`, which span the sorted `x`. NaN if empty."""
    firsts = np.searchsorted(x, edges[:-1])
    is_filled = np.diff(firsts, append=len(x)) > 0
    reduced = np.full((len(firsts), *values.shape[1:]), np.nan)
    reduced[is_filled] = reduce.reduceat(values, firsts[is_filled])
    return reduced


def draw_envelope(
    axis: Axes, x: FloatArray, low: FloatArray, high: FloatArray, edges: FloatArray, **style: Any
) -> Artist:
    """From the least of `low` to the most of `high` in each column, so that no spike is lost."""
    least, most = by_column(np.fmin, x, low, edges), by_column(np.fmax, x, high, edges)
    # Draw both edges of every column, so that a column between two gaps still has a width.
    return axis.fill_between(edges.repeat(2)[1:-1], least.repeat(2), most.repeat(2), **style)
