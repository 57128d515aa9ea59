"""The work of `segflow segment`: from files to reports, plots and tables."""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path

import segflow
from segflow.cli.arguments import (
    check_outputs,
    read_options,
)
from segflow.cli.results import Outcome, join_frames
from segflow.common.errors import SegflowError
from segflow.common.escaping import as_csv, printable
from segflow.discovery.python_files import Reference
from segflow.segmenting.pipeline import Method
from segflow.tables import display_name, read_table


def segment_files(arguments: argparse.Namespace) -> int:
    script = Reference.parse(arguments.model)
    inputs = [*arguments.files, str(script.path) if script else arguments.model]
    check_outputs([arguments.out, arguments.plot], inputs)
    if arguments.plot:
        from segflow.plots.canvas import check_figure_path

        check_figure_path(arguments.plot)
    # A mistake that would fail every file is reported once.
    names = ("time_unit", "model", "scorer", "searcher", "penalty", "min_size", "seed", "device")
    method = Method(**{name: getattr(arguments, name) for name in names})

    status, frames, count = 0, [], 0
    for outcome, is_alone in _outcomes(arguments, method):
        count += 1
        if isinstance(outcome, SegflowError):
            print(f"error: {printable(str(outcome))}", file=sys.stderr)
            status = 2
            continue
        for text in outcome.result.warnings:
            print(f"warning: {printable(outcome.title)}: {printable(text)}", file=sys.stderr)
        print(json.dumps(outcome.record()) if arguments.json else outcome.table(), flush=True)
        if arguments.out:
            frames.append(outcome.frame(with_file=len(arguments.files) > 1))
        if arguments.plot:
            path = Path(arguments.plot)
            path = path if is_alone else path.with_stem(f"{path.stem}-{count}")
            check_outputs([str(path)], inputs)
            outcome.result.plot(path, title=outcome.title)
            print(f"wrote {path}", file=sys.stderr)
    if frames:
        with segflow.atomic_write(arguments.out) as scratch:
            scratch.write_text(as_csv(join_frames(frames)), encoding="utf-8")
        print(f"wrote {arguments.out}", file=sys.stderr)
    return status


def _outcomes(
    arguments: argparse.Namespace, method: Method
) -> Iterator[tuple[Outcome | SegflowError, bool]]:
    """Each series' outcome or error, and whether it is the only series of the run."""
    channels = method.model.channels if method.model else None
    for path in arguments.files:
        name = display_name(path)
        try:
            table = read_table(path, read_options(arguments), channels, method.min_size)
        except SegflowError as error:
            yield error, False
            continue
        print(f"{printable(name)}: {printable(table.summary)}", file=sys.stderr)
        is_alone = len(arguments.files) == len(table.series) == 1
        for series in table.series:
            outcome: Outcome | SegflowError
            try:
                result = method.apply(series.frame, series.frame.index, series.inputs, table.doubt)
                # Every report shows these, and a malformed one should fail this series alone.
                _ = result.modes, result.description
                outcome = Outcome(name, series, result)
            except SegflowError as error:
                place = name if series.label is None else f"{name}, {series.label}"
                outcome = SegflowError(f"{place}: {error}")
            yield outcome, is_alone
