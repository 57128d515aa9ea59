"""`segflow plugins`."""

import argparse
import inspect
import sys

from segflow.common.errors import SegflowError
from segflow.common.escaping import aligned
from segflow.common.options import parameters_of
from segflow.discovery.registry import KINDS, Entry, catalogue


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", nargs="?", choices=KINDS, metavar="KIND", help=", ".join(KINDS))


def run(arguments: argparse.Namespace) -> int:
    rows, options, duplicates = [["kind", "name", "package", "summary"]], [""], {}
    for entry in catalogue().entries(arguments.kind):
        try:
            catalogue().find(entry.kind, entry.name)
        except SegflowError as error:
            duplicates[entry.kind, entry.name] = error
        summary, listed = _describe(entry)
        rows.append([entry.kind, entry.name, entry.package, summary])
        options.append(listed)
    for line, listed in zip(aligned(rows).splitlines(), options, strict=True):
        print(line + (f"\n{'':12}options: {listed}" if listed else ""))
    for duplicate in duplicates.values():
        print(f"error: {duplicate}", file=sys.stderr)
    return 2 if duplicates else 0


def _describe(entry: Entry) -> tuple[str, str]:
    from segflow.discovery.factory import takes_options  # here, so that --help need not wait for it

    try:
        target = entry.load()
    except SegflowError as error:
        print(f"warning: {error}", file=sys.stderr)
        return "(cannot be imported)", ""
    summary = inspect.cleandoc(target.__doc__ or "").partition("\n")[0]
    if (with_options := takes_options(entry.kind, target)) is None:
        return summary, ""
    listed = [
        name if item.default is item.empty else f"{name}={item.default}"
        for name, item in parameters_of(with_options).items()
        if name != "model"
    ]
    return summary, ", ".join(listed)
