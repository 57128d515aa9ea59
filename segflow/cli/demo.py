"""`segflow demo`."""

import argparse
import os

import segflow
from segflow.cli.arguments import add_runtime_arguments
from segflow.cli.output import show

DEFAULT_PLOT = "segflow-demo.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", default=DEFAULT_PLOT, metavar="FILE", help="where to draw")
    add_runtime_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    # Here, so that --help need not wait for them.
    import numpy as np
    import pandas as pd

    from segflow.segmenting.pipeline import check_seed

    # A container often starts in a read-only folder, where the demo still has its figures to show.
    has_plot = arguments.plot != DEFAULT_PLOT or os.access(os.curdir, os.W_OK)
    if has_plot:
        from segflow.common.canvas import check_figure_path

        check_figure_path(arguments.plot)
    check_seed(arguments.seed)
    (example,) = segflow.create("dataset", "sine:changes=2").examples("test", 1, arguments.seed)
    case = segflow.hide_rows(example, np.random.default_rng(arguments.seed))
    values = pd.Series(case.visible[:, 0], index=example.times)
    result = segflow.segment(values, model="sine", seed=arguments.seed, device=arguments.device)
    hidden = case.inner | case.tail
    error = np.square(result.predict() - example.values)[hidden].mean()
    show(f"Three sine pieces in {len(values)} irregular rows, {hidden.sum()} of them hidden.")
    show(f"Changes found at rows: {result.changepoints}")
    show(f"True changes at rows:  {list(example.changepoints)}")
    show(f"90% intervals, which span hidden rows too: {result.intervals(0.9)}")
    show(f"Mean squared error on the hidden rows: {error:.4f}")
    if has_plot:
        result.plot(arguments.plot, title="Sine waves")
        show(f"Plot written to {arguments.plot}")
    else:
        show("No plot, since this folder is read-only. Name a place for it with --plot FILE.")
    return 0
