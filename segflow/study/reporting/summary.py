"""Means with bootstrap intervals, and paired differences."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import bootstrap

from segflow.study.reporting.text_tables import TextTable

# Bootstrap resamples: enough to put fifty beyond each end of the interval.
RESAMPLES = 2000
# Values resampled at a time, to bound memory.
RESAMPLED_VALUES = 4_000_000
SEGMENTATION = ("rand", "f1", "f1_strict", "hausdorff", "annotation_error", "covering", "mode_ari")
PAIRED = ("rand", "f1", "hausdorff", "mse_total", "covering", "mode_ari")
CASE = ["seed", "trajectory"]


def mean_interval(values: pd.Series) -> tuple[float, float, float]:
    """The mean, and its 95% percentile-bootstrap interval over trajectories."""
    sample = values.dropna().to_numpy(dtype=float)
    if len(sample) < 2 or not np.isfinite(sample).all():
        return (float(sample.mean()) if len(sample) else np.nan, np.nan, np.nan)
    low, high = bootstrap(
        (sample,),
        np.mean,
        n_resamples=RESAMPLES,
        batch=RESAMPLED_VALUES // len(sample) + 1,
        method="percentile",
        random_state=np.random.default_rng(0),
    ).confidence_interval
    return float(sample.mean()), float(low), float(high)


def _cell(values: pd.Series, sign: str = "") -> str:
    mean, low, high = mean_interval(values)
    if np.isnan(mean):
        return "-"
    size = abs(mean)
    style = ".3g" if size >= 1e5 else ".0f" if size >= 100 else ".1f" if size >= 10 else ".3f"
    style = sign + (".2g" if 0 < size < 0.001 else ".4f" if 0 < size < 0.02 else style)
    return f"{mean:{style}}" + ("" if np.isnan(low) else f" [{low:{style}}, {high:{style}}]")


def summary_tables(frame: pd.DataFrame, record: Mapping[str, Any]) -> Iterator[TextTable]:
    splits, paired = (_among(record["metrics"], kinds) for kinds in (SEGMENTATION, PAIRED))
    others = [name for name in record["metrics"] if name not in splits]
    is_told = any(method["is_told_count"] for method in record["methods"])
    for dataset, rows in frame.groupby("dataset", sort=False):
        yield from _means(f"{dataset}: segmentation", rows, splits)
        changed = rows[rows["true_changes"] > 0]
        # A method that is told the number of changes is trivially right when there are none.
        if is_told and 0 < len(changed) < len(rows):
            title = f"{dataset}: segmentation, without the trajectories that have no change"
            yield from _means(title, changed, splits)
        title = f"{dataset}: reconstruction and cost"
        yield from _means(title, rows, [*others, "seconds", "peak_mb"])
        yield from _differences(str(dataset), rows, paired)


def _among(metrics: list[str], names: tuple[str, ...]) -> list[str]:
    """The metrics that have one of these names, whatever their options."""
    return [metric for metric in metrics if metric.partition(":")[0] in names]


def _means(title: str, rows: pd.DataFrame, metrics: list[str]) -> Iterator[TextTable]:
    metrics = [name for name in metrics if rows[name].notna().any()]
    body = []
    for method, own in rows.groupby("method", sort=False):
        failed = int((own["error"] != "").sum())
        if failed or own[metrics].notna().any(axis=None):
            count = f"{len(own) - failed}" + (f" ({failed} failed)" if failed else "")
            body.append([str(method), count, *(_cell(own[name]) for name in metrics)])
    if body:
        yield TextTable(title, ["method", "cases", *metrics], body)


def _differences(dataset: str, rows: pd.DataFrame, metrics: list[str]) -> Iterator[TextTable]:
    (first, reference), *rest = rows.set_index(CASE).groupby("method", sort=False)
    metrics = [name for name in metrics if reference[name].notna().any()]
    body = [
        [str(method), *(_cell(own[name] - reference[name], "+") for name in metrics)]
        for method, own in rest
    ]
    if body and metrics:
        yield TextTable(f"{dataset}: paired difference from {first}", ["method", *metrics], body)
