"""Labels that give the sizes of the largest changes."""

import numpy as np
from matplotlib.axes import Axes

from segflow.common.arrays import FloatArray
from segflow.common.canvas import CHANGE
from segflow.common.escaping import size_text

# More labels than this would compete with the data.
MAX_LABELS = 12
# A label's width as a share of the axis. Of two changes any nearer, the larger gets the label.
LABEL_WIDTH = 0.06


def draw_sizes(axis: Axes, x: FloatArray, sizes: FloatArray, span: float) -> None:
    """At the top of each change's line. `span` is the axis' length, in the unit of `x`."""
    placed: list[float] = []
    for change in np.argsort(-sizes, kind="stable")[:MAX_LABELS]:
        size = sizes[change]
        if np.isinf(size) or any(abs(x[change] - other) < LABEL_WIDTH * span for other in placed):
            continue
        placed.append(x[change])
        axis.annotate(
            f"{size_text(size)} sd",
            (x[change], 1),
            (0, -3),
            xycoords=axis.get_xaxis_transform(),
            textcoords="offset points",
            ha="center",
            va="top",
            size=7,
            color=CHANGE,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.9, "pad": 1},
            zorder=4,
            in_layout=False,
        )
