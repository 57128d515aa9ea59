"""Find, download and read the UCI Character Trajectories."""

import http.client
import io
import os
import time
import urllib.request
import zipfile
import zlib
from pathlib import Path

import numpy as np
import platformdirs
import scipy.io

import segflow
from segflow import FloatArray

URL = "https://archive.ics.uci.edu/static/public/175/character+trajectories.zip"
PATH_VARIABLE = "SEGFLOW_CHARACTERS"
MAT_NAME = "mixoutALL_shifted.mat"
# Time limits for one read and for the whole download, against a stalled or a very slow server.
TIMEOUT_SECONDS = 30.0
TOTAL_SECONDS = 900.0
# The largest file accepted. It is read into memory, which a wrong file must not be able to fill.
MAX_BYTES = 200 * 2**20
# Small reads, so that the limits and the progress bar are checked often.
BLOCK_BYTES = 2**16


def load_letters(path: str | os.PathLike[str] | None = None) -> list[FloatArray]:
    """Each letter as (rows, 3), with all-zero rows trimmed from both ends."""
    given = path or os.environ.get(PATH_VARIABLE)
    source = Path(given).expanduser() if given else _cached_archive()
    if source.is_dir():
        source = source / MAT_NAME
    if not source.is_file():
        raise segflow.SegflowError(f"There is no file at {source}. Give the path of {MAT_NAME}.")
    _check_size(source.stat().st_size, source)
    return _parse(source.read_bytes(), source)


def _cached_archive() -> Path:
    folder = platformdirs.user_cache_path("segflow")
    archive = folder / "character-trajectories.zip"
    for existing in (folder / MAT_NAME, archive):
        if existing.is_file():
            return existing
    try:
        content = _download()
        # Checked first, so that a proxy's login page never ends up in the cache.
        _parse(content, URL)
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, http.client.HTTPException, segflow.SegflowError) as error:
        raise segflow.SegflowError(
            f"Could not download the UCI Character Trajectories ({error}). Get {URL} and save it "
            f"as {archive}, or set {PATH_VARIABLE} to that zip or to its {MAT_NAME}."
        ) from error
    with segflow.atomic_write(archive) as scratch:
        scratch.write_bytes(content)
    return archive


def _download() -> bytes:
    content, deadline = bytearray(), time.monotonic() + TOTAL_SECONDS
    with urllib.request.urlopen(URL, timeout=TIMEOUT_SECONDS) as response:
        with segflow.progress_bar("Downloading", response.length, unit="B", unit_scale=True) as bar:
            while block := response.read1(BLOCK_BYTES):
                content += block
                bar.update(len(block))
                _check_size(len(content), URL)
                if time.monotonic() > deadline:
                    raise TimeoutError("it is too slow")
        if response.length:
            raise ConnectionError("the connection closed early")
    return bytes(content)


def _check_size(size: int, source: object) -> None:
    if size > MAX_BYTES:
        raise segflow.SegflowError(f"{source} is past the 200 MB limit. Give {MAT_NAME} itself.")


def _parse(content: bytes, source: object) -> list[FloatArray]:
    try:
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                member = next(i for i in archive.infolist() if Path(i.filename).name == MAT_NAME)
                _check_size(member.file_size, source)
                content = archive.read(member)
        stored = scipy.io.loadmat(io.BytesIO(content), variable_names=["mixout"])["mixout"]
        letters = [np.asarray(letter, dtype=float).T for letter in stored.ravel()]
        if not all(item.shape[1:] == (3,) and np.isfinite(item).all() for item in letters):
            raise ValueError("letters must have three finite channels")
    except segflow.SegflowError:
        raise
    except (
        *(ValueError, KeyError, IndexError, TypeError, OSError, NotImplementedError),
        *(StopIteration, zipfile.BadZipFile, zlib.error, scipy.io.matlab.MatReadError),
    ) as error:
        raise segflow.SegflowError(
            f"{source} does not hold the Character Trajectories. Give {MAT_NAME}, with its "
            "`mixout` variable, or the zip that contains it."
        ) from error
    moving = [np.flatnonzero(letter.any(axis=1)) for letter in letters]
    return [x[rows[0] : rows[-1] + 1] for x, rows in zip(letters, moving, strict=True) if len(rows)]
