"""Flags that several commands share."""

import argparse
import os
from collections.abc import Iterable
from dataclasses import fields
from typing import TYPE_CHECKING

from segflow.common.errors import SegflowError
from segflow.common.files import check_writable

if TYPE_CHECKING:
    from segflow.tables import ReadOptions


def add_runtime_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="source of all chance (default: 0)")
    parser.add_argument("--device", default="auto", help="auto (default), cpu, cuda or cuda:N")


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading tables", "Needed only where a file is ambiguous. COL is a name or a number from 1."
    )
    add = group.add_argument
    add("--time", metavar="COL", help="the time column; none for row numbers; across for headings")
    add("--series", metavar="COL", help="the column that tells series apart, or none to pool")
    add("--where", metavar="COL=VALUE", action="append", default=[], help="only these series")
    add("--columns", metavar="COL,COL", type=split_names, help="the channels or arrays, in order")
    add("--missing", metavar="TEXT", action="append", default=[], help="a missing value's mark")
    add("--keep-codes", action="store_true", help="take codes such as -999 for values")
    add("--delimiter", metavar="CHAR", help="what separates cells: a character, tab or space")
    add("--decimal", metavar="MARK", choices=[".", ","], help="the decimal mark, . or ,")
    add("--date-order", choices=["dmy", "mdy"], help="how to read 03/04/2021")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the file in a zip")


def split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def read_options(arguments: argparse.Namespace) -> "ReadOptions":
    from segflow.tables import ReadOptions  # here, so that --help need not wait for pandas

    names = {field.name for field in fields(ReadOptions)}
    return ReadOptions(**{name: value for name, value in vars(arguments).items() if name in names})


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse, before any work, an output that is an input, another output or unwritable."""
    sources = [path for path in inputs if path and os.path.exists(path)]
    taken = set()
    for output in filter(None, outputs):
        check_writable(output)
        exists = os.path.exists(output)
        is_standard_input = exists and _is_standard_input(output)
        if is_standard_input or (exists and any(os.path.samefile(output, s) for s in sources)):
            raise SegflowError(f"{output} is an input, and is never overwritten. Use another name.")
        if os.path.realpath(output) in taken:
            raise SegflowError(f"{output} is given for two outputs. Use another name for one.")
        taken.add(os.path.realpath(output))


def _is_standard_input(path: str) -> bool:
    try:
        return os.path.samestat(os.stat(path), os.fstat(0))
    except OSError:
        return False
