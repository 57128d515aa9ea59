"""`segflow train`."""

import argparse
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import segflow
from segflow.cli.arguments import (
    add_runtime_arguments,
    add_table_arguments,
    check_outputs,
    read_options,
    split_names,
)
from segflow.cli.output import note, show
from segflow.common.errors import SegflowError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="tables; each series is one smooth piece")
    add("--dataset", metavar="NAME", help="train on a registered dataset instead")
    add("--simulator", metavar="FILE.py:NAME", help="or on a function from a Generator to a piece")
    labels = parser.add_mutually_exclusive_group()
    labels.add_argument("--segment", metavar="COL", help="a column that changes with each piece")
    labels.add_argument("--unlabelled", action="store_true", help="series hold unmarked changes")
    add("--inputs", metavar="COL,COL", type=split_names, default=[], help="known inputs")
    add("--model", default="latent-ode", help="default: latent-ode; options follow a colon")
    add("--minutes", type=float, default=5.0, metavar="N", help="time allowed (default: 5)")
    add("--out", required=True, metavar="FILE", help="the .safetensors file to write")
    add("--plot", metavar="FILE", help="the report's plot (default: beside --out, as .png)")
    add_runtime_arguments(parser)
    add_table_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from segflow.common.canvas import check_figure_path  # here, so that --help need not wait
    from segflow.training.run import DEFAULT_KIND

    if sum(map(bool, (arguments.files, arguments.dataset, arguments.simulator))) != 1:
        raise SegflowError("Give the training data one way: files, --dataset or --simulator.")
    plot = arguments.plot or f"{arguments.out.removesuffix('.safetensors')}.png"
    script = arguments.simulator and arguments.simulator.rpartition(":")[0]
    check_outputs([arguments.out, plot], [*arguments.files, arguments.model, script])
    check_figure_path(plot)
    untrained = segflow.load_model(arguments.model)
    # Only a trajectory keeps the columns' names, which such a model prints.
    is_whole = isinstance(untrained, segflow.UnsupervisedModel) and not arguments.segment
    data = arguments.dataset or _simulator(arguments.simulator) or _examples(arguments, is_whole)
    # The default goes by its name, which leaves the kind open. So does a model that cannot be
    # trained, as the refusal quotes it.
    is_named = arguments.model == DEFAULT_KIND or not isinstance(untrained, segflow.TrainableModel)
    given = arguments.model if is_named else untrained
    with _showing_notices():
        names = ("minutes", "unlabelled", "out", "seed", "device")
        model = segflow.train(data, model=given, **{x: getattr(arguments, x) for x in names})
    show(f"Wrote the model to {arguments.out}")
    shown = model if isinstance(model, segflow.UnsupervisedModel) else model.report
    if shown is None:
        return 2
    show(str(shown))
    shown.plot(plot)
    show(f"Wrote a plot to {plot}")
    return 0


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextmanager
def _showing_notices() -> Iterator[None]:
    """Such as that a checkpoint is resumed, which only the training itself can know."""
    logger, handler = logging.getLogger("segflow.training"), _Notices()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _simulator(spec: str | None) -> Any:
    if spec is None:
        return None
    import runpy

    path, _, name = spec.rpartition(":")
    if not Path(path).is_file():
        raise SegflowError(f"There is no file {path!r}. Write --simulator FILE.py:FUNCTION.")
    function = runpy.run_path(path).get(name)
    if not callable(function):
        raise SegflowError(f"{path} has no function {name!r}. Check its name.")
    return function


def _examples(arguments: argparse.Namespace, is_whole: bool) -> list[Any]:
    from segflow.data.input_series import read_series
    from segflow.tables import display_name, read_table

    examples: list[Any] = []
    for number, path in enumerate(arguments.files):
        table = read_table(path, read_options(arguments))
        if number < 3:
            note(f"{display_name(path)}: {table.summary}")
        if table.caveat:
            warnings.warn(f"{display_name(path)}: {table.caveat}", stacklevel=1)
        for x in table.series:
            if is_whole:
                examples.append(read_series(x.frame, x.frame.index, x.inputs).trajectory)
            else:
                examples += x.examples()
    if len(arguments.files) > 3:
        note(f"Read {len(arguments.files) - 3} more files.")
    return examples
