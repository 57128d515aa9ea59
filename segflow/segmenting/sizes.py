"""How large each change is: how far a segment departs from the one before, carried on."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import MisfitWarning
from segflow.data.trajectory import Trajectory
from segflow.interfaces.segment_fit import SegmentFit

# The most rows at which a fit is read. Fits are smooth, and each row can cost a solver's steps.
SAMPLED_ROWS = 64
# The most rows whose residuals give a segment's noise, which they do to within 2%.
RESIDUAL_ROWS = 2048
# Below this share of a channel's largest value, noise or a difference is only rounding.
ROUNDING = 16 * np.finfo(np.float64).eps


@dataclass(frozen=True)
class Contrasts:
    """All in the data's units.

    Attributes:
        differences: Per change and channel, in the course and in the noise together.
        levels: Per change and channel, the absolute level just before it.
        noise: Per channel, the usual deviation of the noise.
    """

    differences: FloatArray
    levels: FloatArray
    noise: FloatArray

    @classmethod
    def of(
        cls, trajectory: Trajectory, boundaries: IntArray, fits: Sequence[SegmentFit]
    ) -> "Contrasts":
        differences, levels = np.zeros((2, len(fits) - 1, trajectory.channels))
        if len(fits) == 1:
            return cls(differences, levels, np.zeros(trajectory.channels))
        times, values, lengths = trajectory.times, trajectory.values, np.diff(boundaries)
        # A fit may warn of an extrapolation, but the user asked for none.
        with (
            warnings.catch_warnings(action="ignore", category=MisfitWarning),
            np.errstate(all="ignore"),
        ):
            pieces = zip(fits, pairwise(boundaries), strict=True)
            noises = np.array([_noise(fit, times[a:b], values[a:b]) for fit, (a, b) in pieces])
            for change, (earlier, later) in enumerate(pairwise(fits)):
                row, reach = boundaries[change + 1], min(lengths[change : change + 2])
                before, after = _sample(times[row - reach : row]), _sample(times[row : row + reach])
                gaps = _carried_on(earlier, after) - _columns(later.predict(after), after)
                differences[change] = np.sqrt(np.mean(gaps**2, axis=0))
                levels[change] = np.abs(_columns(earlier.predict(before), before).mean(axis=0))
            differences = np.hypot(differences, np.nan_to_num(np.diff(noises, axis=0)))
        # A course that diverges when carried on is as unlike the next as can be.
        differences[np.isnan(differences)] = np.inf
        is_seen = np.logical_or.reduceat(~np.isnan(values), boundaries[:-1])
        floor = ROUNDING * np.fmax.reduce(np.abs(values))
        differences = np.where(is_seen[:-1] & is_seen[1:] & (differences > floor), differences, 0.0)
        noise = np.array([_weighted_median(x, lengths) for x in noises.T])
        return cls(differences, levels, np.where(noise > floor, noise, 0.0))

    def relative_to(self, unit: FloatArray | float) -> FloatArray:
        """Per change, the largest over channels. Any difference is infinite in a unit of 0."""
        with np.errstate(all="ignore"):
            ratios = np.where(self.differences > 0, self.differences / unit, 0.0)
        return np.where(np.isnan(ratios), np.inf, ratios).max(axis=1)

    @property
    def sizes(self) -> FloatArray:
        return self.relative_to(self.noise)


def _noise(fit: SegmentFit, times: FloatArray, values: FloatArray) -> FloatArray:
    """Per channel: the fit's own deviation, or else the residuals'. NaN if it has no values."""
    noise, is_seen = np.full(values.shape[1], np.nan), ~np.isnan(values).all(axis=0)
    at, ask = _sample(times), getattr(fit, "deviation", None)
    if callable(ask) and (deviations := ask(at)) is not None:
        noise[:] = np.median(_columns(deviations, at), axis=0)
    if not np.isfinite(noise[is_seen]).all():
        times, values = _sample(times, RESIDUAL_ROWS), _sample(values, RESIDUAL_ROWS)
        counts = (~np.isnan(values)).sum(axis=0)
        squares = np.nansum((values - _columns(fit.predict(times), times)) ** 2, axis=0)
        noise = np.where(np.isfinite(noise), noise, np.sqrt(squares / counts))
    return np.where(is_seen, noise, np.nan)


def _carried_on(fit: SegmentFit, times: FloatArray) -> FloatArray:
    # A fit written before this ability may lack it, or keep data of its own under the name.
    ask = getattr(fit, "carried_on", None)
    return _columns(ask(times) if callable(ask) else fit.predict(times), times)


def _sample(rows: FloatArray, most: int = SAMPLED_ROWS) -> FloatArray:
    count = min(len(rows), most)
    return rows[np.arange(count) * (len(rows) - 1) // max(count - 1, 1)]


def _columns(answer: FloatArray, times: FloatArray) -> FloatArray:
    return np.asarray(answer, dtype=np.float64).reshape(len(times), -1)


def _weighted_median(numbers: FloatArray, weights: IntArray) -> float:
    is_known = ~np.isnan(numbers)
    if not is_known.any():
        return np.nan
    order = np.argsort(numbers[is_known])
    totals = np.cumsum(weights[is_known][order])
    return float(numbers[is_known][order][np.searchsorted(totals, totals[-1] / 2)])
