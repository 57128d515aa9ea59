"""The scorer of a trained network."""

import copy
from typing import Self

from segflow.common.devices import resolve_device
from segflow.data.trajectory import Trajectory
from segflow.interfaces.scorer import SegmentScorer
from segflow.variational.inference.laplace import proposal_noise
from segflow.variational.neural.scores import DirectScores, ScreenedScores
from segflow.variational.neural.screening import Screen
from segflow.variational.neural.series import MIN_SIZE, Series, Trained
from segflow.variational.numerics.windows import DEFAULT_MEMORY_MB


class NeuralScorer(SegmentScorer):
    """The options are those of the scorers `importance` and `importance-direct`."""

    accepts_missing = True
    min_size = MIN_SIZE

    def __init__(
        self,
        trained: Trained,
        is_direct: bool = False,
        samples: int | None = None,
        particles: int = 6,
        steps: int = 4,
        memory_mb: float = DEFAULT_MEMORY_MB,
    ) -> None:
        self._trained, self._is_direct, self._memory_mb = trained, is_direct, memory_mb
        self._samples = samples or (100 if is_direct else 16)
        self._particles, self._steps, self._seed, self._device = particles, steps, 0, "auto"

    def with_runtime(self, seed: int, device: str) -> Self:
        scorer = copy.copy(self)
        scorer._seed, scorer._device = seed, device
        return scorer

    def prepare(self, trajectory: Trajectory) -> DirectScores:
        device, memory_mb = resolve_device(self._device), self._memory_mb
        series = Series(self._trained, trajectory, device)
        noise = proposal_noise(self._seed, self._samples + 1, sum(series.sizes.values()), device)
        if self._is_direct:  # the first draw is zero, which would bias it
            return DirectScores(series, noise[1:], series.horizon_ends, memory_mb)
        screen = Screen(series, self._particles, memory_mb)
        return ScreenedScores(series, noise[:-1], screen, self._steps, memory_mb)
