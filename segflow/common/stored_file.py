"""Models, checkpoints, streams and caches: safetensors with a versioned header, never pickles."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from segflow.common.errors import SegflowError
from segflow.common.files import atomic_write

MAX_BYTES = 2 * 1024**3
FileKind = Literal["model", "checkpoint", "case", "weights", "stream", "watch"]
FORMAT_VERSIONS: dict[FileKind, int] = {"model": 3, "checkpoint": 2, "case": 4, "weights": 2}
FORMAT_VERSIONS |= {"stream": 1, "watch": 1}
# Up to these versions, the checksum covers only the arrays' names and bytes.
LAST_WITH_UNCHECKED_HEADER = {"model": 2, "checkpoint": 1, "case": 2, "weights": 1}
# The name of a dummy array: given none, safetensors 0.4 writes a file that it cannot read.
PLACEHOLDER = "segflow.placeholder"
_DAMAGE = (SafetensorError, OSError, KeyError, TypeError, ValueError, OverflowError, RecursionError)


def write_model_file(
    path: str | os.PathLike[str],
    kind: FileKind,
    header: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
) -> None:
    tensors = {name: np.array(array, order="C") for name, array in arrays.items()}
    # Hash the header as it will be read back: JSON turns keys into text, which sorts differently.
    record = json.loads(json.dumps({**header, "kind": kind, "version": FORMAT_VERSIONS[kind]}))
    record["sha256"] = _digest(tensors, record)
    metadata = {"segflow": json.dumps(record, sort_keys=True)}
    with atomic_write(path) as scratch:
        scratch.write_bytes(save(tensors or {PLACEHOLDER: np.zeros(0)}, metadata))


def read_model_file(
    path: str | os.PathLike[str], kind: FileKind
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    afresh = (
        "start afresh" if kind in ("stream", "watch") else "make a new one with `segflow train`"
    )
    remedy = f"Copy it again, or {afresh}."
    if not Path(path).is_file():
        raise SegflowError(f"There is no {kind} file at {path}. Check the path.")
    if Path(path).stat().st_size > MAX_BYTES:
        raise SegflowError(f"{path} is past the 2 GB limit of a {kind} file. Check the path.")
    try:
        with safe_open(os.fspath(path), framework="np") as file:
            header = json.loads((file.metadata() or {})["segflow"])
            found, version = header["kind"], int(header["version"])
            names = [name for name in file.keys() if name != PLACEHOLDER]  # noqa: SIM118
            arrays = {name: file.get_tensor(name) for name in names}
    except _DAMAGE as error:
        raise SegflowError(f"{path} is damaged or is not a segflow {kind}. {remedy}") from error
    if found != kind:
        raise SegflowError(f"{path} is a {found}, not a {kind}. Check the path.")
    if version > FORMAT_VERSIONS[kind]:
        raise SegflowError(
            f"{path} has format version {version}, and this segflow reads up to "
            f"{FORMAT_VERSIONS[kind]}. Upgrade segflow."
        )
    checked = header if version > LAST_WITH_UNCHECKED_HEADER.get(kind, 0) else None
    if header.get("sha256") != _digest(arrays, checked):
        raise SegflowError(f"{path} is damaged: its contents fail their checksum. {remedy}")
    return header, arrays


def _digest(arrays: Mapping[str, np.ndarray], header: Mapping[str, Any] | None) -> str:
    digest = hashlib.sha256()
    if header is not None:
        settings = {key: value for key, value in header.items() if key != "sha256"}
        # Types and shapes are hashed too, since they decide which numbers the bytes stand for.
        layout = {name: [array.dtype.name, array.shape] for name, array in arrays.items()}
        digest.update(json.dumps([settings, layout], sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].tobytes())
    return digest.hexdigest()
