"""The picture of a segmentation."""

import os
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from segflow.common.arrays import FloatArray
from segflow.data.input_series import InputSeries
from segflow.plots.canvas import (
    CHANGE,
    DATA,
    FIT,
    limit_to_data,
    literal,
    new_figure,
    save_figure,
    shade_segments,
)

MAX_PANELS = 8
CURVE_POINTS = 2000
RASTER_ROWS = 5000
NORMAL_90 = 1.645
# How far the last segment is extended, as a share of its length, unless empty rows go further.
EXTRAPOLATION = 0.25


class Drawable(Protocol):
    """The parts of a `Segmentation` that its picture shows."""

    changepoints: list[int]

    @property
    def probabilities(self) -> FloatArray: ...

    def intervals(self, level: float) -> list[tuple[int, int]]: ...

    def predict(self, times: Any) -> FloatArray: ...

    def deviation(self, times: Any) -> FloatArray: ...


def plot_segmentation(
    result: Drawable,
    series: InputSeries,
    has_probabilities: bool,
    path: str | os.PathLike[str] | None,
    title: str | None,
) -> Figure:
    panels = min(len(series.names), MAX_PANELS)
    heights = [2.6 if panels == 1 else 1.8] * panels + [0.7] * has_probabilities
    figure = new_figure(10, sum(heights) + 1.0)
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    place, as_given = _time_axis(series, axes[-1])

    observed = series.trajectory.times
    edges = np.array([observed[0], *series.times[result.changepoints], observed[-1]])
    end = series.times.max()
    if end == observed[-1]:
        end += EXTRAPOLATION * min(edges[-1] - edges[-2], 0.4 * np.ptp(edges))
    # Points on both sides of each change keep a jump upright.
    corners = observed[np.searchsorted(observed, edges[1:-1]) - 1]
    grid = np.union1d(np.linspace(series.times.min(), end, CURVE_POINTS), [*edges, *corners])
    mean, band = result.predict(as_given(grid)), NORMAL_90 * result.deviation(as_given(grid))

    for channel, axis in enumerate(axes[:panels]):
        shade_segments(axis, place(edges))
        height = axis.get_xaxis_transform()
        axis.vlines(place(edges[1:-1]), 0, 1, CHANGE, lw=0.9, transform=height, label="change")
        values = series.values[:, channel]
        is_dense = len(values) > RASTER_ROWS
        style: dict[str, Any] = {"ms": 1 if is_dense else 3, "mew": 0, "rasterized": is_dense}
        axis.plot(place(series.times), values, "o", color=DATA, label="data", **style)
        _draw_fit(axis, place(grid), mean[:, channel], band[:, channel], grid >= observed[-1])
        limit_to_data(axis, values)
        axis.set_ylabel(literal(series.names[channel], 28))
    if has_probabilities:
        _draw_probabilities(axes[-1], result, place(series.times))
    if end > series.times.min():
        axes[-1].set_xlim(*place(np.array([series.times.min(), end])))

    count = len(result.changepoints)
    heading = f"{count} change{'' if count == 1 else 's'}"
    if panels < len(series.names):
        heading += f" (first {panels} of {len(series.names)} channels shown)"
    axes[0].set_title(f"{literal(title)}: {heading}" if title else heading, loc="left")
    legend = {
        label: h
        for axis in axes
        for h, label in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=6, frameon=False)
    if path is not None:
        save_figure(figure, path)
    return figure


def _time_axis(
    series: InputSeries, axis: Axes
) -> tuple[Callable[[FloatArray], FloatArray], Callable[[FloatArray], Any]]:
    """Label the axis. Returns maps from the series' clock to the axis, and to the input's type."""
    origin = series.clock.origin
    plain = "row" if isinstance(series.index, pd.RangeIndex) else "time"
    unit = " (seconds)" if isinstance(series.index, pd.TimedeltaIndex) else ""
    axis.set_xlabel(literal(series.index.name or plain) + unit)
    if origin is None:
        return (lambda times: times), (lambda times: times)
    locator = dates.AutoDateLocator(tz=origin.tz)
    axis.xaxis.set_major_locator(locator)
    axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=origin.tz))
    zero = dates.date2num(origin.to_pydatetime(warn=False))
    return (
        lambda seconds: zero + seconds / 86400,
        lambda seconds: pd.Index(np.rint(seconds * 1e6).astype("timedelta64[us]")) + origin,
    )


def _draw_fit(axis: Axes, x: FloatArray, mean: FloatArray, band: FloatArray, beyond: Any) -> None:
    if np.isfinite(band).any():
        axis.fill_between(x, mean - band, mean + band, color=FIT, alpha=0.2, lw=0, label="90% band")
    within = ~np.append(False, beyond[:-1])
    axis.plot(x[within], mean[within], color=FIT, lw=1.3, label="reconstruction")
    axis.plot(x[beyond], mean[beyond], "--", color=FIT, lw=1.3, label="extrapolation")


def _draw_probabilities(axis: Axes, result: Drawable, x: FloatArray) -> None:
    visible = result.probabilities > 1e-3
    axis.vlines(x[visible], 0, result.probabilities[visible], CHANGE, lw=1.5)
    for low, high in result.intervals(0.9):
        axis.axvspan(x[low], x[high], color=CHANGE, alpha=0.2, lw=0, label="90% interval")
    # An unsure change is spread thinly over many rows, and would vanish on a scale up to 1.
    top = max(0.1, np.ceil(10 * result.probabilities.max() - 1e-6) / 10)
    axis.set(ylim=(0, 1.05 * top), yticks=[0, top], ylabel="P(change)")
