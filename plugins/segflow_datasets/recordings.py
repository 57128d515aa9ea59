"""A folder of labelled recordings, one `.npz` file each."""

import os
from functools import cached_property
from pathlib import Path

import numpy as np

import segflow
from segflow_datasets.recording_file import read_recording

# The most values in one folder. All are held in memory, where this many take 800 MB.
MAX_VALUES = 100_000_000


class Recordings(segflow.Dataset):
    """A folder of `.npz` recordings with their changes, each of them a test case.

    Args:
        path: The folder. Each file holds `values`, `changepoints` and, if known, `modes`.
    """

    train_size = validation_size = 0
    has_tail = False

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(str(path)).expanduser()

    @property
    def test_size(self) -> int:  # type: ignore[override]
        return len(self._stored)

    def named_examples(self, folder: Path) -> dict[str, segflow.Example]:
        named, size = {}, 0
        for path in _files(folder / self.path):
            named[path.name] = read_recording(path)
            if (size := size + named[path.name].values.size) > MAX_VALUES:
                raise segflow.SegflowError(
                    f"{path.parent} is past the limit of {MAX_VALUES:,} values. Split the folder."
                )
        return named

    def example(self, split: str, index: int, rng: np.random.Generator) -> segflow.Example:
        return self.examples(split)[index]

    def examples(
        self, split: str, count: int | None = None, seed: int = 0
    ) -> list[segflow.Example]:
        """The first `count` recordings by name, or all if there are fewer."""
        if split != "test":
            raise segflow.SegflowError(
                f"Recordings are all test cases, so they have no split {split!r}. To train on "
                "another folder, name it as a study's train_on, or pass that folder's "
                "examples('test') to segflow.train."
            )
        return self._stored[:count]

    @cached_property
    def _stored(self) -> list[segflow.Example]:
        return list(self.named_examples(Path()).values())


def _files(folder: Path) -> list[Path]:
    try:
        # macOS leaves a hidden "._" file beside each one that it copies.
        visible = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except (OSError, ValueError) as error:
        raise segflow.SegflowError(
            f"Cannot list {folder}: {getattr(error, 'strerror', error)}. "
            "Give a folder of .npz files as the path."
        ) from error
    files = [path for path in visible if path.suffix.lower() == ".npz"]
    if not files:
        raise segflow.SegflowError(
            f"{folder} holds no .npz file. Give the folder that holds them, not one above it."
        )
    return files
