"""Signs of a change that need no training: a shift of the level, and two untrained models."""

import warnings
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

import segflow
from segflow import FloatArray, IntArray
from segflow_supervised.boundary_net import median_differences

# A level's shift is read over these shares of a usual piece on each side, and over this many bins.
SHIFT_WINDOWS, LEAST_WINDOW = (1 / 12, 1 / 3), 3
# The least spread that a shift is measured in, in median differences. Rounded values can have none.
LEAST_SPREAD = 1 / 3
# The terms that run an untrained model, by its registered name. They are the slow ones.
UNTRAINED = ("gp", "auto")


class Cues(NamedTuple):
    """The terms that need no training, so that all folds can share them. None was not asked for.

    Attributes:
        shifts: Per bin, the size of the level's shift there.
        gp: `gp`'s log evidence, between the `seen` bins.
        auto: Per bin, `auto`'s confidence in a change that it puts there, or 0.
        seen: The bins that have a value.
    """

    shifts: FloatArray | None
    gp: segflow.ScoreFunction | None
    auto: FloatArray | None
    seen: IntArray

    @classmethod
    def of(cls, values: FloatArray, usual: float, names: Collection[str], seed: int) -> "Cues":
        """`values` are bins, with NaN in gaps. So the models see the training rate at any rate."""
        seen = np.flatnonzero(~np.isnan(values).all(axis=1))
        shifts = level_shifts(values, usual) if "shifts" in names else None
        series, gp, auto = segflow.Trajectory(seen.astype(np.float64), values[seen]), None, None
        if "gp" in names:
            gp = segflow.load_model("gp").scorer().for_trajectory(series).prepare(series)
        if "auto" in names:
            with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
                found = segflow.segment(series, model="auto", seed=seed)
            auto = np.zeros(len(values))
            auto[seen[found.changepoints]] = found.confidence
        return cls(shifts, gp, auto, seen)


def level_shifts(values: FloatArray, usual: float) -> FloatArray:
    """Per bin, the asinh of the medians' difference across it, over the spread on its two sides.

    It is the largest over channels, and the mean over windows. Spikes and bursts hardly move it.
    """
    floor, sizes = LEAST_SPREAD * median_differences([values]), []
    for share in SHIFT_WINDOWS:
        width, sides = max(round(share * usual), LEAST_WINDOW), []
        for frame in (pd.DataFrame(values).shift(), pd.DataFrame(values[::-1])):
            windows = frame.rolling(width, min_periods=1)
            sides.append(np.array([windows.quantile(x) for x in (0.25, 0.5, 0.75)]))
        before, after = sides[0], sides[1][:, ::-1]
        spread = (before[2] - before[0] + after[2] - after[0]) / 2 + floor
        sizes.append(np.nan_to_num(np.abs(after[1] - before[1]) / spread).max(axis=1))
    return np.arcsinh(sizes).mean(axis=0)
