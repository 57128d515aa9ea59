"""One channel at a time: its observed rows in standard units, and the noise to allow it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from segflow import FloatArray, IntArray, Trajectory

# Exact data would give infinite evidence, so no noise counts as less than this share of the spread.
LEAST_NOISE = 1e-4
OUTLIER_DEVIATIONS = 4.0
MAD_TO_DEVIATION = 1.4826
STRETCH = 16


@dataclass(frozen=True)
class Channel:
    """Observed values less `centre` over `spread`, at times counted in typical gaps.

    Attributes:
        counts: For each trajectory row, and the end, how many of these values come before it.
        resolution: The deviation that rounding adds, in units of the spread.
    """

    times: FloatArray
    values: FloatArray
    counts: IntArray
    centre: float
    spread: float
    origin: float
    gap: float
    resolution: float

    def clock(self, times: FloatArray) -> FloatArray:
        return (times - self.origin) / self.gap


def read_channel(trajectory: Trajectory, number: int, drop_outliers: bool) -> Channel:
    column = trajectory.values[:, number]
    rows = np.flatnonzero(~np.isnan(column))
    if drop_outliers:
        rows = rows[~_isolated_spikes(column[rows])]
    times, values = trajectory.times[rows], column[rows]
    gaps, jumps = np.diff(times), np.abs(np.diff(values))
    gap = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
    centre = float(values.mean()) if len(rows) else np.nan
    # Differences at the level of float rounding are no signal.
    jumps = jumps[jumps > 1e-13 * abs(centre)]
    spread = float(values.std()) if len(jumps) else 0.0
    scale = spread or np.inf
    return Channel(
        (times - trajectory.times[0]) / gap,
        (values - centre) / scale,
        np.searchsorted(rows, np.arange(len(trajectory) + 1)),
        centre,
        spread,
        float(trajectory.times[0]),
        gap,
        max(LEAST_NOISE, _quantum(jumps) / scale / 12**0.5),
    )


def _quantum(jumps: FloatArray) -> float:
    """The step that values were rounded to: the smallest jump, if it keeps recurring."""
    recurs = len(jumps) > 0 and (jumps < 1.5 * jumps.min()).sum() >= 4
    return float(jumps.min()) if recurs else 0.0


def robust_deviation(values: FloatArray) -> float:
    if not len(values):
        return 0.0
    return MAD_TO_DEVIATION * float(np.median(np.abs(values - np.median(values))))


def _isolated_spikes(values: FloatArray) -> np.ndarray:
    """Hampel's rule: one or two rows far from the median of five. A step has no such row."""
    if len(values) < 10:
        return np.zeros(len(values), dtype=bool)
    departures = np.abs(values - median_filter(values, 5, mode="mirror"))
    # Noise may differ between stretches, so a spike must stand out among its neighbours too.
    jumps = np.abs(np.diff(values, append=values[-2]))
    usual = np.maximum(median_filter(jumps, 15, mode="mirror"), np.median(jumps))
    spikes = departures > OUTLIER_DEVIATIONS * usual
    # In sparse counts every event would be a spike, and the events are the signal.
    return spikes & (usual > 0) if (spikes & (usual == 0)).mean() > 0.02 else spikes


def residual_correlation(channel: Channel) -> float:
    """The correlation between neighbouring rows' noise, estimated without knowing the changes.

    Frequent steps inflate one estimate and steep slopes the other, so the lower one is taken.
    """
    if len(channel.values) < 2 * STRETCH:
        return _correlation_of_differences(channel.values)
    return min(_correlation_in_stretches(channel), _correlation_of_differences(channel.values))


def _correlation_in_stretches(channel: Channel) -> float:
    """About a line through each short stretch. The median ignores stretches that hold a change."""
    stride = max(1, len(channel.values) // 5000)
    times, values = (
        sliding_window_view(series, STRETCH)[::stride] for series in (channel.times, channel.values)
    )
    times, values = (part - part.mean(axis=1, keepdims=True) for part in (times, values))
    slopes = (times * values).sum(axis=1) / np.maximum(np.square(times).sum(axis=1), 1e-12)
    residuals = values - slopes[:, None] * times
    lagged = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=1)
    found = np.median(lagged / (np.square(residuals).sum(axis=1) + STRETCH * LEAST_NOISE**2))
    # Removing a line biases the estimate by about -(2 + 4 * correlation) / rows.
    return float((STRETCH * found + 2) / (STRETCH - 4))


def _correlation_of_differences(values: FloatArray) -> float:
    """For AR(1) noise, differences two rows apart vary 1 + correlation times more than one."""
    if len(values) < 8:
        return 0.0
    near, far = (trimmed_variance(values[lag:] - values[:-lag]) for lag in (1, 2))
    return (far + LEAST_NOISE**2) / (near + LEAST_NOISE**2) - 1


def trimmed_variance(values: FloatArray) -> float:
    """The variance without the few values that changes throw far out."""
    offsets = np.abs(values - np.median(values))
    # Rounded data tie so often that their median offset can be zero.
    limit = 4 * (MAD_TO_DEVIATION * np.median(offsets) or np.quantile(offsets, 0.75))
    return float(np.square(offsets[offsets <= limit]).mean())
