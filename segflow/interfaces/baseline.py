"""Methods that take part in studies without being a scorer and a searcher."""

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError
from segflow.data.dataset import Example
from segflow.interfaces.model import TrainingRun


@dataclass(frozen=True, eq=False)
class Prediction:
    """A method's answer for one trajectory. Metrics that need a part left out are not reported.

    Attributes:
        changepoints: The row that starts each later segment.
        values: The reconstruction of every row, shape (rows, channels).
        intervals: An inclusive pair of rows per changepoint.
        parameters: Per segment, the estimates of named parameters.
        warnings: The method's own reasons to doubt this answer, if it gives any.
        modes: A whole number per segment, equal where the dynamics are the same.
        raised_at: Per changepoint, the row that raised its alarm, for a method that streams.
    """

    changepoints: Sequence[int] | None = None
    values: FloatArray | None = None
    intervals: Sequence[Sequence[int]] | None = None
    parameters: Sequence[Mapping[str, float]] = ()
    warnings: Sequence[str] | None = None
    modes: Sequence[int] | None = None
    raised_at: Sequence[int] | None = None

    def check(self, example: Example) -> None:
        """Raise `SegflowError` unless this is a well-formed answer for `example`."""
        rows = len(example.times)
        if self.changepoints is None and self.values is None:
            raise SegflowError("The prediction is empty. Give changepoints, values or both.")
        if self.changepoints is not None and (np.diff([0, *self.changepoints, rows]) <= 0).any():
            raise SegflowError(
                f"The changepoints {list(self.changepoints)[:10]} must increase and lie in 1 to "
                f"{rows - 1}. Leave out 0 and the end."
            )
        if self.modes is not None and not self._has_a_mode_per_segment():
            raise SegflowError(
                f"The modes {reprlib.repr(self.modes)} do not match the changepoints. "
                "Give both, with one whole number per segment."
            )
        if self.raised_at is not None and not self._has_a_row_per_alarm(rows):
            raise SegflowError(
                f"raised_at {reprlib.repr(self.raised_at)} does not match the changepoints. Give "
                "both, with one row per change, from that change to the series' last row."
            )
        wanted = np.reshape(example.values, (rows, -1)).shape
        if self.values is not None and np.shape(self.values) != wanted:
            raise SegflowError(f"The values have shape {np.shape(self.values)}. Give {wanted}.")

    def _has_a_row_per_alarm(self, rows: int) -> bool:
        raised, changes = np.asarray(self.raised_at), self.changepoints
        is_one_each = changes is not None and raised.shape == (len(changes),)
        return is_one_each and bool(((np.asarray(changes) <= raised) & (raised < rows)).all())

    def _has_a_mode_per_segment(self) -> bool:
        labels, changes = np.asarray(self.modes), self.changepoints
        is_one_each = changes is not None and labels.shape == (len(changes) + 1,)
        return is_one_each and labels.dtype.kind in "iu"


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


def hint_for(baseline: Baseline, example: Example, seed: int) -> Hint:
    count = None if baseline.knows_changes == "nothing" else len(example.changepoints)
    return Hint(seed, count, example.changepoints if baseline.knows_changes == "rows" else None)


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
