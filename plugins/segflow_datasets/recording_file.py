"""One `.npz` recording, read without unpickling, and checked."""

import io
import reprlib
import zipfile
from pathlib import Path

import numpy as np

import segflow
from segflow import FloatArray, SegflowError

KEYS = ("values", "changepoints", "modes")
# The same limits as for a table. Bytes are counted unpacked, since a small file can expand hugely.
MAX_BYTES = 256 * 2**20
MAX_VALUES = 30_000_000


def read_recording(path: Path) -> segflow.Example:
    """Rows are timed by their number."""
    try:
        arrays = _read_arrays(path)
        values = _values(arrays["values"])
        changes = _changepoints(arrays["changepoints"], len(values))
        modes = _modes(arrays["modes"]) if "modes" in arrays else None
        return segflow.Example(np.arange(len(values), dtype=float), values, changes, modes=modes)
    except SegflowError as error:
        raise SegflowError(f"{path}: {error}") from error


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    if not path.is_file():
        raise SegflowError("It is not an ordinary file. Move it out of the folder.")
    try:
        with zipfile.ZipFile(path) as archive:
            members = {x.filename.removesuffix(".npy"): x for x in archive.infolist()}
            if missing := [key for key in KEYS[:2] if key not in members]:
                raise SegflowError(
                    f"It holds {reprlib.repr(list(members))}, but no {missing[0]!r}. "
                    "Save it with numpy.savez(path, values=..., changepoints=...)."
                )
            wanted = {key: members[key] for key in KEYS if key in members}
            if sum(member.file_size for member in wanted.values()) > MAX_BYTES:
                raise SegflowError(f"It unpacks to over {MAX_BYTES // 2**20} MB. Split it.")
            return {key: _read_array(archive, member) for key, member in wanted.items()}
    except SegflowError:
        raise
    except Exception as error:  # zipfile, each codec and numpy raise their own error types
        raise SegflowError(
            f"It is damaged, or is no .npz of plain arrays ({error}). "
            "Copy it again, or save arrays of numbers with numpy.savez."
        ) from error


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    # Read it all: zipfile tests the checksum at the end, and a damaged header may stop numpy early.
    with archive.open(member) as file:
        return np.lib.format.read_array(io.BytesIO(file.read(member.file_size)), allow_pickle=False)


def _values(array: np.ndarray) -> FloatArray:
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise SegflowError(
            f"Its values are {array.dtype} of shape {array.shape}. "
            "Give real numbers of shape (rows, channels)."
        )
    if array.size > MAX_VALUES:
        raise SegflowError(f"It is past the limit of {MAX_VALUES:,} values. Split it.")
    if np.isinf(array).any() or np.isnan(array).all():
        raise SegflowError(
            "Its values are infinite or all missing. Give numbers, and NaN for gaps."
        )
    return array.astype(np.float64).reshape(len(array), -1)


def _changepoints(array: np.ndarray, rows: int) -> list[int]:
    changes = np.atleast_1d(array.squeeze())
    are_numbers = changes.dtype.kind in "iuf" and changes.ndim == 1
    is_whole = are_numbers and (changes == changes.round()).all()
    if not (is_whole and (np.diff(changes.astype(float), prepend=0, append=rows) > 0).all()):
        raise SegflowError(
            f"Its changepoints {reprlib.repr(changes[:10].tolist())} must be whole numbers that "
            f"increase and lie in 1 to {rows - 1}. Leave out 0 and the end, and give the values "
            "the shape (rows, channels)."
        )
    return changes.astype(int).tolist()


def _modes(array: np.ndarray) -> list[int]:
    labels = np.atleast_1d(array.squeeze())
    kind = labels.dtype.kind
    is_known = kind in "biuSU" or (kind == "f" and np.isfinite(labels).all())
    if labels.ndim != 1 or not is_known:
        raise SegflowError(
            "Its modes must be one label per row, with none missing. Or leave them out."
        )
    is_numbered = labels.dtype.kind in "iu"
    return (labels if is_numbered else np.unique(labels, return_inverse=True)[1]).tolist()
