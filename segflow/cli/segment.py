"""`segflow segment`."""

import argparse
from typing import Any

from segflow.cli.arguments import (
    add_runtime_arguments,
    add_table_arguments,
    split_names,
)
from segflow.cli.worker_arguments import add_worker_arguments
from segflow.discovery.registry import DEFAULT_MODEL


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="text, a workbook, Parquet, npy, JSON, MATLAB, WAV, netCDF or HDF5; - for stdin",
    )
    add("--model", help=f"a name, a safetensors file or FILE.py:name (default: {DEFAULT_MODEL})")
    add("--form", metavar="MODEL", action="append", help="repeat it for models that compete")
    add("--scorer", help="default: the model's own")
    add("--searcher", default="pelt", help="default: pelt; options follow, as in pelt:changes=2")
    add("--penalty", type=float, help="subtracted per change (default: the scorer's own)")
    add("--min-size", type=int, metavar="ROWS", help="the fewest observed rows in a segment")
    add("--inputs", metavar="COL,COL", type=split_names, default=[], help="known inputs")
    columns: dict[str, Any] = {"metavar": "COL[,COL]", "type": split_names, "default": []}
    add("--errors", **columns, help="the values' known standard deviations")
    add("--trials", **columns, help="the values count successes out of these")
    add("--known-changes", metavar="T,T", type=split_names, help="times that must be changes")
    add("--min-change", metavar="SIZE", help="the smallest to report: 0.5, 5%% or 3sd")
    add("--time-unit", metavar="UNIT", help="in which dates reach the model, such as D or h")
    add("--json", action="store_true", help="print one line of JSON per series")
    add("--plot", metavar="FILE", help="draw to .png, .svg or .pdf; numbered if there are several")
    add("--plot-model", metavar="FILE", help="the same for what a model such as hybrid has learned")
    add("--out", metavar="FILE", help="write each row's segment, fit and mode as CSV")
    add_worker_arguments(parser)
    add_runtime_arguments(parser)
    add_table_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from segflow.cli.segment_files import segment_files  # here, so that --help need not wait

    return segment_files(arguments)
