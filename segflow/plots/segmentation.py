"""The picture of a segmentation."""

import os
import textwrap
from collections.abc import Callable
from datetime import MAXYEAR, MINYEAR
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.canvas import CHANGE, DATA, limit_to_data, literal, save_figure
from segflow.common.fonts import cover_characters
from segflow.data.input_series import InputSeries
from segflow.plots.envelope import COLUMNS, by_column, draw_envelope
from segflow.plots.modes import RIBBON_INCHES, ModeColours
from segflow.plots.outliers import ODD_LEVEL, draw_outliers, odd_values
from segflow.plots.panels import MAX_PANELS, given_panels, new_panels
from segflow.plots.reconstruction import SampledCurve
from segflow.plots.sizes import draw_sizes

# The least panel height for a vertical channel name. Shorter panels get a horizontal one.
UPRIGHT_NAME_INCHES = 1.3
# Letters of a vertical name per inch of panel. Longer names wrap, to stay clear of the next panel.
LETTERS_PER_INCH = 11
# Beyond this many rows, dots merge into a blot and make a vector file huge.
DOTTED_ROWS = 5 * COLUMNS
DENSE_DATA = "#8b919c"
# More full lines than this would hide the data, so changes become ticks of this share of a panel.
MAX_CHANGE_LINES = 60
TICK_HEIGHT = 0.05
LEGEND_COLUMNS = 6
# How far the last segment is extended, as a share of its length, unless empty rows go further.
EXTRAPOLATION = 0.25
# Elapsed times are shown in the longest unit of which they span this many.
LEAST_UNITS = 5
YEAR_SECONDS = 365.2425 * 86400
UNIT_NAMES = {1.0: "seconds", 60.0: "minutes", 3600.0: "hours", 86400.0: "days"}


class Drawable(Protocol):
    """The parts of a `Segmentation` that its picture shows."""

    changepoints: list[int]

    @property
    def modes(self) -> list[int]: ...

    @property
    def sizes(self) -> list[float]: ...

    @property
    def outliers(self) -> list[int]: ...

    @property
    def probabilities(self) -> FloatArray: ...

    def intervals(self, level: float) -> list[tuple[int, int]]: ...

    def predict(self, times: Any) -> FloatArray: ...

    def band(self, times: Any, level: float) -> tuple[FloatArray, FloatArray]: ...


def plot_segmentation(
    result: Drawable,
    series: InputSeries,
    has_probabilities: bool,
    path: str | os.PathLike[str] | None,
    title: str | None,
    ax: Any = None,
) -> Figure:
    panels = min(len(series.names), MAX_PANELS)
    wanted = (panels, has_probabilities)
    layout = new_panels(*wanted) if ax is None else given_panels(ax, *wanted)
    axes, inches = layout.axes, layout.inches
    place, as_given = _time_axis(series, axes)

    observed, values = series.trajectory.times, series.trajectory.values[:, :panels]
    edges = np.array([observed[0], *series.times[result.changepoints], observed[-1]])
    start, end = series.times.min(), series.times.max()
    if end == observed[-1]:
        end += EXTRAPOLATION * min(edges[-1] - edges[-2], 0.4 * np.ptp(edges))
    # The curve is sampled on both sides of each change, so that a jump is drawn vertical.
    corners = observed[np.searchsorted(observed, edges[1:-1]) - 1]

    def band(times: FloatArray) -> tuple[FloatArray, FloatArray]:
        low, high = result.band(as_given(times), 0.9)
        return low[:, :panels], high[:, :panels]

    fit = SampledCurve.sample(
        lambda times: result.predict(as_given(times))[:, :panels],
        band,
        np.concatenate([[start, end], edges, corners]),
        np.fmax.reduce(values) - np.fmin.reduce(values),
    )

    odd_times = series.times[result.outliers]
    odd = odd_values(series.values[result.outliers], *result.band(as_given(odd_times), ODD_LEVEL))
    colours, x = ModeColours(result.modes), place(observed)
    columns = place(np.linspace(start, end, COLUMNS + 1))
    shared = []
    for axis in dict.fromkeys(layout.channels):
        colours.shade(axis, place(edges))
        _draw_changes(axis, place(edges[1:-1]))
    for channel, axis in enumerate(layout.channels):
        dots = _draw_data(axis, x, values[:, channel], columns)
        draw_outliers(axis, place(odd_times), odd[:, channel])
        fit.draw(axis, channel, place, observed[-1])
        if layout.is_shared:
            dots.set(color=f"C{channel + 1}", label=literal(series.names[channel], 28))
            shared.append(dots)
        else:
            limit_to_data(axis, values[:, channel])
            _name_panel(axis, series.names[channel], inches)
    if shared:
        limit_to_data(axes[0], values)
        axes[0].legend(handles=shared, fontsize=8, markerscale=2, ncols=len(shared) // 8 + 1)
    if layout.probabilities is not None:
        _draw_probabilities(
            layout.probabilities, result, place(series.times), series.order, columns
        )
    for axis in axes if end > start else ():
        axis.set_xlim(columns[0], columns[-1])
    colours.draw_ribbon(axes[0], place(edges), inches)
    draw_sizes(axes[0], place(edges[1:-1]), np.array(result.sizes), columns[-1] - columns[0])

    count = len(result.changepoints)
    heading = f"{count} change{'' if count == 1 else 's'}"
    if (modes := len(set(result.modes))) <= count:
        heading += f", {modes} mode{'' if modes == 1 else 's'}"
    if panels < len(series.names):
        heading += f" (first {panels} of {len(series.names)} channels shown)"
    heading = f"{literal(title)}: {heading}" if title else heading
    axes[0].set_title(heading, loc="left", y=1 + RIBBON_INCHES / inches)
    if ax is None:
        _draw_legend(layout.figure, colours)
    for axis in axes:
        cover_characters(axis)
    if path is not None:
        save_figure(layout.figure, path)
    return layout.figure


def _time_axis(
    series: InputSeries, axes: list[Axes]
) -> tuple[Callable[[FloatArray], FloatArray], Callable[[FloatArray], Any]]:
    """Label the axis. Returns maps from the series' clock to the axis, and to the input's type."""
    origin, seconds = series.clock.origin, series.clock.unit.total_seconds()
    plain = "row" if isinstance(series.index, pd.RangeIndex) else "time"
    scale = 1.0
    if isinstance(series.index, pd.TimedeltaIndex) and seconds == 1:
        fitting = (unit for unit in UNIT_NAMES if np.ptp(series.times) >= LEAST_UNITS * unit)
        seconds = scale = max(fitting, default=1.0)
    unit_name = UNIT_NAMES.get(seconds, f"units of {seconds:g} s")
    unit = f" ({unit_name})" if isinstance(series.index, pd.TimedeltaIndex) else ""
    axes[-1].set_xlabel(literal(series.index.name or plain) + unit)
    if origin is None:
        return (lambda times: times / scale), (lambda times: times)
    # Nanoseconds could not span 292 years, nor extrapolate past 2262.
    origin = origin.as_unit("us")

    def as_dates(times: FloatArray) -> pd.Index:
        # In UTC, since a zone's rules end with the year 9999.
        steps = pd.Index(np.rint(times * seconds * 1e6).astype("timedelta64[us]"))
        return steps + (origin if origin.tz is None else origin.tz_convert("UTC"))

    first_year = 1970 + origin.asm8.astype(np.int64) / 1e6 / YEAR_SECONDS
    span = series.times.max() * seconds / YEAR_SECONDS
    # matplotlib's dates run from the year 1 to 9999, and its ticks may lie a span past the data.
    if first_year - span < MINYEAR + 1 or first_year + 2 * span > MAXYEAR:
        axes[-1].set_xlabel(f"{axes[-1].get_xlabel()} (year)")
        return (lambda times: first_year + times * seconds / YEAR_SECONDS), as_dates
    for axis in axes:
        locator = dates.AutoDateLocator(tz=origin.tz)
        axis.xaxis.set_major_locator(locator)
        axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=origin.tz))
    zero = dates.date2num(origin.to_pydatetime(warn=False))
    return (lambda times: zero + times * seconds / 86400), as_dates


