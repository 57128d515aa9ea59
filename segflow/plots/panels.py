"""The axes that a segmentation is drawn in: a new figure's, or the user's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from segflow.common.canvas import new_figure
from segflow.common.errors import SegflowError

# Panels share about a page's height, but each keeps enough height for two tick labels.
MAX_PANELS = 32
LONE_PANEL_INCHES, PANEL_INCHES, LEAST_PANEL_INCHES = 2.6, 1.8, 0.55
PAGE_INCHES = 11.0


@dataclass(frozen=True)
class Panels:
    """`channels` has the axes of each channel, and `inches` is their height."""

    figure: Figure
    channels: list[Axes]
    probabilities: Axes | None
    inches: float

    @property
    def axes(self) -> list[Axes]:
        return [x for x in dict.fromkeys([*self.channels, self.probabilities]) if x is not None]

    @property
    def is_shared(self) -> bool:
        return len(set(self.channels)) < len(self.channels)


def new_panels(count: int, has_probabilities: bool) -> Panels:
    tallest = LONE_PANEL_INCHES if count == 1 else PANEL_INCHES
    inches = float(np.clip(PAGE_INCHES / count, LEAST_PANEL_INCHES, tallest))
    heights = [inches] * count + [0.7] * has_probabilities
    figure = new_figure(10, sum(heights) + 1.4)
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    return Panels(figure, list(axes[:count]), axes[-1] if has_probabilities else None, inches)


def given_panels(ax: Any, count: int, has_probabilities: bool) -> Panels:
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    allowed = sorted({1, count, count + has_probabilities})
    if len(axes) not in allowed or not all(isinstance(axis, Axes) for axis in axes):
        raise SegflowError(
            f"ax must be {' or '.join(map(str, allowed))} matplotlib Axes: one for all channels, "
            "or one for each and, if the model gives it, one for the probability of a change."
        )
    figure = axes[0].figure.figure  # the whole figure, also from within a subfigure
    channels = axes * count if len(axes) == 1 else axes[:count]
    last = axes[-1] if len(axes) > count else None
    return Panels(figure, channels, last, axes[0].bbox.height / figure.dpi)
