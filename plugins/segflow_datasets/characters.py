"""Handwritten letters in a row, from the UCI Character Trajectories (Ben H. Williams)."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

import segflow
from segflow import FloatArray
from segflow_datasets.hybrid import CleanPiece, HybridDataset
from segflow_datasets.letters import load_letters

# The pen was sampled at 200 Hz.
SAMPLE_SECONDS = 0.005
# The share of the letters in the test split, and again in validation. The rest are for training.
HELD_OUT_SHARE = 0.05


class Characters(HybridDataset):
    """Pen velocity and force over a run of handwritten letters.

    Args:
        changes: The number of changes in every example. The default is 0, 1 and 2 in turn.
        path: The UCI `.mat` file or zip. The default is `$SEGFLOW_CHARACTERS`, else a download.
    """

    noise = 0.2
    train_size = 15_000
    test_size = 75
    has_tail = False
    has_force = True

    def __init__(self, changes: int | None = None, path: str | None = None) -> None:
        super().__init__(changes)
        self.path = path

    @cached_property
    def _splits(self) -> dict[str, list[FloatArray]]:
        letters = load_letters(self.path)
        if len(letters) < 3:
            raise segflow.SegflowError("Three splits need at least 3 letters. Use the whole file.")
        # One fixed shuffle, so that no seed can move a training letter into the test split.
        shuffled = [letters[i] for i in np.random.RandomState(0).permutation(len(letters))]
        held = max(1, round(HELD_OUT_SHARE * len(letters)))
        return {
            "test": shuffled[:held],
            "validation": shuffled[held : 2 * held],
            "train": shuffled[2 * held :],
        }

    def clean_pieces(self, split: str, rng: np.random.Generator) -> Iterator[CleanPiece]:
        letters = self._splits[split]
        while True:
            values = letters[rng.integers(len(letters))].copy()
            if not self.has_force:
                values[:, 2] = np.nan
            times = SAMPLE_SECONDS * np.arange(len(values), dtype=float)
            yield CleanPiece(times, values, SAMPLE_SECONDS * len(values))


class CharactersXY(Characters):
    """Handwritten letters with the pen force missing throughout.

    Args:
        changes: The number of changes in every example. The default is 0, 1 and 2 in turn.
        path: The UCI `.mat` file or zip. The default is `$SEGFLOW_CHARACTERS`, else a download.
    """

    has_force = False
