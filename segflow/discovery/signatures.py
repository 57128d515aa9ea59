"""Which files a reader claims. That is settled without importing it, so it cannot slow a CSV."""

import re

from segflow.common.errors import SegflowError

# A signature sees this much of a file, so that its cost does not grow with the file.
SIGNATURE_BYTES = 4096
PLAIN_TABLES = (
    b"time,value\n1,2.5\n2,3.5\n",
    b'"date";"flow"\r\n"2021-03-11";2,5\r\n',
    b"# x y\n1.0 2.5\n2.0 3.5\n",
    b"1\t2.5\n2\t3.5\n",
)


def claims(reader: str, signature: bytes | None, file_name: str, content: bytes) -> bool:
    if signature is None:
        return is_suffix(reader, file_name)
    return re.match(signature, content[:SIGNATURE_BYTES], re.DOTALL) is not None


def is_suffix(reader: str, file_name: str) -> bool:
    return file_name.lower().endswith(f".{reader.lower()}")


def check_signature(kind: str, name: str, signature: bytes | None) -> None:
    if kind != "reader":
        if signature is not None:
            raise SegflowError(f"Only a reader has a signature. Register the {kind} without one.")
        return
    try:
        is_greedy = any(claims(name, signature, "table.csv", table) for table in PLAIN_TABLES)
    except (re.error, TypeError) as error:
        raise SegflowError(
            f"The signature of the reader {name!r} is no pattern of bytes ({error}). "
            'Write it as in rb"RIFF....WAVE".'
        ) from error
    if is_greedy:
        raise SegflowError(
            f"The reader {name!r} would take plain CSV files. Give it a signature that only its "
            "own format opens with."
        )
