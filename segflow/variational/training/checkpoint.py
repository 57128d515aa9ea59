"""A file of training's progress, which only the same data and settings may resume."""

import hashlib
import json
import logging
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from segflow.common.errors import CheckpointMismatchError, SegflowError
from segflow.common.stored_file import read_model_file, write_model_file
from segflow.data.trajectory import Trajectory


@dataclass(frozen=True)
class Checkpoint:
    """Progress as JSON values and arrays. A file with another `fingerprint` is refused."""

    path: Path
    fingerprint: str

    @staticmethod
    def fingerprint_of(settings: Any, data: Iterable[Trajectory]) -> str:
        """`settings` are JSON values."""
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
        for series in data:
            digest.update(series.times.tobytes() + series.values.tobytes())
            digest.update(b"" if series.inputs is None else series.inputs.tobytes())
        return digest.hexdigest()

    def write(self, progress: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        """Atomically, so that a kill leaves the last one whole."""
        header = {"fingerprint": self.fingerprint, "progress": progress}
        write_model_file(self.path, "checkpoint", header, arrays)

    def read(
        self, names: Collection[str] | None = None
    ) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """What was written. Its arrays must have just these `names`, if any are given."""
        try:
            header, arrays = read_model_file(self.path, "checkpoint")
        except SegflowError as error:
            raise SegflowError(f"{error} Delete the checkpoint to start afresh.") from error
        has_names = names is None or set(names) == arrays.keys()
        if header.get("fingerprint") != self.fingerprint or not has_names:
            mismatch = CheckpointMismatchError(
                f"The checkpoint {self.path} comes from other data or settings. Repeat that "
                "command to resume it, or delete the checkpoint to start afresh."
            )
            mismatch.fingerprint = self.fingerprint
            raise mismatch
        logging.getLogger("segflow.training").info("Resuming from the checkpoint %s.", self.path)
        return header["progress"], arrays
