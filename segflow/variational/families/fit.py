"""A segment's posterior under a `Family`, from weighted particles."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from torch import Tensor

from segflow.common.arrays import FloatArray
from segflow.interfaces.segment_fit import Estimate, SegmentFit
from segflow.variational.evidence.particles import as_array
from segflow.variational.families.family import Family
from segflow.variational.numerics.runtime import scoring_mode

# Bounds memory, as every particle is evaluated at every time.
TIMES_PER_BATCH = 4096
# With fewer effective particles than this, weighted quantiles collapse onto a point.
MIN_EFFECTIVE = 10.0
# Lighter particles barely move a prediction, so they are not evaluated.
MIN_WEIGHT = 1e-4
# The ends of an `Estimate`'s 90% interval.
INTERVAL = (0.05, 0.95)


class FamilyFit(SegmentFit):
    def __init__(
        self,
        family: Family,
        draw: Callable[[], tuple[Tensor, FloatArray]],
        origin: float,
        filler: FloatArray,
    ) -> None:
        self._family, self._draw, self._origin, self._filler = family, draw, origin, filler

    @cached_property
    def _weighted(self) -> tuple[Tensor, FloatArray]:
        return self._draw()

    def predict(self, times: FloatArray) -> FloatArray:
        return self._moments(times)[0]

    def deviation(self, times: FloatArray) -> FloatArray:
        return self._moments(times)[1]

    def parameters(self) -> Mapping[str, Estimate]:
        particles, weights = self._weighted
        if 1 / np.square(weights).sum() < MIN_EFFECTIVE:
            weights = np.full(len(weights), 1 / len(weights))
        with scoring_mode():
            named = self._family.parameters(particles[0])
        estimates = {}
        for name, tensor in named.items():
            draws = as_array(tensor)
            for index in np.ndindex(draws.shape[1:]):
                column = draws[:, *index]
                order = column.argsort()
                reached = np.cumsum(weights[order]) - weights[order] / 2
                low, high = np.interp(INTERVAL, reached, column[order]).tolist()
                label = f"{name}{list(index)}" if index else name
                estimates[label] = Estimate(float(weights @ column), low, high)
        return estimates

    def _moments(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        particles, weights = self._weighted
        kept = np.flatnonzero(weights > MIN_WEIGHT)
        particles, means, deviations = particles[:, kept.tolist()], [], []
        for part in np.array_split(times - self._origin, len(times) // TIMES_PER_BATCH + 1):
            values = particles.new_tensor(self._filler).expand(1, len(part), -1)
            with scoring_mode():
                _, found = self._family.evaluate(
                    particles, particles.new_tensor(part)[None], values
                )
            centres, spreads = as_array(found.centre[0]), as_array(found.spread[0])
            # A particle may blow up in extrapolation, where its weight knew nothing of it.
            centres = np.ma.masked_invalid(centres)
            means.append(np.ma.average(centres, 0, weights[kept]))
            variances = np.square(centres - means[-1]) + np.square(spreads)
            deviations.append(np.sqrt(np.ma.average(variances, 0, weights[kept])))
        return np.ma.concatenate(means).filled(np.nan), np.ma.concatenate(deviations).filled(np.nan)
