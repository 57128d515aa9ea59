"""`hybrid` as a candidate of the default model. It compiles nothing until a series suits it."""

import numpy as np

import segflow
from segflow import FloatArray, Trajectory
from segflow_hybrid.data.local_polynomials import noise_sizes
from segflow_hybrid.data.traces import Traces

# With fewer rows any curve has equations. With more values or channels, learning takes seconds.
MIN_ROWS, MAX_VALUES, MAX_CHANNELS = 50, 6_000, 4
# A series must take this many rows to move by its standard deviation, for its rates to be resolved.
MIN_SCALE_ROWS = 6
# Recordings that follow no equations get dozens of modes in the first search, which refuses them.
MOST_MODES = 8
# Moves are measured by this quantile, since a series may rest for most of its rows.
MOVING = 0.9
# They are clear of the noise at this many of its deviations.
CLEAR_MOVE = 8.0
# Over twice the lag, a smooth curve moves up to twice as far, and a random walk √2 times.
SMOOTH_GROWTH = 1.55
# Of the large moves, this share must be gradual. The others may be jumps.
GRADUAL_SHARE = 0.3


class HybridCandidate(segflow.BaseModel):
    """The model `hybrid`, for series that move smoothly and by far more than their noise."""

    def scorer(self) -> segflow.SegmentScorer:
        from segflow_hybrid.model import HybridScorer  # here, since these import numba
        from segflow_hybrid.options import Options

        return HybridScorer(Options(most_modes=MOST_MODES), None)

    def suits(self, trajectory: Trajectory) -> bool:
        is_small = trajectory.values.size <= MAX_VALUES and trajectory.channels <= MAX_CHANNELS
        columns = ((trajectory.times[~np.isnan(x)], x[~np.isnan(x)]) for x in trajectory.values.T)
        is_smooth = is_small and all(len(x) >= MIN_ROWS and _is_smooth(t, x) for t, x in columns)
        return is_smooth and Traces.of([trajectory]).scale_rows >= MIN_SCALE_ROWS


def _is_smooth(times: FloatArray, values: FloatArray) -> bool:
    """By the growth of the variogram, at the first lag where it is clear of the noise."""
    lags = 1 << np.arange((len(values) // 4).bit_length())
    moves = np.array([np.quantile(np.abs(values[x:] - values[:-x]), MOVING) for x in lags])
    clear = np.flatnonzero(moves[1:] > CLEAR_MOVE * np.median(noise_sizes(times, values)))
    if not len(clear) or moves[clear[0] + 1] <= SMOOTH_GROWTH * moves[clear[0]]:
        return False
    # Steps make the variogram grow too, but come all in one half of a window.
    lag = lags[clear[0]]
    first, whole = (
        values[x:][: len(values) - 2 * lag] - values[: -2 * lag] for x in (lag, 2 * lag)
    )
    is_large = np.abs(whole) >= moves[clear[0] + 1]
    return bool(np.mean(np.abs(first[is_large] / whole[is_large] - 0.5) < 0.25) > GRADUAL_SHARE)
