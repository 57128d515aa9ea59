"""What the benchmark datasets share: pieces joined end to end, with noise on top."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

import segflow
from segflow import FloatArray


@dataclass(frozen=True)
class CleanPiece:
    """A piece without noise, timed from its own start."""

    times: FloatArray
    values: FloatArray
    duration: float
    parameters: Mapping[str, float] = field(default_factory=dict)


class HybridDataset(segflow.Dataset):
    """Examples take 0, 1 and 2 changes in turn, unless `changes` fixes the number."""

    noise: float

    def __init__(self, changes: int | None = None) -> None:
        if changes is not None and changes < 0:
            raise segflow.SegflowError(f"changes is {changes}. Give 0 or more.")
        self.changes = changes

    @abstractmethod
    def clean_pieces(self, split: str, rng: np.random.Generator) -> Iterator[CleanPiece]:
        """An endless run of consecutive pieces."""

    def example(self, split: str, index: int, rng: np.random.Generator) -> segflow.Example:
        changes = index % 3 if self.changes is None else self.changes
        pieces = list(islice(self.clean_pieces(split, rng), changes + 1))
        starts = np.cumsum([0.0] + [piece.duration for piece in pieces[:-1]])
        times = np.concatenate([t + p.times for t, p in zip(starts, pieces, strict=True)])
        values = np.concatenate([piece.values for piece in pieces])
        noisy = values + rng.normal(0, self.noise, values.shape)
        rows = np.cumsum([len(piece.times) for piece in pieces[:-1]], dtype=int).tolist()
        return segflow.Example(times, noisy, rows, [piece.parameters for piece in pieces])


def draw_times(rng: np.random.Generator, duration: float, rows: tuple[int, int]) -> FloatArray:
    """Sorted uniform times; both ends of `rows` are possible counts."""
    return np.sort(rng.uniform(0, duration, rng.integers(*rows, endpoint=True)))
