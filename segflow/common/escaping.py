"""Users' text stays text in CSV files and on terminals."""

import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")
_PLAIN_NUMBER = re.compile(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def as_csv(frame: "pd.DataFrame") -> str:
    """With an apostrophe before any text that a spreadsheet would run as a formula."""
    safe = frame.copy()
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, frame.iloc[:, position].map(_defuse))
    return safe.rename(columns=_defuse).to_csv(index=False, lineterminator="\n")


def _defuse(cell: Any) -> Any:
    is_risky = isinstance(cell, str) and _FORMULA.match(cell) and not _PLAIN_NUMBER.fullmatch(cell)
    return f"'{cell}" if is_risky else cell


def restore_text(cell: str) -> str:
    """Undo the apostrophe that `as_csv` added."""
    return cell[1:] if cell.startswith("'") and _defuse(cell[1:]) == cell else cell


def printable(text: str) -> str:
    """With control characters, which could drive a terminal, replaced by spaces."""
    return _CONTROL.sub(" ", text)


def aligned(rows: list[list[str]]) -> str:
    """Rows of cells as a plain-text table."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def size_text(size: float) -> str:
    """A change's size, to the precision that it deserves."""
    if size < 10:
        return f"{size:.1f}"
    return f"{size:.0f}" if size < 1e5 else f"{size:.1e}"
