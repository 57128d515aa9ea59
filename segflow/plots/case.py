"""Labelled trajectories with a method's answers drawn over them, a panel for each channel."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from segflow.common.arrays import FloatArray
from segflow.common.canvas import (
    CHANGE,
    DATA,
    FIT,
    limit_to_data,
    literal,
    new_figure,
    shade_segments,
)
from segflow.data.dataset import Example

DRAWN_CHANNELS = 4
# In inches: the height of a channel's panel, and that of a case's title and time axis together.
PANEL, MARGINS = 1.2, 1.0


class Answered(NamedTuple):
    """`tail` is how many rows at the end were hidden from the method."""

    example: Example
    changepoints: Sequence[int] | None
    predicted: FloatArray | None
    tail: int = 0

    @property
    def values(self) -> FloatArray:
        return np.reshape(self.example.values, (len(self.example.times), -1))


def draw_cases(cases: Mapping[str, Answered]) -> Figure:
    """One under the other, by title. True segments are shaded; the changes found are lines."""
    counts = [min(case.values.shape[1], DRAWN_CHANNELS) for case in cases.values()]
    heights = [MARGINS + PANEL * count for count in counts]
    figure = new_figure(10, sum(heights))
    grid = figure.add_gridspec(len(cases), height_ratios=heights)
    for number, (title, case) in enumerate(cases.items()):
        panels = grid[number].subgridspec(counts[number], 1)
        axes = np.ravel(np.array(panels.subplots(sharex=True)))
        for channel, axis in enumerate(axes):
            _draw_channel(axis, case, channel)
        if (channels := case.values.shape[1]) > len(axes):
            title += f" ({len(axes)} of {channels} channels)"
        axes[0].set_title(literal(title, 50), loc="left", fontsize=10)
        axes[0].legend(
            loc="lower right", bbox_to_anchor=(1, 0.98), ncols=4, frameon=False, fontsize=8
        )
        axes[-1].set_xlabel("time")
    return figure


def _draw_channel(axis: Axes, case: Answered, channel: int) -> None:
    times, values = np.asarray(case.example.times), case.values[:, channel]
    shade_segments(axis, times[[0, *case.example.changepoints, -1]])
    axis.plot(times, values, "o", ms=2, mew=0, color=DATA, label="data, true segments shaded")
    if case.predicted is not None:
        axis.plot(times, case.predicted[:, channel], color=FIT, lw=1, label="prediction")
    if case.changepoints:
        at, height = times[list(case.changepoints)], axis.get_xaxis_transform()
        axis.vlines(at, 0, 1, CHANGE, lw=1.2, transform=height, label="change found")
    if case.tail:
        span = axis.axvspan(times[-case.tail], times[-1], label="hidden tail", color=DATA, lw=0)
        span.set(hatch="//", fill=False, alpha=0.3)
    limit_to_data(axis, values)
    if case.values.shape[1] > 1:
        axis.set_ylabel(f"channel {channel}")
