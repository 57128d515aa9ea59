"""Local polynomials of one channel: its noise level, its outliers and its derivative."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from segflow import FloatArray, IntArray

# The median absolute value of a standard normal number.
MEDIAN_SIZE = 0.6745
# Divided differences of this order cancel a cubic, and leave the noise.
DIFFERENCE_ORDER = 4
# An outlier is this many deviations from what its neighbours predict.
OUTLIER_DEVIATIONS = 5.0
# A curve leaves a line as the square of the distance, so by 6 times as much two rows further on.
END_FACTOR, END_ROWS = 12.0, 10
# The rows of a window from which a slope is taken.
WIDTHS = (5, 11, 25, 61)
# Keeps a fit solvable where times repeat.
RIDGE = 1e-9


def noise_sizes(times: FloatArray, values: FloatArray) -> FloatArray:
    """Divided differences, each scaled to the noise's deviation if the signal is a cubic there."""
    if len(times) <= DIFFERENCE_ORDER:
        return np.empty(0)
    windows = sliding_window_view(times, DIFFERENCE_ORDER + 1)
    spans = np.maximum(np.ptp(windows, axis=1), np.finfo(float).tiny)[:, None, None]
    gaps = (windows[:, :, None] - windows[:, None]) / spans
    # Repeated times are taken as barely apart, in their order.
    places = np.arange(DIFFERENCE_ORDER + 1)
    weights = 1 / (gaps + 1e-6 * (places[:, None] - places) + np.eye(len(places))).prod(axis=2)
    differences = (weights * sliding_window_view(values, len(places))).sum(axis=1)
    return np.abs(differences) / np.linalg.norm(weights, axis=1) / MEDIAN_SIZE


def find_outliers(times: FloatArray, values: FloatArray, noise: float) -> np.ndarray:
    """Runs of one or two rows, far from the line across them and from each side's line carried on.

    The last row before a jump, or the tip of a kink, agrees with one side and so is kept.
    """
    is_outlier, count = np.zeros(len(values), dtype=bool), len(values)

    def residual(rows: IntArray, one: IntArray, other: IntArray) -> tuple[FloatArray, FloatArray]:
        """From the line through two other rows, and the deviation that noise alone gives it."""
        span = times[other] - times[one]
        share = (times[rows] - times[one]) / np.where(span != 0, span, np.inf)
        line = values[one] + share * (values[other] - values[one])
        return values[rows] - line, noise * np.sqrt(1 + share**2 + (1 - share) ** 2)

    for length in (1, 2):
        before = np.arange(1, count - length - 2)
        rows, after = before + 1 + np.arange(length)[:, None], before + length + 1
        inner, deviation = residual(rows, before, after)
        # How far the neighbours are from a line of their own: much, at a jump or a sharp bend.
        bend = np.abs(inner - residual(rows, before - 1, after + 1)[0])
        is_far = np.abs(inner) > length * (OUTLIER_DEVIATIONS * deviation + 2 * bend)
        for side, error in (residual(rows, before - 1, before), residual(rows, after, after + 1)):
            is_far &= (side * np.sign(inner) > np.abs(inner) / 2) | (error > np.abs(inner) / 4)
        is_outlier[rows[:, is_far.all(axis=0)]] = True
    # The first and last two rows have one side, and must be far beyond the next one's residual.
    for rows in (np.arange(5), count - 1 - np.arange(5)) if count > END_ROWS else ():
        sizes, deviations = np.abs(residual(rows[:3], rows[3:4], rows[4:]))
        limits = END_FACTOR * sizes[2] + 2 * OUTLIER_DEVIATIONS * deviations[:2]
        is_outlier[rows[:2]] = sizes[:2] > limits
    return is_outlier


def derivative(times: FloatArray, values: FloatArray, noise: float, widest: int) -> FloatArray:
    """(rows, 2) The slope, and a noise level that would add up to as much as its error does.

    Of all the quadratics through windows that hold a row, it takes the one with the least error.
    Beside a kink that is a one-sided window, as in essentially non-oscillatory schemes.
    """
    best, found = np.full(len(times), np.inf), np.zeros((len(times), 2))
    widths = np.unique(np.minimum(WIDTHS, min(widest, len(times))))
    for width in widths[widths >= 3] if np.ptp(times) else ():
        slopes, errors = _window_slopes(times, values, noise, width)
        # Neighbouring rows share their error, so it adds up faster than noise.
        both = np.stack([slopes, np.sqrt(errors * width / 2)], axis=2)
        for place in range(width):
            rows = slice(place, place + len(slopes))
            is_better = errors[:, place] < best[rows]
            found[rows][is_better] = both[is_better, place]
            best[rows] = np.minimum(best[rows], errors[:, place])
    return found


def _window_slopes(
    times: FloatArray, values: FloatArray, noise: float, width: int
) -> tuple[FloatArray, FloatArray]:
    """(windows, width) At each row of each window: the slope, and its mean squared error."""
    windows, seen = sliding_window_view(times, width), sliding_window_view(values, width)
    spans = np.ptp(windows, axis=1, keepdims=True) + 1e-9 * np.ptp(times) / len(times)
    places = (windows - windows.mean(axis=1, keepdims=True)) / spans
    design = np.stack([np.ones_like(places), places, places * places], axis=2)
    covariance = np.linalg.inv(design.swapaxes(1, 2) @ design + RIDGE * np.eye(3))
    fit = covariance @ (design.swapaxes(1, 2) @ seen[:, :, None])
    squares = np.square(seen - (design @ fit)[:, :, 0]).sum(axis=1, keepdims=True)
    # Squares beyond chance are bias, which does not average out.
    freedom = max(width - 3, 1)
    bias = np.maximum(squares - noise**2 * (freedom + 2 * np.sqrt(2 * freedom)), 0.0)
    leverage = covariance[:, 1, 1:2] + 4 * places * (
        covariance[:, 1, 2:] + places * covariance[:, 2, 2:]
    )
    return (fit[:, 1] + 2 * places * fit[:, 2]) / spans, (noise**2 + bias) * leverage / spans**2
