"""Hand a file to the reader plugin that claims it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from segflow.common.errors import SegflowError
from segflow.discovery.factory import create
from segflow.discovery.registry import catalogue
from segflow.interfaces.reader import Reader, ReadRequest, check_shape
from segflow.tables.options import ACROSS, NONE, ROLES, ReadOptions


def read_by_plugin(
    file_name: str, content: bytes, options: ReadOptions, notes: list[str]
) -> pd.DataFrame | None:
    others = [name for role in ROLES for name in getattr(options, role)]
    others += [name for name in (options.series, options.segment) if name not in (None, NONE)]
    others += [condition.partition("=")[0].strip() for condition in options.where]
    time = None if options.time in (NONE, ACROSS) else options.time
    for name in catalogue().readers_of(file_name, content):
        request = ReadRequest(options.columns or (), time, others)
        try:
            frame = checked_read(create("reader", name), content, request)
        except SegflowError:
            raise
        except (Exception, SystemExit) as error:
            raise SegflowError(
                f"The reader {name!r} failed ({type(error).__name__}: {error}). If the file is "
                "not damaged, tell the reader's author."
            ) from error
        if frame is not None:
            notes += request.notes
            return frame
    return None


def checked_read(reader: Reader, content: bytes, request: ReadRequest) -> pd.DataFrame | None:
    frame = reader.read(content, request)
    if frame is not None and not isinstance(frame, pd.DataFrame):
        raise SegflowError(f"Make {type(reader).__name__}.read return a pandas DataFrame, or None.")
    if frame is not None and frame.empty:
        raise SegflowError("The table has no rows. Export it again.")
    check_shape(*(0, 0) if frame is None else frame.shape)
    return frame


def as_flat_table(frame: pd.DataFrame, options: ReadOptions) -> tuple[pd.DataFrame, ReadOptions]:
    """With any index of times as a column, and with flags that name single columns."""
    names = list(map(str, frame))

    def expand(wanted: Sequence[str]) -> list[str]:
        parts = {x: [n for n in names if n.startswith((f"{x}[", f"{x}.", f"{x}/"))] for x in wanted}
        return [name for x in wanted for name in ([x] if x in names else parts[x] or [x])]

    flags: dict[str, Any] = {x: expand(getattr(options, x) or ()) for x in ("columns", *ROLES)}
    time = frame.index.name or ("time" if frame.index.dtype.kind in "mM" else None)
    if time is not None and options.time not in (NONE, ACROSS):
        frame = frame.rename_axis(time).reset_index(allow_duplicates=True)
        flags["time"] = options.time or str(time)
    return frame, replace(options, **flags)
