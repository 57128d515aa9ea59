"""The `segflow` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import atexit
import gc
import importlib
import io
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import segflow
from segflow.cli.output import READER_LEFT, note, silence
from segflow.common.escaping import printable

COMMANDS = {
    "demo": "segment a sine trajectory with the shipped model and plot it",
    "segment": "find the changes in tables",
    "watch": "raise alarms as the rows of a table arrive",
    "train": "train a base model",
    "plugins": "list the installed components and their options",
    "check": "test a component against segflow's rules",
    "study": "compare methods across datasets",
}
# These often spend longer importing libraries than working.
BRIEF_COMMANDS = ("demo", "segment")
# Generation-1 garbage collections per full one: about twice as many as those imports cause.
FULL_COLLECTION_INTERVAL = 150


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))  # it quotes the arguments, which may be file names


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(prog="segflow", description=segflow.__doc__)
    parser.add_argument("--version", action="version", version=f"segflow {segflow.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Only the command in use is imported, so that each starts quickly.
        if name == chosen:
            module = importlib.import_module(f"segflow.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 a failed check or study, 2 bad input or usage."""
    if arguments is None:
        arguments = sys.argv[1:]
        # Tune the garbage collector only when run as a program, not when called with arguments.
        if arguments and arguments[0] in BRIEF_COMMANDS:
            _spare_the_collector()
    options = build_parser(arguments[0] if arguments else None).parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A character that the terminal cannot encode must not stop the result from printing.
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = options.run(options)
            sys.stdout.flush()
            return status
    except segflow.SegflowError as error:
        note(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        note("Interrupted.")
        return 130
    except BrokenPipeError:
        silence(sys.stdout)
        return READER_LEFT


def _spare_the_collector() -> None:
    """Searching torch and numba for garbage, at the start and at exit, is a third of a run."""
    gc.set_threshold(*gc.get_threshold()[:2], FULL_COLLECTION_INTERVAL)
    atexit.register(_skip_last_collections)


def _skip_last_collections() -> None:
    # At exit Python clears the modules that outlive `sys.modules`, which flushes any file that a
    # user's model left open. The list refers to itself, so that all the modules do outlive it.
    modules: list[object] = [*sys.modules.values()]
    modules.append(modules)
    gc.freeze()


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    note(f"warning: {message}")
