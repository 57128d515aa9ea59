"""Hand a file to the reader that claims it, and hold the answer to the interface."""

from dataclasses import replace

import pandas as pd

from segflow.common.errors import SegflowError
from segflow.discovery.factory import create
from segflow.discovery.registry import catalogue
from segflow.interfaces.reader import Reader, ReadRequest


def read_by_plugin(file_name: str, content: bytes, request: ReadRequest) -> pd.DataFrame | None:
    """None if no reader claims the file, or if all that do pass it on."""
    for name in catalogue().readers_of(file_name, content):
        own_request = replace(request, notes=[])  # the notes of one that passes are dropped
        try:
            frame = checked_read(create("reader", name), content, own_request)
        except SegflowError:
            raise
        except (Exception, SystemExit) as error:
            raise SegflowError(
                f"The reader {name!r} failed ({type(error).__name__}: {error}). If the file is "
                "not damaged, tell the reader's author."
            ) from error
        if frame is not None:
            request.notes.extend(own_request.notes)
            return frame
    return None


def checked_read(reader: Reader, content: bytes, request: ReadRequest) -> pd.DataFrame | None:
    frame = reader.read(content, request)
    if frame is None:
        return None
    if not isinstance(frame, pd.DataFrame):
        raise SegflowError(f"Make {type(reader).__name__}.read return a pandas DataFrame, or None.")
    if frame.empty:
        raise SegflowError("The table has no rows. Export it again.")
    request.check_size(*frame.shape)
    return frame
