"""Printing that neither drives the terminal nor fails when the reader has left."""

import os
import sys
from typing import TextIO

from segflow.common.escaping import printable

# The exit status that a shell gives a program which SIGPIPE ended.
READER_LEFT = 141


def show(text: str, stream: TextIO | None = None) -> bool:
    """Print lines, by default to standard output. False if the reader has left, as `head` does."""
    stream = stream or sys.stdout
    try:
        print(*map(printable, text.split("\n")), sep="\n", file=stream, flush=True)
    except BrokenPipeError:
        silence(stream)
        return False
    return True


def note(text: object) -> None:
    """One line on standard error."""
    show(printable(str(text)), sys.stderr)


def silence(stream: TextIO) -> None:
    """Of a broken pipe: Python would complain at each later write, and when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
