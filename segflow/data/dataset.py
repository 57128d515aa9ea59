"""Labelled trajectories, for training and for comparing methods."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError
from segflow.data.clock import Clock, time_index
from segflow.data.trajectory import Trajectory

SPLITS = ("train", "validation", "test")


@dataclass(frozen=True)
class Piece:
    """A smooth piece to train on, with the simulator's parameters if they are known."""

    trajectory: Trajectory
    parameters: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Example:
    """A trajectory with its true changepoints.

    Attributes:
        times: Shape (rows,), in order.
        values: Shape (rows, channels); NaN is missing.
        changepoints: The row that starts each later segment.
        parameters: Per segment, the simulator's parameters, if known.
        modes: A label per segment or per row, equal where the dynamics are the same, if known.
        inputs: Known inputs, shape (rows,) or (rows, inputs), if there are any.
        errors: Each value's standard deviation, as `segment` takes them, if known.
        trials: The trials that each value counts the successes of, likewise.
        known_changes: The times of the changes that a method is told of, if any.
    """

    times: FloatArray
    values: FloatArray
    changepoints: Sequence[int] = ()
    parameters: Sequence[Mapping[str, float]] = ()
    modes: Sequence[int] | Sequence[str] | None = None
    inputs: FloatArray | None = None
    errors: FloatArray | float | None = None
    trials: FloatArray | float | None = None
    known_changes: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        if self.modes is None:
            return
        segments, rows = len(self.changepoints) + 1, len(self.times)
        if np.shape(self.modes) not in ((segments,), (rows,)):
            raise SegflowError(
                f"The modes have shape {np.shape(self.modes)}. Give a label for each of the "
                f"{segments} segment(s), or for each of the {rows} rows."
            )

    @classmethod
    def joined(cls, pieces: Sequence[Piece]) -> "Example":
        """Pieces end to end, each starting one mean gap after the last one's end."""
        times, clock = [], 0.0
        for piece in pieces:
            own = piece.trajectory.times - piece.trajectory.times[0]
            times.append(clock + own)
            clock += own[-1] * len(own) / max(len(own) - 1, 1)
        values = np.concatenate([piece.trajectory.values for piece in pieces])
        changes = np.cumsum(list(map(len, times)))[:-1].tolist()
        inputs = [x.trajectory.inputs for x in pieces if x.trajectory.inputs is not None]
        if len(inputs) not in (0, len(pieces)):
            raise SegflowError("Only some of the pieces have inputs. Give them to all or to none.")
        known = np.concatenate(inputs) if inputs else None
        return cls(np.concatenate(times), values, changes, inputs=known)

    def pieces(self) -> list[Piece]:
        """The smooth pieces between the changepoints, without their empty rows."""
        whole = trajectory_of(self)
        pieces = []
        for number, (start, end) in enumerate(pairwise([0, *self.changepoints, len(whole)])):
            rows = start + np.flatnonzero(~np.isnan(whole.values[start:end]).all(axis=1))
            pieces.append(Piece(whole[rows], self.parameters[number] if self.parameters else {}))
        return pieces


def trajectory_of(example: Example) -> Trajectory:
    """Dates and durations become seconds, as they do in `segment`."""
    index = time_index(example.times)
    times = Clock.of(index).read(index) if index.dtype.kind in "Mm" else example.times
    return Trajectory(times, example.values, inputs=example.inputs)


class Dataset(ABC):
    """A source of examples, in separate training, validation and test splits.

    Attributes:
        train_size: How many training examples `examples` gives by default.
        validation_size: The same for validation.
        test_size: The same for testing.
        has_tail: Whether evaluation hides the last rows to test extrapolation.
    """

    train_size: int = 6000
    validation_size: int = 300
    test_size: int = 150
    has_tail: bool = True

    @abstractmethod
    def example(self, split: str, index: int, rng: np.random.Generator) -> Example:
        """Make example number `index` of a split, with `rng` as the only source of chance."""

    def named_examples(self, folder: Path) -> Mapping[str, Example] | None:
        """All the examples of a fixed collection with no splits. Paths are relative to `folder`.

        A study tests on each, reports its name, and trains only on other data.
        """
        return None

    def examples(self, split: str, count: int | None = None, seed: int = 0) -> list[Example]:
        """The first `count` examples of a split. Each depends on the seed and its index alone."""
        if split not in SPLITS:
            raise SegflowError(f"Unknown split {split!r}. Use one of {', '.join(SPLITS)}.")
        count = getattr(self, f"{split}_size") if count is None else count
        rngs = (np.random.default_rng([seed, SPLITS.index(split), x]) for x in range(count))
        return [self.example(split, index, rng) for index, rng in enumerate(rngs)]
