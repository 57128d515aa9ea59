"""`segflow watch`."""

import argparse

from segflow.cli.arguments import add_runtime_arguments, add_table_arguments, split_names
from segflow.discovery.registry import DEFAULT_MODEL


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a text table that grows, such as a CSV log; - for stdin")
    add("--model", help=f"a name, a safetensors file or FILE.py:name (default: {DEFAULT_MODEL})")
    add("--scorer", help="default: the model's own")
    add("--rows-per-false-alarm", type=float, metavar="ROWS", help="on average (default: 10000)")
    add("--inputs", metavar="COL,COL", type=split_names, default=[], help="known inputs")
    add("--time-unit", metavar="UNIT", help="in which dates reach the model, such as D or h")
    add("--json", action="store_true", help="print one line of JSON per alarm")
    add("--state", metavar="FILE", help="keep the streams here, and resume from it")
    add("--once", action="store_true", help="stop at the file's end, and do not wait for more")
    add_runtime_arguments(parser)
    add_table_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from segflow.cli.watch_file import watch_file  # here, so that --help need not wait

    return watch_file(arguments)
