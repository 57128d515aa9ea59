"""What a model says about one chosen segment."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from segflow.common.arrays import FloatArray
from segflow.data.trajectory import Trajectory


class Estimate(NamedTuple):
    """A parameter's posterior mean and its central 90% interval."""

    mean: float
    low: float
    high: float


class SegmentFit(ABC):
    """A segment's posterior. Times are in the trajectory's own units, not relative to the start.

    Attributes:
        effective_samples: The importance sampler's effective sample size, if one was used.
        misfits: Reasons to doubt the model here, each a sentence with its remedy.
    """

    effective_samples: float | None = None
    misfits: Sequence[str] = ()

    @abstractmethod
    def predict(self, times: FloatArray) -> FloatArray:
        """The reconstruction, shape (len(times), channels), also before and after the segment."""

    def carried_on(self, times: FloatArray) -> FloatArray:
        """The course at later times, had the next change not come. Sizes are measured from it.

        Override it if `predict` follows the series through that change.
        """
        return self.predict(times)

    def deviation(self, times: FloatArray) -> FloatArray | None:
        """The standard deviation of a new observation, shaped like `predict`, if known."""
        return None

    def band(self, times: FloatArray, level: float) -> tuple[FloatArray, FloatArray] | None:
        """The central interval `(low, high)` that holds a new observation with chance `level`.

        Each is shaped like `predict`. Give it for noise that is not symmetric: None stands for a
        normal distribution with `deviation`.
        """
        return None

    def parameters(self) -> Mapping[str, Estimate]:
        """The segment's named parameters, if the model has any."""
        return {}

    def states(self, times: FloatArray) -> FloatArray | None:
        """The hidden state's mean, shape (len(times), variables), if the model has one."""
        return None

    def with_inputs(self, schedule: Trajectory) -> "SegmentFit | None":
        """The same posterior under other known inputs, for a scorer that `accepts_inputs`."""
        return None


class MeanFit(SegmentFit):
    """Each channel's mean: the reconstruction when a scorer offers none."""

    def __init__(self, piece: Trajectory) -> None:
        counts = (~np.isnan(piece.values)).sum(axis=0)
        self._mean = np.nansum(piece.values, axis=0) / np.where(counts > 0, counts, np.nan)

    def predict(self, times: FloatArray) -> FloatArray:
        return np.tile(self._mean, (len(times), 1))
