"""The work of `segflow segment`: from files to reports, plots and tables."""

import argparse
import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd

import segflow
from segflow.cli.arguments import (
    check_outputs,
)
from segflow.cli.outcomes import outcomes
from segflow.cli.output import READER_LEFT, note, show
from segflow.cli.results import Outcome, join_frames
from segflow.common.errors import SegflowError
from segflow.common.escaping import as_csv
from segflow.discovery.python_files import Reference
from segflow.segmenting.pipeline import Pipeline
from segflow.segmenting.workers import check_workers


def segment_files(arguments: argparse.Namespace) -> int:
    if arguments.form and arguments.model:
        raise SegflowError("--form takes the place of --model. Give each model with --form.")
    models = arguments.form or [arguments.model]
    inputs = [*arguments.files, *(str(x.path) if (x := Reference.parse(m)) else m for m in models)]
    check_outputs([arguments.out, arguments.plot, arguments.plot_model], inputs)
    plots = [(x, y) for x, y in ((arguments.plot, _plot), (arguments.plot_model, _plot_model)) if x]
    for path, _ in plots:
        from segflow.common.canvas import check_figure_path

        check_figure_path(path)
    # Built before any file is read, so that a bad option is reported once, not for every file.
    names = ("time_unit", "scorer", "searcher", "penalty", "min_size", "seed", "device")
    options = {name: getattr(arguments, name) for name in (*names, "min_change")}
    make = partial(Pipeline, model=arguments.form or arguments.model, **options)
    method = make()
    check_workers(arguments.jobs, arguments.scheduler)

    status, frames = 0, list[pd.DataFrame]()
    try:
        for number, (outcome, is_alone) in enumerate(outcomes(arguments, method, make), start=1):
            if isinstance(outcome, SegflowError):
                note(f"error: {outcome}")
                status = 2
                continue
            for text in outcome.result.warnings:
                note(f"warning: {outcome.title}: {text}")
            # Each output is tried on its own, so that one failure does not stop the others.
            failures: list[Exception] = []
            if arguments.out:
                with _noting_failure(outcome, "table", failures):
                    frames.append(outcome.frame(with_file=len(arguments.files) > 1))
            with _noting_failure(outcome, "report", failures):
                if not show(json.dumps(outcome.record()) if arguments.json else outcome.table()):
                    status = status or READER_LEFT
                    if not (arguments.out or plots):
                        break
            for path, plot in plots:
                with _noting_failure(outcome, "plot", failures):
                    own = Path(path) if is_alone else _numbered(Path(path), number)
                    check_outputs([str(own)], inputs)
                    plot(outcome, own)
                    note(f"wrote {own}")
            status = 2 if failures else status
    except Exception:  # such as a fault in the user's model, on a later series
        _write(frames, arguments.out)
        raise
    _write(frames, arguments.out)
    return status


@contextmanager
def _noting_failure(outcome: Outcome, output: str, failures: list[Exception]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = error if isinstance(error, SegflowError) else f"{type(error).__name__}: {error}"
        note(f"error: {outcome.title}: its {output} could not be made. {cause}")
        failures.append(error)


def _numbered(path: Path, number: int) -> Path:
    return path.with_stem(f"{path.stem}-{number}")


def _plot(outcome: Outcome, path: Path) -> None:
    outcome.result.plot(path, title=outcome.title)


def _plot_model(outcome: Outcome, path: Path) -> None:
    if not isinstance(outcome.result.model, segflow.UnsupervisedModel):
        raise SegflowError("The model learned nothing to draw. Use --model hybrid, or --plot.")
    outcome.result.model.plot(path)


def _write(frames: list[pd.DataFrame], path: str) -> None:
    if frames:
        with segflow.atomic_write(path) as scratch:
            # A file name that is not UTF-8 holds surrogates.
            scratch.write_text(as_csv(join_frames(frames)), encoding="utf-8", errors="replace")
        note(f"wrote {path}")
