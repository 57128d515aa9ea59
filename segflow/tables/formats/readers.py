"""From the flags to what a reader plugin is asked, and from its frame back to the flags."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from segflow.interfaces.reader import ReadRequest
from segflow.tables.options import ACROSS, NONE, ROLES, ReadOptions


def request_of(options: ReadOptions, notes: list[str]) -> ReadRequest:
    others = [name for role in ROLES for name in getattr(options, role)]
    others += [name for name in (options.series, options.segment) if name not in (None, NONE)]
    others += [condition.partition("=")[0].strip() for condition in options.where]
    time = None if options.time in (NONE, ACROSS) else options.time
    return ReadRequest(options.columns or (), time, others, notes)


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
