"""Finished cases and trained weights, one atomic file each."""

from pathlib import Path

import numpy as np

from segflow.common.errors import SegflowError
from segflow.common.stored_file import FileKind, read_model_file, write_model_file
from segflow.interfaces.baseline import Prediction
from segflow.study.tasks import Answer


class Cache:
    """A missing or damaged entry reads as None, and is simply computed again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def weights(self, key: str) -> bytes | None:
        stored = self._read(key, "weights")
        return None if stored is None else stored[1]["file"].tobytes()

    def save_weights(self, key: str, weights: bytes) -> None:
        arrays = {"file": np.frombuffer(weights, dtype=np.uint8)}
        write_model_file(self._path(key, "weights"), "weights", {}, arrays)

    def answer(self, key: str) -> Answer | None:
        stored = self._read(key, "case")
        if stored is None:
            return None
        header, arrays = stored
        # Version 1 has no modes, and those before 4 no `raised_at`. They then take their defaults.
        prediction = Prediction(values=arrays.get("values"), **header["prediction"])
        return Answer(prediction, header["seconds"], header["peak_mb"])

    def save_answer(self, key: str, answer: Answer) -> None:
        found = answer.prediction
        names = ("changepoints", "intervals", "modes", "raised_at")
        whole = {name: getattr(found, name) for name in names}
        plain = {k: v if v is None else np.asarray(v, dtype=int).tolist() for k, v in whole.items()}
        plain["parameters"] = [{k: float(v) for k, v in x.items()} for x in found.parameters]
        plain["warnings"] = found.warnings and list(map(str, found.warnings))
        header = {"prediction": plain, "seconds": answer.seconds, "peak_mb": answer.peak_mb}
        arrays = {} if found.values is None else {"values": np.asarray(found.values, dtype=float)}
        write_model_file(self._path(key, "case"), "case", header, arrays)

    def _path(self, key: str, kind: FileKind) -> Path:
        return self.folder / f"{kind}-{key}.safetensors"

    def _read(self, key: str, kind: FileKind) -> tuple[dict, dict[str, np.ndarray]] | None:
        try:
            return read_model_file(self._path(key, kind), kind)
        except SegflowError:
            return None
