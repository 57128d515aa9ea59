"""Resampled, robustly scaled channels: each alone, and one multivariate channel of them all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from segflow import FloatArray, IntArray, SegflowError, Trajectory
from segflow.numerics import varies
from segflow_recurrence.preprocessing.drift import without_drift
from segflow_recurrence.preprocessing.filters import level_correlation_time, typical_cycle
from segflow_recurrence.preprocessing.grid import Grid

# Fewer points hold too few windows for any change to show.
MIN_POINTS = 128
# A channel's unit is its median absolute difference at these lags, which no step or spike inflates.
UNIT_LAGS = (5, 16, 47)
# Noise of this many units breaks ties between windows at random, and not by their order.
JITTER = 3e-3
# Scaled values are clipped here, so that distances in float32 cannot overflow.
LARGEST = 1e6
# The multivariate channel is reduced to at most this many principal components.
MAX_COMPONENTS = 8


@dataclass(frozen=True)
class ResampledChannel:
    """Evenly spaced points, in units that do not depend on the user's.

    Attributes:
        number: The trajectory's channel; None for all together.
        values: Shape (points, dimensions), without any slow drift.
        cycle: The period of the frequency band with the most power, in points.
        correlation_time: The correlation time of its level, in points.
        points: For each row of the trajectory, and its end, how many points come before it.
    """

    number: int | None
    values: FloatArray
    cycle: float
    correlation_time: float
    points: IntArray


def resample_channels(trajectory: Trajectory, rng: np.random.Generator) -> list[ResampledChannel]:
    """Channels that are constant, or have too few values, are left out."""
    times = trajectory.times
    grids = {k: _grid(times[~np.isnan(column)]) for k, column in enumerate(trajectory.values.T)}
    long = {k: grid for k, grid in grids.items() if grid is not None}
    if not long:
        raise SegflowError(
            f"The model 'recurrence' needs values at {MIN_POINTS} or more times, and many cycles "
            "in each regime. For a shorter series, use the model 'gp' or 'trend'."
        )
    varied = {k: grid for k, grid in long.items() if varies(trajectory.values[:, k])}
    samples = {k: _sample(trajectory, k, grid)[:, None] for k, grid in varied.items()}
    channels = [_resampled(k, samples[k], grid, times, rng) for k, grid in varied.items()]
    if len(varied) > 1:
        shared = _grid(times[np.all([grid.covers(times) for grid in varied.values()], axis=0)])
        if shared is not None:
            values = np.stack([_sample(trajectory, channel, shared) for channel in varied], axis=1)
            channels.append(_resampled(None, _components(values), shared, times, rng))
    return channels


def skipped_channels(trajectory: Trajectory, channels: Sequence[ResampledChannel]) -> list[int]:
    """The channels that vary, but have too few values to be resampled."""
    used = {channel.number for channel in channels}
    columns = enumerate(trajectory.values.T)
    return [k for k, x in columns if k not in used and not np.isnan(x).all() and varies(x)]


def _grid(times: FloatArray) -> Grid | None:
    """None if it would have too few points."""
    if np.count_nonzero(np.diff(times)) + 1 < MIN_POINTS:
        return None
    grid = Grid.over(times)
    return grid if grid.size >= MIN_POINTS else None


def _sample(trajectory: Trajectory, channel: int, grid: Grid) -> FloatArray:
    seen = ~np.isnan(trajectory.values[:, channel])
    values = grid.sample(trajectory.times[seen], trajectory.values[seen, channel])
    moves = np.abs(np.concatenate([values[lag:] - values[:-lag] for lag in UNIT_LAGS]))
    # With sparse pulses the median absolute difference is 0, so the mean stands in.
    unit = np.median(moves) or moves.mean() or 1.0
    return np.clip((values - np.median(values)) / unit, -LARGEST, LARGEST)


def _components(values: FloatArray) -> FloatArray:
    # Each channel is scaled by its standard deviation, so that a drifting one cannot dominate.
    values = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1.0e-12)
    if values.shape[1] <= MAX_COMPONENTS:
        return values
    return values @ np.linalg.eigh(values.T @ values).eigenvectors[:, -MAX_COMPONENTS:]


def _resampled(
    channel: int | None, values: FloatArray, grid: Grid, times: FloatArray, rng: np.random.Generator
) -> ResampledChannel:
    values = values + rng.normal(0, JITTER, values.shape)
    values = np.stack([without_drift(column) for column in values.T], axis=1)
    points = np.where(times > grid.times[-1], grid.size, np.ceil(grid.place(times)))
    points = np.append(points, grid.size).astype(np.int64)
    time_scales = typical_cycle(values), level_correlation_time(values)
    return ResampledChannel(channel, values, *time_scales, points)
