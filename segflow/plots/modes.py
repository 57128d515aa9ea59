"""Modes as colours: a tint behind each panel, a numbered ribbon above them, and a legend."""

import colorsys
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from segflow.common.arrays import FloatArray
from segflow.common.canvas import shade_segments

# Okabe and Ito's colours, which most colour-blind readers can tell apart, without those of the
# curve and the changes, and then three more.
PALETTE = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#9c8ade", "#b08968", "#a6d854")
GREYS = ("#d9d9d9", "#a6a6a6")
# Further hues step by the golden ratio, so that each falls far from those before it.
HUE_STEP = 0.618034
SATURATIONS_AND_VALUES = ((0.65, 0.95), (0.35, 0.95), (0.6, 0.72))
# The share of its colour that a tint keeps: enough to see, and pale behind the data.
TINT = 0.15
RIBBON_INCHES = 0.18
# The share of the ribbon's width that one digit needs.
DIGIT_WIDTH = 0.011


class ModeColours:
    """With more modes than the palette holds, colour is kept for those that come back."""

    def __init__(self, modes: Sequence[int]) -> None:
        self._modes, counts = modes, Counter(modes)
        all_fit = len(counts) <= len(PALETTE)
        chosen = [mode for mode, count in counts.items() if count > 1 or all_fit]
        self._own = {mode: _colour(rank, len(chosen)) for rank, mode in enumerate(chosen)}
        colours = [self._own.get(mode, to_rgb(GREYS[k % 2])) for k, mode in enumerate(modes)]
        self._by_segment = np.array(colours)

    def shade(self, axis: Axes, edges: FloatArray) -> None:
        shade_segments(axis, edges, 1 - TINT * (1 - self._by_segment))

    def draw_ribbon(self, axis: Axes, edges: FloatArray, panel_inches: float) -> None:
        """Above `axis`, where dense data cannot hide it."""
        ribbon = axis.inset_axes((0, 1, 1, RIBBON_INCHES / panel_inches), sharex=axis)
        ribbon.set_axis_off()
        shade_segments(ribbon, edges, self._by_segment)
        digit = DIGIT_WIDTH * np.ptp(axis.get_xlim())
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": 8}
        style["transform"] = ribbon.get_xaxis_transform()
        for mode, start, end in zip(self._modes, edges[:-1], edges[1:], strict=True):
            if end - start > digit * len(str(mode)):
                ribbon.text((start + end) / 2, 0.45, str(mode), **style)

    def legend(self) -> dict[str, Patch]:
        entries = {f"mode {mode}": Patch(color=colour) for mode, colour in self._own.items()}
        if len(entries) > len(PALETTE):
            entries = {}
        if 0 < len(self._own) < len(set(self._modes)):
            entries["modes seen once"] = Patch(color=GREYS[1])
        return entries


def _colour(rank: int, count: int) -> tuple[float, float, float]:
    if count <= len(PALETTE):
        return to_rgb(PALETTE[rank])
    shade = SATURATIONS_AND_VALUES[rank % len(SATURATIONS_AND_VALUES)]
    return colorsys.hsv_to_rgb(rank * HUE_STEP % 1, *shade)
