"""File formats other than text tables and workbooks, and the limits that every format keeps."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from segflow.common.errors import SegflowError
from segflow.data.input_series import MAX_ROWS

# A table may be held in memory with a string per cell, which takes many times the file's size.
MAX_CELLS = 30_000_000
# A small compressed file can expand hugely. XML needs more room than CSV.
MAX_UNPACKED_BYTES = 512 * 2**20
# Room for titles, comments and footers around the rows.
MAX_LINES = MAX_ROWS + 1000
# Limited because headings are parsed one by one. This allows one for each day of a century.
MAX_COLUMNS = 40_000


@dataclass(frozen=True)
class ReadRequest:
    """What the user wants of a file. A reader that returns all it has can ignore the names.

    Attributes:
        columns: The names given to `--columns`.
        time: The name given to `--time`, if any.
        others: The columns that other flags name, such as `--inputs` and `--series`.
        notes: Append what the reader assumed or skipped. The user sees it with the file's summary.
    """

    columns: Sequence[str] = ()
    time: str | None = None
    others: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)

    def check_size(
        self, rows: int = 0, columns: int = 0, *, cells: int = 0, unpacked_bytes: int = 0
    ) -> None:
        """Raise `SegflowError` past the limits on a file. Call it before unpacking that much.

        `cells` counts any values beside those of the `rows` and `columns`.
        """
        check_shape(rows, columns, cells)
        check_unpacked(unpacked_bytes)


class Reader(ABC):
    """A file format. The `signature` that it is registered with says which files it is given."""

    @abstractmethod
    def read(self, content: bytes, request: ReadRequest) -> pd.DataFrame | None:
        """The table in a file's bytes, or None if they are of another format after all.

        An index that has a name, or holds dates or durations, is the time. Otherwise the time is
        found among the columns, as in a CSV. A flag that names `x` takes the column `x`, or else
        all whose names go on from it as `x[1]`, `x.a` and `x/a` do.
        """

    def example(self) -> bytes | None:
        """A small file of the format, on which `segflow check` tries the reader."""
        return None


def check_shape(rows: int, columns: int, other_cells: int = 0) -> None:
    if rows > MAX_LINES:
        raise SegflowError(f"{rows:,} rows are past the limit of {MAX_ROWS:,}. Split the file.")
    if columns > MAX_COLUMNS:
        raise SegflowError(
            f"{columns:,} columns are past the limit of {MAX_COLUMNS:,}. If they are times, "
            "transpose the table."
        )
    # A header's sizes may be NumPy integers, whose product would overflow.
    if int(rows) * int(columns) + other_cells > MAX_CELLS:
        raise SegflowError(f"It is past the limit of {MAX_CELLS:,} cells. Split the file.")


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise SegflowError("It unpacks past 512 MB. Split it, or drop unused sheets and columns.")
