"""The rows that a model set aside, marked in the channels that stray."""

import numpy as np
from matplotlib.axes import Axes

from segflow.common.arrays import FloatArray
from segflow.common.canvas import OUTLIER

# The level of the band that picks out an outlying row's odd channels. Others seldom fall outside.
ODD_LEVEL = 0.999
# More markers than this make a vector file huge, so they are drawn as an image.
MAX_VECTOR_MARKERS = 5000


def odd_values(values: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """Outlying rows, with NaN in each channel that lies inside its band and is not the furthest.

    With no band, no channel can be told from another, and all stay.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = np.abs(2 * values - low - high) / (high - low)
    distances[(values == low) & (values == high)] = 0.0
    furthest = np.fmax.reduce(distances, axis=1, keepdims=True)
    return np.where(distances < np.minimum(furthest, 1.0), np.nan, values)


def draw_outliers(axis: Axes, x: FloatArray, values: FloatArray) -> None:
    seen = ~np.isnan(values)
    if seen.any():
        (marks,) = axis.plot(x[seen], values[seen], "x", color=OUTLIER, ms=6, mew=1.2, zorder=4)
        marks.set(label="outlier", rasterized=seen.sum() > MAX_VECTOR_MARKERS)
