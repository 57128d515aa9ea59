"""`segflow check`."""

import argparse

from segflow.cli.output import show
from segflow.discovery.registry import KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", choices=KINDS, metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("name", metavar="NAME", help="a registered name, with any options")
    parser.add_argument("--model", help="the base model, for a scorer that needs one")


def run(arguments: argparse.Namespace) -> int:
    from segflow.conformance import check  # here, so that --help need not wait for it

    results = check(arguments.kind, arguments.name, model=arguments.model)
    for result in results:
        status = "FAILED" if result.status == "failed" else result.status
        show(f"{status:8}{result.name}" + (f": {result.advice}" if result.advice else ""))
    return int(any(result.status == "failed" for result in results))
