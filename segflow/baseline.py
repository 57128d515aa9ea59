"""Methods that take part in studies without being a scorer and a searcher."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from segflow.arrays import FloatArray
from segflow.dataset import Example
from segflow.model import TrainingRun
from segflow.segmentation import Segmentation


@dataclass(frozen=True, eq=False)
class Prediction:
    """A method's answer for one trajectory. Metrics that need a part left out are not reported.

    Attributes:
        changepoints: The row that starts each later segment.
        values: The reconstruction of every row, shape (rows, channels).
        segmentation: The whole `Segmentation`, for methods that use `segflow.segment`.
    """

    changepoints: Sequence[int] | None = None
    values: FloatArray | None = None
    segmentation: Segmentation | None = None


@dataclass(frozen=True)
class Hint:
    """As much of the truth as a baseline's `knows_changes` declares, and the case's seed."""

    seed: int
    count: int | None = None
    changepoints: Sequence[int] | None = None


class Baseline(ABC):
    """A method to compare with.

    Attributes:
        knows_changes: What it is told: "nothing", the "count" of changes, or their "rows".
    """

    knows_changes: Literal["nothing", "count", "rows"] = "nothing"

    @abstractmethod
    def run(self, times: FloatArray, values: FloatArray, hint: Hint) -> Prediction:
        """Answer for one trajectory, whose hidden rows are NaN."""


class TrainableBaseline(Baseline):
    """A baseline with weights. They travel as arrays, so a study can cache and send them."""

    @abstractmethod
    def fit(
        self, examples: Sequence[Example], validation: Sequence[Example], run: TrainingRun
    ) -> dict[str, np.ndarray]:
        """Train within the budget, and return all that `load` needs."""

    @abstractmethod
    def load(self, arrays: dict[str, np.ndarray]) -> None:
        """Take on the result of `fit`."""