def _name_panel(axis: Axes, name: str, inches: float) -> None:
    # A factor such as 1e6 goes beside the panel's corner, where no ribbon or other panel hides it.
    axis.yaxis.get_offset_text().set(x=-0.005, horizontalalignment="right")
    if inches >= UPRIGHT_NAME_INCHES:
        width = int(LETTERS_PER_INCH * inches)
        axis.set_ylabel(textwrap.fill(literal(name, 28), width, break_long_words=False))
    else:
        axis.set_ylabel(literal(name, 20), rotation=0, ha="right", va="center", size=9)
        axis.tick_params(axis="y", labelsize=7)


def _draw_changes(axis: Axes, x: FloatArray) -> None:
    height, width = (1.0, 0.9) if len(x) <= MAX_CHANGE_LINES else (TICK_HEIGHT, 0.5)
    across = axis.get_xaxis_transform()
    axis.vlines(x, 0, height, CHANGE, lw=width, transform=across, label="change", zorder=3)


def _draw_data(axis: Axes, x: FloatArray, values: FloatArray, columns: FloatArray) -> Any:
    if np.count_nonzero(~np.isnan(values)) <= DOTTED_ROWS:
        size = 3 if len(x) <= COLUMNS else 2
        return axis.plot(x, values, "o", color=DATA, label="data", ms=size, mew=0)[0]
    return draw_envelope(axis, x, values, values, columns, color=DENSE_DATA, lw=0.8, label="data")


def _draw_probabilities(
    axis: Axes, result: Drawable, x: FloatArray, order: IntArray, columns: FloatArray
) -> None:
    spans = [(x[low], x[high] - x[low]) for low, high in result.intervals(0.9)]
    if spans:
        across = axis.get_xaxis_transform()
        style: dict[str, Any] = {"color": CHANGE, "alpha": 0.2, "lw": 0, "label": "90% interval"}
        axis.broken_barh(spans, (0, 1), transform=across, **style)
    chances = result.probabilities
    if len(x) > DOTTED_ROWS:
        # Sum the probabilities per pixel column, so a change certain to lie in one is a full bar.
        chances = np.nan_to_num(by_column(np.add, x[order], chances[order], columns)).clip(max=1)
        x = (columns[:-1] + columns[1:]) / 2
    visible = chances > 1e-3
    width = 1.5 if len(spans) <= MAX_CHANGE_LINES else 0.5
    axis.vlines(x[visible], 0, chances[visible], CHANGE, lw=width)
    # An uncertain location spreads its probability over many rows, too low to see on an axis to 1.
    top = max(0.1, np.ceil(10 * chances.max() - 1e-6) / 10)
    axis.set(ylim=(0, 1.05 * top), yticks=[0, top], ylabel="P(change)")


def _draw_legend(figure: Figure, colours: ModeColours) -> None:
    entries = {
        label: handle
        for axis in figure.axes
        for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
    } | colours.legend()
    # matplotlib fills a legend column by column, and it is read line by line.
    labels = [x for column in range(LEGEND_COLUMNS) for x in list(entries)[column::LEGEND_COLUMNS]]
    handles = [entries[label] for label in labels]
    figure.legend(handles, labels, loc="outside lower center", ncols=LEGEND_COLUMNS, frameon=False)
