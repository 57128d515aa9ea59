"""A standardised channel, with robust estimates of its noise that need no knowledge of changes."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from segflow import FloatArray, IntArray, Trajectory
from segflow.numerics import rounding_error
from segflow_bayes.common.signals import Signal

# Noiseless data would give infinite evidence, so the noise is at least this share of the spread.
LEAST_NOISE = 1e-4
# Values count as rounded if this many absolute differences are under 1.5 times the least one.
QUANTUM_REPEATS = 4
QUANTUM_TOLERANCE = 1.5
# In standard deviations. Normal noise seldom strays this far, so what does is a spike or a change.
OUTLIER_DEVIATIONS = 4.0
# A normal distribution's standard deviation over its median absolute deviation.
MAD_TO_DEVIATION = 1.4826
# A running median of five ignores up to two outliers. The median absolute first difference is taken
# over more rows, so that a spike's own differences do not set it.
SPIKE_WINDOW = 5
JUMP_WINDOW = 15
# In sparse counts every event would be a spike. Past this share of the rows, they are the signal.
EVENT_SHARE = 0.02
# Fewer rows than these cannot show what is usual.
MIN_ROWS_FOR_SPIKES = 10
MIN_ROWS_FOR_CORRELATION = 8
# Rows per autocorrelation window (few, so most hold no change), and about how many are sampled.
STRETCH = 16
SAMPLED_STRETCHES = 5000
# Ties can make the median absolute deviation zero. This quantile of the deviations then stands in.
TIED_QUANTILE = 0.75


@dataclass(frozen=True)
class Channel(Signal):
    """A signal whose `values` are standardised: less `centre`, over `spread`.

    Attributes:
        counts: For each trajectory row, and the end, how many of these values come before it.
        resolution: The standard deviation of the rounding error, in units of `spread`.
    """

    counts: IntArray
    centre: float
    spread: float
    resolution: float


def read_channel(trajectory: Trajectory, number: int, drop_outliers: bool) -> Channel:
    signal = Signal.of(trajectory, trajectory.values[:, number])
    if drop_outliers:
        signal = signal.select(~_isolated_spikes(signal.values)).respaced()
    values, jumps = signal.values, np.abs(np.diff(signal.values))
    centre = float(values.mean()) if len(values) else np.nan
    jumps = jumps[jumps > rounding_error(values)]
    spread = float(values.std()) if len(jumps) else 0.0
    scale = spread or np.inf
    counts = np.searchsorted(signal.rows, np.arange(len(trajectory) + 1))
    resolution = max(LEAST_NOISE, _quantum(jumps) / scale / 12**0.5)
    standardised = replace(signal, values=(values - centre) / scale)
    return Channel(
        **vars(standardised), counts=counts, centre=centre, spread=spread, resolution=resolution
    )


def _quantum(jumps: FloatArray) -> float:
    """The step that values were rounded to: the smallest jump, if it keeps recurring."""
    recurs = len(jumps) > 0 and (jumps < QUANTUM_TOLERANCE * jumps.min()).sum() >= QUANTUM_REPEATS
    return float(jumps.min()) if recurs else 0.0


def robust_deviation(values: FloatArray) -> float:
    # scipy.stats has this, but importing it would slow every start.
    if not len(values):
        return 0.0
    return MAD_TO_DEVIATION * float(np.median(np.abs(values - np.median(values))))


def _isolated_spikes(values: FloatArray) -> np.ndarray:
    """Hampel's rule: one or two rows far from the median of five. A step has no such row."""
    if len(values) < MIN_ROWS_FOR_SPIKES:
        return np.zeros(len(values), dtype=bool)
    departures = np.abs(values - median_filter(values, SPIKE_WINDOW, mode="mirror"))
    # Noise may differ between stretches, so a spike must stand out among its neighbours too.
    jumps = np.abs(np.diff(values, append=values[-2]))
    usual = np.maximum(median_filter(jumps, JUMP_WINDOW, mode="mirror"), np.median(jumps))
    spikes = departures > OUTLIER_DEVIATIONS * usual
    return spikes & (usual > 0) if (spikes & (usual == 0)).mean() > EVENT_SHARE else spikes


def residual_correlation(channel: Channel) -> float:
    """The correlation between neighbouring rows' noise, estimated without knowing the changes.

    Frequent steps inflate one estimate and steep slopes the other, so the lower one is taken.
    """
    if len(channel.values) < 2 * STRETCH:
        return _correlation_of_differences(channel.values)
    return min(_correlation_in_stretches(channel), _correlation_of_differences(channel.values))


def _correlation_in_stretches(channel: Channel) -> float:
    """The median lag-one correlation of short detrended windows, which is robust to changes."""
    stride = max(1, len(channel.values) // SAMPLED_STRETCHES)
    times = sliding_window_view(channel.times, STRETCH)[::stride]
    values = sliding_window_view(channel.values, STRETCH)[::stride]
    times, values = (part - part.mean(axis=1, keepdims=True) for part in (times, values))
    slopes = (times * values).sum(axis=1) / np.maximum(np.square(times).sum(axis=1), 1e-12)
    residuals = values - slopes[:, None] * times
    lagged = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=1)
    found = np.median(lagged / (np.square(residuals).sum(axis=1) + STRETCH * LEAST_NOISE**2))
    # Removing a line biases the estimate by about -(2 + 4 * correlation) / rows.
    return float((STRETCH * found + 2) / (STRETCH - 4))


def _correlation_of_differences(values: FloatArray) -> float:
    """For AR(1) noise, the variance of lag-2 differences is 1 + ρ times that of lag-1 ones."""
    if len(values) < MIN_ROWS_FOR_CORRELATION:
        return 0.0
    near, far = (trimmed_variance(values[lag:] - values[:-lag]) for lag in (1, 2))
    return (far + LEAST_NOISE**2) / (near + LEAST_NOISE**2) - 1


def trimmed_variance(values: FloatArray) -> float:
    """The variance about the median, without the few outlying values that changes cause."""
    offsets = np.abs(values - np.median(values))
    deviation = MAD_TO_DEVIATION * np.median(offsets) or np.quantile(offsets, TIED_QUANTILE)
    limit = OUTLIER_DEVIATIONS * deviation
    return float(np.square(offsets[offsets <= limit]).mean())
