"""What a reader owes: a table, the same each time, within the limits, or a clear refusal."""

import functools
from contextlib import suppress
from typing import Any

import pandas as pd

from segflow.common.errors import SegflowError
from segflow.conformance.failure import CheckFailed, Checks, CheckSkipped, require
from segflow.discovery.readers import checked_read
from segflow.discovery.registry import catalogue
from segflow.interfaces.reader import Reader, ReadRequest

# The example is cut short at this many places.
CUTS = 16


class _NothingFits(ReadRequest):
    def check_size(self, *sizes: Any, **named_sizes: Any) -> None:
        raise SegflowError("It is past the limits.")


def checks(reader: Reader, name: str | None) -> Checks:
    """`name` is the one that it is registered under, if it was asked for by name."""

    @functools.cache
    def example() -> bytes:
        content = reader.example()
        if content is None:
            raise CheckSkipped("it has no file to try. Make example() return the bytes of one.")
        require(isinstance(content, bytes), "Make example() return bytes.")
        return content

    def table() -> pd.DataFrame:
        frame = checked_read(reader, example(), ReadRequest())
        if frame is None:
            raise CheckFailed("read() gave None for the reader's own example. Return its table.")
        return frame

    def signature() -> None:
        if name is None:
            raise CheckSkipped("only a registered name has one.")
        require(
            name in catalogue().readers_of(f"example.{name}", example()),
            "Its signature does not match the start of its example. Correct the pattern.",
        )

    def valid() -> None:
        require(
            not any(dtype.kind == "c" for dtype in table().dtypes),
            "A column is complex. Give its parts, or its magnitude, as real columns.",
        )
        require(table().index.nlevels == 1, "Keep only the time in the index.")

    def deterministic() -> None:
        require(table().equals(table()), "A repeat gave another table. Keep no state in read().")

    def limited() -> None:
        try:
            reader.read(example(), _NothingFits())
        except SegflowError:
            return
        raise CheckFailed("Call request.check_size() before unpacking, and let its error through.")

    def damaged() -> None:
        for cut in range(1, CUTS):
            with suppress(SegflowError):
                checked_read(reader, example()[: len(example()) * cut // CUTS], ReadRequest())

    yield "signature", signature
    yield "a valid table", valid
    yield "determinism", deterministic
    yield "size limits", limited
    yield "files cut short", damaged
