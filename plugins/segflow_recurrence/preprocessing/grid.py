"""Resampling by linear interpolation onto evenly spaced points, with long gaps closed up."""

from dataclasses import dataclass

import numpy as np

from segflow import FloatArray

# A gap of more steps than this is closed up. A line drawn across it would pass for a regime.
LONG_GAP = 8.0
# The step suits the more sparsely sampled stretches, so that interpolation smooths all alike. It is
# the SPARSE_QUANTILE of the median gaps of runs of RUN rows, up to MAX_THINNING times the overall
# median.
RUN = 64
SPARSE_QUANTILE = 0.9
MAX_THINNING = 4.0


@dataclass(frozen=True)
class Grid:
    """`places` gives each of the distinct `times` its position among the points, from 0."""

    times: FloatArray
    places: FloatArray
    step: float

    @classmethod
    def over(cls, times: FloatArray) -> "Grid":
        """`times` are in order, and at least two of them differ."""
        times = np.unique(times)
        gaps = np.diff(times)
        usual = np.median(gaps[: len(gaps) // RUN * RUN].reshape(-1, RUN), axis=1)
        step = float(np.median(gaps))
        if len(usual):
            step = min(float(np.quantile(usual, SPARSE_QUANTILE)), MAX_THINNING * step)
        steps = np.where(gaps > LONG_GAP * step, 1.0, gaps / step)
        # Snap to whole steps: rounding errors in times such as multiples of 0.1 would add up.
        steps = np.where(np.isclose(steps, steps.round(), rtol=1e-3), steps.round(), steps)
        return cls(times, np.append(0.0, steps.cumsum()), step)

    @property
    def size(self) -> int:
        return int(self.places[-1]) + 1

    @property
    def is_closed(self) -> np.ndarray:
        """For each pair of neighbouring times, whether the gap between them was closed up."""
        return np.diff(self.times) > LONG_GAP * self.step

    def place(self, times: FloatArray) -> FloatArray:
        return np.interp(times, self.times, self.places)

    def covers(self, times: FloatArray) -> np.ndarray:
        """Whether each time is one of the grid's own, or lies in a short gap between two."""
        before = np.searchsorted(self.times, times, side="right") - 1
        is_open = np.append(~self.is_closed, False)
        return (before >= 0) & ((times == self.times[before]) | is_open[before])

    def sample(self, times: FloatArray, values: FloatArray) -> FloatArray:
        """One channel at every point. Values that share a time count as their mean."""
        distinct, which = np.unique(times, return_inverse=True)
        means = np.bincount(which, values) / np.bincount(which)
        at = np.interp(np.arange(self.size), self.places, self.times - self.times[0])
        return np.interp(at, distinct - self.times[0], means)
