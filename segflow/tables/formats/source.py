"""A file's bytes, out of any gzip or zip."""

import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from segflow.common.errors import SegflowError
from segflow.interfaces.reader import check_shape as check_shape
from segflow.interfaces.reader import check_unpacked

# The limit on a file, also once out of its gzip or zip. It is held in memory.
MAX_BYTES = 256 * 2**20
GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
UNREADABLE = {
    rb"%PDF": "a PDF",
    rb"\x89PNG": "an image",
    rb"\x80[\x04\x05]\x95": "a pickle, which segflow never opens",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|.{257}ustar[\0 ][0 ]": (
        "an archive other than gzip or zip"
    ),
}
# What publishers and file managers put in a zip beside the table.
BESIDE_THE_TABLE = re.compile(
    r"(?i)(^|/)(\.|__MACOSX|readme|licen[cs]e|codebook)|metadata|\.(md|pdf|html?|xml|docx?)$"
)
MAX_LISTED = 20


def layers(
    path: str, member: str | None, notes: list[str]
) -> Iterator[tuple[str, bytes, str | None]]:
    """A file's name and bytes, then those inside its zip or gzip. `-` is standard input.

    With each comes `member` again, unless that named a zip's file.
    """
    name, content = path, _read_file(path)
    yield name, content, member
    try:
        if content.startswith(ZIP) and workbook_format(content) is None:
            name, content, member = _unzip(content, member, notes)
            yield name, content, member
        if content.startswith(GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
            _check_size(len(content))
            yield name.removesuffix(".gz"), content, member
        if content.startswith(GZIP) or (content.startswith(ZIP) and not workbook_format(content)):
            raise SegflowError("It is an archive within an archive. Unpack it first.")
    except SegflowError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError) as error:
        raise SegflowError(
            "It is a damaged or encrypted archive, and no readable xlsx workbook. Download it "
            "again, or unpack it yourself."
        ) from error
    if not content.strip():
        raise SegflowError("The file is empty. Export the table again.")
    for signature, kind in UNREADABLE.items():
        if re.match(signature, content, re.DOTALL):
            raise SegflowError(f"It is {kind}. Save the table as CSV, xlsx, Parquet or npy.")


def workbook_format(content: bytes) -> str | None:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    if not content.startswith(ZIP):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = set(archive.namelist())
        # zipfile limits how much it unpacks at once only for stored and deflated members.
        if any(
            item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            for item in archive.infolist()
        ):
            raise SegflowError("The zip file has an unusual compression. Unpack it yourself.")
        found = "xlsx" if "[Content_Types].xml" in names else None
        found = "ods" if {"mimetype", "content.xml"} <= names else found
        if found:
            check_unpacked(sum(item.file_size for item in archive.infolist()))
    return found


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise SegflowError("It is past the limit of 256 MB. Split it or drop unused columns.")


def _read_file(path: str) -> bytes:
    try:
        if path == "-":
            content = sys.stdin.buffer.read(MAX_BYTES + 1)
        else:
            _check_size(Path(path).stat().st_size)
            with open(path, "rb") as file:
                content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SegflowError(f"{error.strerror}. Give the path of a readable file.") from error
    _check_size(len(content))
    return content


def _unzip(content: bytes, member: str | None, notes: list[str]) -> tuple[str, bytes, str | None]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        files = [item for item in archive.infolist() if not item.is_dir()]
        named = [x for x in files if member in (x.filename, PurePosixPath(x.filename).name)]
        likely = [x for x in files if not BESIDE_THE_TABLE.search(x.filename)] or files
        # JSON beside another table only describes it.
        tables = named or [x for x in likely if not x.filename.lower().endswith(".json")] or likely
        if len(tables) != 1:
            names = [item.filename for item in tables[:MAX_LISTED]]
            raise SegflowError(
                f"The zip file holds {len(tables)} tables. Give --sheet one of {names}."
            )
        _check_size(tables[0].file_size)
        if len(files) > 1:
            notes.append(f"{tables[0].filename!r} of {len(files)} files; --sheet picks another")
        with archive.open(tables[0]) as file:
            return file.name, file.read(MAX_BYTES + 1), None if named else member
