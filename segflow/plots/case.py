"""One labelled trajectory with a method's answer drawn over it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from segflow.common.arrays import FloatArray
from segflow.common.canvas import CHANGE, DATA, FIT, limit_to_data, literal, shade_segments
from segflow.data.dataset import Example

DRAWN_CHANNELS = 4


def draw_case(
    axis: Axes,
    example: Example,
    changepoints: Sequence[int] | None,
    predicted: FloatArray | None,
    title: str,
) -> None:
    """True segments are shaded; the changes found are lines."""
    times = np.asarray(example.times)
    values = np.reshape(example.values, (len(times), -1))[:, :DRAWN_CHANNELS]
    shade_segments(axis, times[[0, *example.changepoints, -1]])
    axis.plot(times, values, "o", ms=2, mew=0, color=DATA)[0].set_label(
        "data, true segments shaded"
    )
    if predicted is not None:
        axis.plot(times, predicted[:, :DRAWN_CHANNELS], color=FIT, lw=1)[0].set_label("prediction")
    if changepoints:
        at, height = times[list(changepoints)], axis.get_xaxis_transform()
        axis.vlines(at, 0, 1, CHANGE, lw=1.2, transform=height, label="change found")
    limit_to_data(axis, values)
    axis.set_title(literal(title), loc="left", fontsize=10)
    axis.set_xlabel("time")
    axis.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False, fontsize=8)
