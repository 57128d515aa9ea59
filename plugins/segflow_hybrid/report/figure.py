"""One figure: a trace by mode with its forecast, the phase plane with the guards, and the modes."""

import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_hybrid.automaton import forecast
from segflow_hybrid.automaton.parts import Automaton
from segflow_hybrid.paths.smoothing import rates_at
from segflow_hybrid.report import words
from segflow_hybrid.report.shown import Shown

# Okabe and Ito's colours, which most colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#9c8ade", "#b08968")
GREY = "#3d4451"
MAX_PANELS, MAX_DOTS, MAX_LABELLED = 3, 4000, 8
# A line of a mode's text, in the units of the graph's axes.
LINE_HEIGHT = 0.1
# The forecast's length, as a share of the trace's, and the times at which a run is drawn.
AHEAD, POINTS = 0.3, 800


def draw(figure: Figure, automaton: Automaton, shown: Shown | None) -> None:
    """A model that was opened from a file has no trace, so one is simulated, with inputs of 0."""
    with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
        if shown is None:
            shown = _run(
                automaton,
                automaton.start,
                0,
                0.0,
                automaton.duration,
                np.zeros(len(automaton.input_names)),
                0.0,
            )
        end = shown.times[-1]
        ahead = _run(
            automaton,
            shown.states[-1],
            shown.modes[-1],
            end,
            AHEAD * end,
            shown.inputs[-1],
            shown.age,
        )
    panels = min(len(automaton.names), MAX_PANELS)
    figure.set_size_inches(11, 4.2 + 1.7 * panels)
    grid = figure.add_gridspec(
        panels + 1, 2, height_ratios=[1] * panels + [2.4], width_ratios=[2, 3]
    )
    for channel in range(panels):
        axis = figure.add_subplot(grid[channel, :])
        every = slice(None, None, len(shown.times) // MAX_DOTS + 1)
        axis.plot(
            shown.times[every], shown.values[every, channel], ".", ms=3.5, color="#8a919d", zorder=1
        )
        for part in (shown, ahead):
            _by_mode(axis, part.times, part.states[:, channel], part.modes)
        axis.axvspan(end, ahead.times[-1], color="#eef0f3", zorder=0)
        axis.set_xlim(0, ahead.times[-1] or 1)
        axis.set_ylabel(_plain(automaton.names[channel]))
        axis.tick_params(labelbottom=channel == panels - 1)
    axis.set_xlabel("time from the start; the forecast is shaded")
    _phase_plane(figure.add_subplot(grid[-1, 0]), automaton, shown)
    _graph(figure.add_subplot(grid[-1, 1], aspect="equal"), automaton)


def _run(
    automaton: Automaton,
    state: FloatArray,
    mode: int,
    start: float,
    length: float,
    inputs: FloatArray,
    age: float,
) -> Shown:
    times, schedule = (
        np.linspace(start, start + length, POINTS),
        Trajectory([start], inputs[None]) if len(inputs) else None,
    )
    states, modes = forecast.run(automaton, state[None], mode, times, start, schedule, age)
    values = np.full((POINTS, len(automaton.names)), np.nan)
    since = times[np.append(0, np.flatnonzero(np.diff(modes[0])))[-1]]
    return Shown(
        times, values, states[0], modes[0], np.tile(inputs, (POINTS, 1)), times[-1] - since
    )


def _by_mode(axis: Axes, across: FloatArray, up: FloatArray, modes: IntArray) -> None:
    points = np.stack([across, up], axis=1)
    colours = [COLOURS[x % len(COLOURS)] for x in modes[1:]]
    axis.add_collection(
        LineCollection(
            list(np.stack([points[:-1], points[1:]], axis=1)),
            colors=colours,
            capstyle="round",
            lw=1.2,
        )
    )
    axis.autoscale_view()


def _phase_plane(axis: Axes, automaton: Automaton, shown: Shown) -> None:
    """Of the two states that the guards use most. A lone state is drawn against its rate."""
    size, names = len(automaton.scales), automaton.variable_names
    pair = np.sort(np.argsort(-(automaton.weights[:, :size] != 0).sum(axis=0), kind="stable")[:2])
    rates = rates_at(automaton.field, shown.modes, np.hstack([shown.states, shown.inputs]))
    _by_mode(
        axis,
        shown.states[:, pair[0]],
        shown.states[:, pair[1]] if size > 1 else rates[:, 0],
        shown.modes,
    )
    limits, centre = axis.axis(), shown.states[:, pair].mean(axis=0)
    for weights, threshold, target in zip(
        automaton.weights, automaton.thresholds, automaton.targets, strict=True
    ):
        if weights[pair].any() and not np.delete(weights, pair).any():
            (a, b), (x, y) = np.append(weights[pair], 0.0)[:2], np.append(centre, 0.0)[:2]
            style: dict[str, Any] = {"color": COLOURS[target % len(COLOURS)], "ls": "--", "lw": 1.0}
            axis.axline(
                (x, (threshold - a * x) / b) if b else (threshold / a, y),
                slope=-a / b if b else np.inf,
                **style,
            )
    axis.axis(limits)
    axis.margins(0.08)
    axis.set(
        xlabel=_plain(names[pair[0]]), ylabel=_plain(names[pair[1]] if size > 1 else f"{names[0]}'")
    )
    axis.set_title("Phase plane; guards are dashed", fontsize=10)


def _graph(axis: Axes, automaton: Automaton) -> None:
    count = len(automaton.slots)
    angles = np.pi - 2 * np.pi * np.arange(count) / count
    places = np.stack([np.cos(angles), 0.75 * np.sin(angles)], axis=1) * (count > 1)
    boxes = []
    for mode, place in enumerate(places):
        lines = [
            words.equation(automaton, mode, x, is_brief=True) for x in range(len(automaton.names))
        ] * (count <= 4)
        text = "\n".join(
            [f"mode {mode}", *(textwrap.fill(_plain(x, 90), 32) for x in lines[:MAX_PANELS])]
        )
        style = {
            "boxstyle": "round,pad=0.5",
            "fc": "white",
            "ec": COLOURS[mode % len(COLOURS)],
            "lw": 2,
        }
        boxes.append(
            axis.text(
                place[0], place[1], text, ha="center", va="center", fontsize=9, bbox=style, zorder=3
            )
        )
    for number, (source, target) in enumerate(
        zip(automaton.sources, automaton.targets, strict=True)
    ):
        start, end, bend = places[source], places[target], -0.45
        ends = {"patchA": boxes[source].get_bbox_patch(), "patchB": boxes[target].get_bbox_patch()}
        if source == target:
            top = LINE_HEIGHT * (boxes[source].get_text().count("\n") + 2) / 2
            start, end, bend, ends = (
                start + np.array([-0.2, top]),
                end + np.array([0.2, top]),
                -1.2,
                {},
            )
        line = "-" if automaton.is_guarded[number] else ":"
        axis.add_patch(
            FancyArrowPatch(
                start,
                end,
                arrowstyle="-|>",
                mutation_scale=14,
                connectionstyle=f"arc3,rad={bend}",
                color=GREY,
                ls=line,
                **ends,
            )
        )
        if len(automaton.sources) <= MAX_LABELLED:
            middle = (start + end) / 2 + bend / 2 * np.array([end[1] - start[1], start[0] - end[0]])
            lines = [words.guard(automaton, number), *words.resets(automaton, number)]
            label = "\n".join(textwrap.fill(_plain(x, 60), 18 if count > 2 else 50) for x in lines)
            middle[1] += LINE_HEIGHT / 2 * (source == target)
            box = {"fc": "white", "ec": "none", "pad": 1}
            axis.text(
                middle[0],
                middle[1],
                label,
                ha="center",
                va="bottom" if source == target else "center",
                fontsize=8,
                bbox=box,
                zorder=4,
            )
    axis.set(xlim=(-1.6, 1.6), ylim=(-1.05, 1.05))
    axis.set_axis_off()


def _plain(text: str, limit: int = 30) -> str:
    """Text that matplotlib will not read as mathematics, cut to fit."""
    text = "".join(x if x.isprintable() else "?" for x in text).replace("+/-", "±")
    return (text if len(text) <= limit else text[: limit - 1] + "…").replace("$", r"\$")
