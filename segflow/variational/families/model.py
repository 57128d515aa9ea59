"""The base model and scorer of any `Family`."""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np
import torch

from segflow.common.devices import resolve_device
from segflow.common.errors import SegflowError
from segflow.data.trajectory import Trajectory
from segflow.interfaces.model import BaseModel
from segflow.interfaces.scorer import SegmentScorer
from segflow.variational.evidence.laplace import proposal_noise
from segflow.variational.families.family import Family
from segflow.variational.families.scores import FamilyScores
from segflow.variational.numerics.windows import DEFAULT_MEMORY_MB


class FamilyModel(BaseModel):
    """A base model with priors in place of weights, so that it needs no training.

    Args:
        horizon: The duration of a long segment. Screening looks this far; merging goes further.
        samples: Importance samples per segment.
        guesses: Starting points tried each time a window grows.
        cells: Screening boundaries per horizon.
        min_size: The fewest rows in a segment.
    """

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
        self.min_size = model.min_size

    def with_runtime(self, seed: int, device: str) -> Self:
        scorer = copy.copy(self)
        scorer._seed, scorer._device = seed, device
        return scorer

    def default_penalty(self, trajectory: Trajectory) -> float:
        """A few parameters' Occam factor does not pay for trying a change at every row."""
        return float(np.log(len(trajectory)))

    def prepare(self, trajectory: Trajectory) -> FamilyScores:
        model, device = self._model, resolve_device(self._device)
        family = model.family(trajectory)
        half = proposal_noise(self._seed, model.samples // 2 + 1, family.size, device).double()
        noise = torch.cat([half, -half[1:]])[: model.samples]
        return FamilyScores(
            family, trajectory, noise, model.guesses, model.horizon, model.cells, DEFAULT_MEMORY_MB
        )
