"""Run what is missing of a study, then score and report all of it."""

import os
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from segflow.common.errors import SegflowError
from segflow.common.progress import progress_bar
from segflow.study.cache import Cache
from segflow.study.executors import Outcomes, executor
from segflow.study.plan import Cell, cells_of
from segflow.study.reporting.results import (
    FORMAT_VERSION,
    LEADING_COLUMNS,
    TRAILING_COLUMNS,
    Results,
)
from segflow.study.study import Study, read_study
from segflow.study.tasks import Answer, Failure, Task, failure

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "torch", "torchdiffeq", "pyro-ppl", "ruptures")


def run_study(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    quick: bool = False,
) -> Results:
    """Run a study, and write its results and report. A repeat does only what is missing.

    Args:
        study: A TOML file, or a dictionary with the same keys.
        out: The folder for the results and the cache.
        jobs: The number of local processes.
        scheduler: A Dask scheduler's address, in place of local processes.
        quick: Whether to apply the study's `quick` settings.
    """
    from segflow.study.reporting.report import write_report

    if jobs < 1 or (scheduler is not None and jobs > 1):
        raise SegflowError("Give jobs of 1 or more, or a scheduler, but not both.")
    checked, folder = read_study(study, quick), Path(out)
    cache, cells = _open_cache(folder), list(cells_of(checked))
    with executor(jobs, scheduler) as run:
        failures = _train(cells, cache, run) | _solve(cells, cache, run)
    rows, keys = [], []
    for cell in cells:
        tasks = cell.case_tasks(cache)
        for index in range(len(cell.cases)):
            keys.append(str(cell.training_key) if tasks is None else tasks[index].key)
            outcome = failures.get(keys[-1]) or cache.answer(keys[-1])
            rows.append(_row(checked, cell, index, outcome or Failure("Its result was deleted.")))
    frame = pd.DataFrame(rows, columns=[*LEADING_COLUMNS, *checked.metrics, *TRAILING_COLUMNS])
    numeric = [*checked.metrics, "seconds", "peak_mb"]
    results = Results(frame.astype(dict.fromkeys(numeric, float)), _record(checked))
    results.save(folder)
    cases = [case for cell in cells for case in cell.cases]
    write_report(results, folder, lambda row: (cases[row], cache.answer(keys[row])))
    return results


def _open_cache(folder: Path) -> Cache:
    if (folder / "results.csv").exists() and not (folder / "record.json").exists():
        raise SegflowError(f"{folder} holds a results.csv that is no study's. Use another folder.")
    try:
        (folder / "cache").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SegflowError(
            f"Cannot use the folder {folder}: {error.strerror}. Use another."
        ) from error
    return Cache(folder / "cache")


def _train(
    cells: list[Cell], cache: Cache, run: Callable[[Iterable[Task]], Outcomes]
) -> dict[str, Failure]:
    trainable = {cell.training_key: cell for cell in cells if cell.training_key}
    needed = {key: cell for key, cell in trainable.items() if not cache.weights(key)}
    outcomes = run(cell.training_task() for cell in needed.values())
    failures = _collect("Training", len(needed), outcomes, cache.save_weights)
    return {key: Failure(f"Training failed: {found.error}") for key, found in failures.items()}


def _solve(
    cells: list[Cell], cache: Cache, run: Callable[[Iterable[Task]], Outcomes]
) -> dict[str, Failure]:
    tasks = {task.key: task for cell in cells for task in cell.case_tasks(cache) or ()}
    needed = [task for key, task in tasks.items() if cache.answer(key) is None]
    return _collect("Cases", len(needed), run(needed), cache.save_answer)


def _collect(
    label: str, total: int, outcomes: Iterator[tuple[Task, Any]], save: Callable[[str, Any], None]
) -> dict[str, Failure]:
    failures = {}
    with progress_bar(label, total) as bar:
        for task, outcome in outcomes:
            if isinstance(outcome, Failure):
                failures[task.key] = outcome
            else:
                save(task.key, outcome)
            bar.update()
    return failures


def _row(study: Study, cell: Cell, index: int, outcome: Answer | Failure) -> dict[str, Any]:
    case = cell.cases[index]
    row: dict[str, Any] = {
        "dataset": cell.source.label,
        "method": cell.method.label,
        "seed": cell.seed,
        "trajectory": index,
        "series": cell.source.series_name(index),
        "rows": len(case.example.times),
        "true_changes": len(case.example.changepoints),
        "changepoints": "",
        "error": "",
    }
    if isinstance(outcome, Failure):
        return row | {"error": outcome.error}
    if outcome.prediction.changepoints is not None:
        row["changepoints"] = str(list(outcome.prediction.changepoints))
    for name, metric in study.metrics.items():
        try:
            value = metric(case, outcome.prediction)
            row[name] = None if value is None else float(value)
        except Exception as error:
            row["error"] = f"The metric {name} failed: {failure(error).error}"
    return row | {"seconds": outcome.seconds, "peak_mb": outcome.peak_mb}


def _record(study: Study) -> dict[str, Any]:
    plugins = {point.dist.name for point in metadata.entry_points(group="segflow") if point.dist}
    versions = {"python": platform.python_version()}
    for name in sorted({"segflow", *plugins, *LIBRARIES}):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return {
        "format_version": FORMAT_VERSION,
        "title": study.title,
        "study": dict(study.written),
        "methods": [method.record() for method in study.methods],
        "metrics": list(study.metrics),
        "versions": versions,
    }
