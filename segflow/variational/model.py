"""The base model and scorer of any `Family`."""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np

from segflow.common.arrays import median_gap
from segflow.common.devices import resolve_device
from segflow.common.errors import SegflowError
from segflow.data.trajectory import Trajectory
from segflow.interfaces.model import BaseModel
from segflow.interfaces.scorer import SegmentScorer
from segflow.variational.continuous_state.scores import ContinuousScores
from segflow.variational.continuous_state.state_family import StateFamily
from segflow.variational.families.common_parameters import CommonParameterScores
from segflow.variational.families.family import Family
from segflow.variational.families.scores import FamilyScores, ScoringOptions
from segflow.variational.families.series_family import as_series_family


class FamilyModel(BaseModel):
    """A base model with priors in place of weights, so that it needs no training.

    Args:
        horizon: The duration of a long segment. Screening looks this far; merging goes further.
        samples: Importance samples per segment.
        guesses: Starting points tried each time a window grows.
        cells: Screening boundaries per horizon.
        min_size: The fewest rows in a segment.

    Attributes:
        accepts_inputs: Whether its family is a `SeriesFamily` that reads the known inputs.
    """

    accepts_inputs: bool = False

    def __init__(
        self, horizon: float | None, samples: int, guesses: int, cells: int, min_size: int
    ) -> None:
        if min(samples, guesses, cells, min_size) < 1 or not (horizon is None or horizon > 0):
            raise SegflowError("horizon, samples, guesses, cells and min_size must be positive.")
        self.horizon, self.samples, self.guesses = horizon, samples, guesses
        self.cells, self.min_size = cells, min_size

    @abstractmethod
    def family(self, trajectory: Trajectory) -> Family:
        """The family for data like this. Raise `SegflowError` if it cannot describe them."""

    def scorer(self) -> SegmentScorer:
        return FamilyScorer(self)


class FamilyScorer(SegmentScorer):
    accepts_missing = True

    def __init__(self, model: FamilyModel) -> None:
        self._model, self._seed, self._device = model, 0, "auto"
        self.min_size, self.accepts_inputs = model.min_size, model.accepts_inputs

    def with_runtime(self, seed: int, device: str) -> Self:
        scorer = copy.copy(self)
        scorer._seed, scorer._device = seed, device
        return scorer

    def default_penalty(self, trajectory: Trajectory) -> float:
        """log n, the prior odds against a change at any one row, which the evidence leaves out."""
        return float(np.log(len(trajectory)))

    def prepare(self, trajectory: Trajectory) -> FamilyScores:
        model = self._model
        _check_spacing(trajectory, model.horizon)
        family = as_series_family(model.family(trajectory))
        wants_cpu = self._device == "auto" and family.prefers_cpu
        device = resolve_device("cpu" if wants_cpu else self._device)
        options = (model.horizon, model.samples, model.guesses, model.cells, model.min_size)
        kind: type[FamilyScores] = CommonParameterScores if family.common_size else FamilyScores
        if isinstance(family, StateFamily) and family.is_continuous:
            kind = ContinuousScores
        return kind(family, trajectory, ScoringOptions(*options, self._seed, device))


def _check_spacing(trajectory: Trajectory, horizon: float | None) -> None:
    if horizon is not None and (gap := median_gap(trajectory.times, default=0.0)) > horizon:
        remedy = (
            "Dates reach a model in seconds: give the unit that it is written in, as "
            "time_unit='D' or --time-unit D."
            if trajectory.is_dated
            else "Give the times in the model's unit (for dates, with time_unit), or raise horizon."
        )
        raise SegflowError(
            f"The rows are usually {gap:g} apart, which is further than the model's "
            f"horizon of {horizon:g}. {remedy}"
        )
