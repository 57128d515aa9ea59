"""Any segflow scorer as a ruptures cost."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from ruptures.base import BaseCost
from ruptures.exceptions import NotEnoughPoints

import segflow


class ScorerCost(BaseCost):
    """Minus a scorer's score, for the `custom_cost=` of any ruptures search.

    Args:
        scorer: A registered name or an object. The default is the model's own.
        model: A name, file or object. With no scorer either, "trend".
        times: One per row of the signal, in order. The default is the row number.
        seed: Passed to the scorer.
        device: Passed to the scorer.

    Attributes:
        penalty: After `fit`, the scorer's own default, to pass as `pen`.
    """

    model = "segflow"

    def __init__(
        self,
        scorer: Any = None,
        *,
        model: Any = None,
        times: ArrayLike | None = None,
        seed: int = 0,
        device: str = "auto",
    ) -> None:
        base = None if model is None else segflow.load_model(model)
        if scorer is None:
            scorer = (base or segflow.load_model("trend")).scorer()
        self._scorer = segflow.create("scorer", scorer, model=base).with_runtime(seed, device)
        self._times, self.min_size = times, self._scorer.min_size

    def fit(self, signal: ArrayLike) -> "ScorerCost":
        self.signal = np.asarray(signal, dtype=float)
        times = np.arange(len(self.signal)) if self._times is None else self._times
        whole = segflow.Trajectory(times, self.signal)
        observed = np.flatnonzero(~np.isnan(whole.values).all(axis=1))
        trajectory = whole[observed]
        if not len(trajectory):
            raise segflow.SegflowError("Every value is missing. Give a signal with some numbers.")
        if np.isnan(trajectory.values).any() and not self._scorer.accepts_missing:
            raise segflow.SegflowError(
                f"{type(self._scorer).__name__} does not accept partly missing rows. Fill them."
            )
        self._counts = np.searchsorted(observed, np.arange(len(whole) + 1))
        self._score = self._scorer.prepare(trajectory)
        self.penalty = self._scorer.default_penalty(trajectory)
        return self

    def error(self, start: int, end: int) -> float:
        if end - start < self.min_size:
            raise NotEnoughPoints
        starts, ends = self._counts[[start]], self._counts[[end]]
        if ends[0] - starts[0] < self.min_size:
            return np.inf
        score = float(self._score(starts, ends)[0])
        if np.isnan(score):
            raise segflow.SegflowError(
                f"{type(self._scorer).__name__} returned NaN for the segment [{start}, {end}). "
                "It must return a finite score, or -inf."
            )
        return -score
