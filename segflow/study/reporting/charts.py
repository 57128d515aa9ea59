"""The figures of a study's report."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from segflow.common.canvas import literal, new_figure
from segflow.data.hidden_rows import Case
from segflow.plots.case import Answered, draw_cases
from segflow.study.reporting.summary import mean_interval
from segflow.study.tasks import Answer

Lookup = Callable[[int], tuple[Case, Answer | None]]
MARKERS = "osD^v"


def _reported(rows: pd.DataFrame) -> list[str]:
    return [name for name in ("f1", "mse_total") if rows[name].notna().any()]


def _style(number: int) -> dict[str, Any]:
    return {"color": colormaps["tab10"](number % 10), "marker": MARKERS[number // 10 % 5]}


def _with_bars(axis: Axes, x: Any, groups: list[pd.Series], **style: Any) -> Any:
    mean, low, high = np.array([mean_interval(group) for group in groups]).T
    return axis.errorbar(x, mean, np.abs([mean - low, high - mean]), capsize=3, **style)


def _legend(figure: Figure, handles: Mapping[str, Any]) -> None:
    # A leading space keeps a label that starts with an underscore in the legend.
    labels = [f" {literal(label, 45)}" for label in handles]
    figure.legend(handles.values(), labels, loc="outside right center", frameon=False, fontsize=8)


def accuracy_against_time(rows: pd.DataFrame) -> Iterator[Figure]:
    metrics = _reported(rows)
    if not metrics:
        return
    figure, handles = new_figure(10, 3.4), {}
    for axis, metric in zip(
        figure.subplots(1, len(metrics), squeeze=False)[0], metrics, strict=True
    ):
        for number, (method, own) in enumerate(rows.groupby("method", sort=False)):
            if own[metric].notna().any():
                seconds = [own["seconds"].mean()]
                handles[str(method)] = _with_bars(axis, seconds, [own[metric]], **_style(number))
        axis.set(xscale="log", xlabel="seconds per trajectory", ylabel=metric)
        axis.tick_params(which="minor", labelbottom=False)
        axis.set_xlim(*10.0 ** (np.floor(np.log10(axis.get_xlim())) + np.array([0, 1])))
        if metric == "mse_total" and rows[metric].min() > 0:
            axis.set_yscale("log")
    _legend(figure, handles)
    yield figure


def sweep_curves(rows: pd.DataFrame, methods: list[dict[str, Any]]) -> Iterator[tuple[str, Figure]]:
    """For each swept option of each method, a curve per combination of its other options."""
    for stem in dict.fromkeys(method["family"] for method in methods if method["swept"]):
        members = [method for method in methods if method["family"] == stem and method["swept"]]
        for option in members[0]["swept"]:
            curves: dict[str, list[tuple[Any, pd.DataFrame]]] = {}
            for method in members:
                rest = ", ".join(f"{k}={v}" for k, v in method["swept"].items() if k != option)
                own = rows[rows["method"] == method["label"]]
                curves.setdefault(rest, []).append((method["swept"].get(option), own))
            yield f"{stem}: sweep of {option}", _sweep_figure(option, curves)


def _sweep_figure(option: str, curves: dict[str, list[tuple[Any, pd.DataFrame]]]) -> Figure:
    figure, handles = new_figure(10, 2.8), {}
    rows = pd.concat(own for points in curves.values() for _, own in points)
    metrics = [*_reported(rows), "seconds"]
    axes = figure.subplots(1, len(metrics), squeeze=False)[0]
    for axis, metric in zip(axes, metrics, strict=True):
        for number, (label, points) in enumerate(curves.items()):
            groups = [own[metric] for _, own in points]
            handles[label] = _with_bars(axis, range(len(points)), groups, **_style(number))
            axis.set_xticks(range(len(points)), [literal(value, 16) for value, _ in points])
        axis.set(xlabel=literal(option), ylabel=metric)
    if len(curves) > 1:
        _legend(figure, handles)
    return figure


def typical_and_worst(rows: pd.DataFrame, lookup: Lookup) -> Iterator[Figure]:
    """Ranked by F1, then Hausdorff distance, then squared error. A typical case has a change."""
    done = rows[rows["error"] == ""]
    ranked = done.sort_values(["f1", "hausdorff", "mse_total"], ascending=[True, False, False])
    if ranked.empty:
        return
    has_change = ranked["true_changes"] > 0
    changing = ranked.index[has_change] if has_change.any() else ranked.index
    shown = {}
    for title, row in {"Typical": changing[len(changing) // 2], "Worst": ranked.index[0]}.items():
        (case, answer), facts = lookup(row), rows.loc[row]
        if answer is not None:
            name = facts["series"] or f"trajectory {facts['trajectory']}, seed {facts['seed']}"
            found, tail = answer.prediction, int(case.tail.sum())
            shown[f"{title}: {name}"] = Answered(
                case.example, found.changepoints, found.values, tail
            )
    if shown:
        yield draw_cases(shown)
