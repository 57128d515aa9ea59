"""Whole lines from a file that grows or is rotated, or from a pipe."""

import os
import queue
import stat
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO

from segflow.common.errors import SegflowError

POLL_SECONDS = 0.1
# This much is read at a time, which bounds the memory and the wait for an alarm in a long file.
MAX_LINE_BYTES = 2**20
# A file is the one that was read before if this much of its start, and of what was read last, is.
MARK_BYTES = 4096


@dataclass
class Position:
    """How much of a table has been read, and the bytes by which it is known again."""

    offset: int = 0
    lines: int = 0
    head: bytes = b""
    tail: bytes = b""

    def advance(self, chunk: bytes) -> None:
        self.offset, self.lines = self.offset + len(chunk), self.lines + len(chunk.splitlines())
        self.head, self.tail = (self.head + chunk)[:MARK_BYTES], (self.tail + chunk)[-MARK_BYTES:]

    def rewind(self) -> None:
        self.offset, self.lines, self.head, self.tail = 0, 0, b"", b""


class Source:
    """Yields the lines after `position`, and b"" while it waits. The caller advances `position`.

    When another table takes the place of the first, `position` is rewound.

    Attributes:
        unfinished: Once it has ended, the last line if that has no line end.
    """

    def __init__(self, path: str, position: Position, follows: bool) -> None:
        self._path, self._position, self._follows, self.unfinished = path, position, follows, b""

    def __iter__(self) -> Iterator[bytes]:
        try:
            file = sys.stdin.buffer if self._path == "-" else open(self._path, "rb")  # noqa: SIM115
            is_file = self._path != "-" and stat.S_ISREG(os.fstat(file.fileno()).st_mode)
            yield from self._from_file(file) if is_file else self._from_pipe(file)
        except OSError as error:
            raise SegflowError(f"{error.strerror}. Give the path of a readable file.") from error

    def _from_file(self, file: BinaryIO) -> Iterator[bytes]:
        position = self._position
        try:
            while True:
                # Looked for first, so that the old file's last lines are still read below.
                is_replaced = self._follows and self._is_replaced(file)
                if not self._is_same(file):
                    position.rewind()
                file.seek(position.offset)
                lines, self.unfinished = _split(file.read(MAX_LINE_BYTES + 1))
                if lines:
                    yield lines
                elif is_replaced:
                    with suppress(FileNotFoundError):
                        old, file = file, open(self._path, "rb")  # noqa: SIM115
                        old.close()
                elif self._follows:
                    yield b""
                    time.sleep(POLL_SECONDS)
                else:
                    return
        finally:
            file.close()

    def _is_same(self, file: BinaryIO) -> bool:
        position = self._position
        file.seek(0, os.SEEK_END)  # which drops what Python has buffered
        file.seek(0)
        head = file.read(len(position.head))
        file.seek(position.offset - len(position.tail))
        return head == position.head and file.read(len(position.tail)) == position.tail

    def _is_replaced(self, file: BinaryIO) -> bool:
        """While the new file is empty, its writer may still be adding to the old one."""
        try:
            named = os.stat(self._path)
        except FileNotFoundError:
            return False
        return named.st_size > 0 and not os.path.samestat(named, os.fstat(file.fileno()))

    def _from_pipe(self, file: BinaryIO) -> Iterator[bytes]:
        """A pipe that begins as the last one did is that table again, and is skipped as far."""
        position, held = self._position, b""
        head, to_skip = position.head, position.offset
        for chunk in _chunks(file):
            held += chunk
            if held[: len(head)] != head[: len(held)]:
                position.rewind()
                head, to_skip = b"", 0
            if len(held) >= len(head):
                head, held, to_skip = b"", held[to_skip:], max(to_skip - len(held), 0)
                lines, held = _split(held)
                yield lines
        self.unfinished = b"" if head else held


def _split(content: bytes) -> tuple[bytes, bytes]:
    """Whole lines, and the rest. A last carriage return may yet get its line feed."""
    end = max(content.rfind(b"\n"), content.rfind(b"\r", 0, -1)) + 1
    if len(content) > MAX_LINE_BYTES and not end:
        raise SegflowError("A line is past the limit of 1 MB. Give a text table with a row a line.")
    return content[:end], content[end:]


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    """With b"" during a pause. A thread does the waiting, since Windows cannot poll a pipe."""
    arrived: queue.Queue[bytes | OSError] = queue.Queue(maxsize=4)
    descriptor = file.fileno()

    def read() -> None:
        try:
            # Not through `file`, whose lock a waiting thread would hold when Python exits.
            while chunk := os.read(descriptor, MAX_LINE_BYTES):
                arrived.put(chunk)
            arrived.put(b"")
        except OSError as error:
            arrived.put(error)

    threading.Thread(target=read, daemon=True).start()
    while True:
        try:
            chunk = arrived.get(timeout=POLL_SECONDS)
        except queue.Empty:
            yield b""
            continue
        if isinstance(chunk, OSError):
            raise chunk
        if not chunk:
            return
        yield chunk
