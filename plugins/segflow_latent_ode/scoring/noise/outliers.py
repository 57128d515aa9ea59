"""A contaminated noise model, with Cauchy tails for outliers, and the rows that it flags."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_latent_ode.config import ResidualModel
from segflow_latent_ode.inputs.rows import ScaledSeries

# The Cauchy tails start this many nats below the density's top: 6 deviations for t(16).
TAIL_END = 10.0
# A longer run of large residuals is a stretch that the model does not follow, not outliers.
LONGEST_RUN = 3
# If more than this share of a curve's rows have large residuals, none counts as an outlier.
MAX_SHARE = 0.15


@dataclass(frozen=True)
class Contaminated(ResidualModel):
    """The same noise, with Cauchy's tails past `outlier_limit`.

    An outlier then costs about 15 nats, which is less than a segment of its own.
    """

    @property
    def outlier_limit(self) -> float:
        if self.freedom is None:
            return math.sqrt(2 * TAIL_END)
        return math.sqrt(self.freedom * math.expm1(2 * TAIL_END / (self.freedom + 1)))


def deviations(noise: ResidualModel, slopes: FloatArray) -> FloatArray:
    """Of each value's residual, in scaled units, given its `relative_slope`."""
    return np.sqrt(np.square([noise.white, noise.drift]).sum(0) + np.square(noise.sensor * slopes))


class FitErrors(NamedTuple):
    """A summary of one curve's residuals.

    Attributes:
        outliers: Per row, whether it is an isolated outlier.
        missed: The other rows that lie as far off, counted from the curve's first.
        mean: The mean absolute residual without outliers, scaled; infinite if the curve blew up.
    """

    outliers: np.ndarray
    missed: IntArray
    mean: float

    @classmethod
    def of(
        cls, series: ScaledSeries, start: int, end: int, curve: FloatArray, noise: ResidualModel
    ) -> "FitErrors":
        values = series.values[start:end]
        sizes = np.abs(values - np.where(np.isnan(curve), np.inf, curve)[: len(values)])
        limits = noise.outlier_limit * deviations(noise, series.slopes[start:end])
        is_far = (sizes > limits).sum(axis=1) > 0
        outliers = _isolated(is_far)
        missed = np.flatnonzero(is_far & ~outliers)
        usual = sizes[~np.isnan(values) & ~outliers[:, None]]
        return cls(outliers, missed, float(usual.mean()) if len(usual) else np.inf)


def _isolated(is_far: np.ndarray) -> np.ndarray:
    runs = np.cumsum(~is_far)
    is_rare = is_far.sum() <= max(1, MAX_SHARE * len(is_far))
    return is_far & (np.bincount(runs, is_far)[runs] <= LONGEST_RUN) & is_rare
