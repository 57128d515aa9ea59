"""Atomic file writes."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from segflow.common.errors import SegflowError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a destination that cannot be written, before any long work is done for it."""
    target = Path(path)
    if target.is_dir():
        raise SegflowError(f"Cannot write {target}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise SegflowError(f"Cannot write {target}: create the folder {target.parent} first.")
    if not os.access(target.parent, os.W_OK):
        raise SegflowError(f"Cannot write {target}: its folder is read-only. Choose another.")


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` only if the block succeeds."""
    check_writable(path)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise SegflowError(f"Cannot write {path}: it is not an ordinary file. Give a file name.")
    scratch = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        os.replace(scratch, target)
    except OSError as error:
        raise SegflowError(
            f"Cannot write {path}: {error.strerror or error}. Check the folder and its free space."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)
