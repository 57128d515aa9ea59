"""A segment's posterior predictive distribution and parameter intervals, from particles."""

import copy
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np
from torch import Tensor

from segflow.common.arrays import FloatArray
from segflow.data.trajectory import Trajectory
from segflow.interfaces.segment_fit import Estimate, SegmentFit
from segflow.variational.families.moves import describe_moves
from segflow.variational.families.rows import RowBatch
from segflow.variational.families.series_family import Predictive, Predictor, SeriesFamily
from segflow.variational.inference.screening import as_array
from segflow.variational.numerics.runtime import scoring_mode, seeded

# Particles per prediction. Monte Carlo error is then under a tenth of the curve's own uncertainty.
PARTICLES = 128
# Simulated observations per particle for a predictive band: its ends are good to 3% of a deviation.
BAND_DRAWS = 32
# Bounds memory, as every particle is evaluated at every time.
TIMES_PER_BATCH = 2048
# The ends of an `Estimate`'s 90% interval.
INTERVAL = (0.05, 0.95)


class FamilyFit(SegmentFit):
    """`predictor` takes the fitted `rows`, so that it can be rebuilt under other inputs.

    Attributes:
        lag_sums: (C, 3) Per channel, the residuals' lag-one products and squares, and their count.
    """

    lag_sums: FloatArray

    def __init__(
        self,
        predictor: Callable[[RowBatch], Predictor],
        rows: RowBatch,
        estimates: dict[str, Estimate],
        family: SeriesFamily,
    ) -> None:
        self._make_predictor, self._rows, self.estimates = predictor, rows, estimates
        self._family = family
        self._latest: tuple[FloatArray, Predictive] | None = None

    def __getstate__(self) -> dict[str, object]:
        """Without the caches, which are large and depend on the inputs."""
        return {k: v for k, v in vars(self).items() if k != "_predictor"} | {"_latest": None}

    def predict(self, times: FloatArray) -> FloatArray:
        return np.concatenate([_mean(as_array(x.centre)) for x in self._predictives(times)])

    def deviation(self, times: FloatArray) -> FloatArray:
        parts = []
        for found in self._predictives(times):
            centres = as_array(found.centre)
            with np.errstate(over="ignore", invalid="ignore"):
                variances = np.square(centres - _mean(centres)) + np.square(as_array(found.spread))
            parts.append(np.sqrt(_mean(variances)))
        return np.concatenate(parts)

    def band(self, times: FloatArray, level: float) -> tuple[FloatArray, FloatArray] | None:
        parts = []
        for found in self._predictives(times):
            if found.draw is None:
                return None
            with scoring_mode(), seeded(0, found.centre.device):
                draws = as_array(found.draw(BAND_DRAWS)).reshape(-1, *found.centre.shape[1:])
                draws = np.sort(draws.T)
            # Order statistics, so that a band of counts ends on counts. NaN sorts last.
            counts = (~np.isnan(draws)).sum(-1, keepdims=True)
            ranks = (counts * np.array([1 - level, 1 + level]) / 2).astype(np.int64)
            parts.append(np.take_along_axis(draws, ranks, -1).T)
        low, high = np.concatenate(parts, axis=1)
        return low, high

    def states(self, times: FloatArray) -> FloatArray | None:
        parts = []
        for found in self._predictives(times):
            if found.states is None:
                return None
            parts.append(_mean(as_array(found.states)))
        return np.concatenate(parts)

    def parameters(self) -> Mapping[str, Estimate]:
        return dict(self.estimates)

    def moves_since(self, earlier: SegmentFit) -> str:
        """For `what_changed`."""
        return describe_moves(earlier.parameters(), self.estimates, self._family)

    def with_inputs(self, schedule: Trajectory) -> "FamilyFit":
        other = copy.copy(self)
        other._rows = self._rows.with_inputs(schedule)
        return other

    @cached_property
    def _predictor(self) -> Predictor:
        return self._make_predictor(self._rows)

    def _predictives(self, times: FloatArray) -> Iterator[Predictive]:
        elapsed = times - float(self._rows.origins[0])
        for part in np.array_split(elapsed, len(times) // TIMES_PER_BATCH + 1):
            # A band and a deviation are mostly asked for at the times of the last prediction.
            if (latest := self._latest) is None or not np.array_equal(latest[0], part):
                with scoring_mode():
                    latest = self._latest = part, self._predictor(part)
            yield latest[1]


def estimates_of(named: Mapping[str, Tensor], weights: Tensor) -> dict[str, Estimate]:
    """From each parameter's draws (N, ...). A vector gets an entry for each of its items."""
    is_counted = as_array(weights) > 0
    shares, estimates = as_array(weights)[is_counted], {}
    for name, tensor in named.items():
        draws = as_array(tensor)[is_counted]
        for index in np.ndindex(draws.shape[1:]):
            column = draws[:, *index]
            order = column.argsort()
            reached = np.cumsum(shares[order]) - shares[order] / 2
            low, high = np.interp(INTERVAL, reached, column[order]).tolist()
            label = f"{name}{list(index)}" if index else name
            estimates[label] = Estimate(float(shares @ column), low, high)
    return estimates


def _mean(particles: FloatArray) -> FloatArray:
    """Over the finite particles, since one that fits the rows may still diverge beyond them."""
    is_finite = np.isfinite(particles)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(is_finite, particles, 0.0).sum(0) / is_finite.sum(0)
