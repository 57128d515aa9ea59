"""The Shiryaev-Roberts test on the normal scores of prediction errors.

Its statistic is R = Σ w(k) B(k), where B(k) is the Bayes factor for a change k values ago. With
no change each B has mean 1, so the mean run to a threshold grows in proportion to it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from segflow.common.arrays import FloatArray
from segflow.streaming.rows.window import MAX_ROWS, Rows
from segflow.streaming.sequential import kernels
from segflow.streaming.sequential.in_control import InControl

# Each lag is a fifth above the last, which loses a few percent of the evidence and no more.
LAGS = np.unique(np.geomspace(2, 2 * MAX_ROWS, 52).round().astype(np.int64))
# Older changes get less weight, or tiny drifts would use up the false alarms of a long segment.
RECENT_LAGS = 256
WEIGHTS = np.gradient(LAGS) / (1 + LAGS / RECENT_LAGS)
# The lags of the Ljung-Box tests, and the chance that one of them rejects independent errors.
CHECKED_LAGS, CHECK_LEVEL = 12, 1e-4
# A smaller autocorrelation does no harm, however significant.
HARMLESS_CORRELATION = 0.05
# A step also makes errors large and alike, so those words are used only if they are well ahead.
TELLING = np.array([1.0, 0.6, 0.6])
# For each of the kernel's sums, a fall and a rise.
WORDS = (
    ("values below those expected", "values above those expected"),
    ("smaller errors than before", "larger errors than before"),
    ("less correlated errors than before", "more correlated errors than before"),
)


class Departure(NamedTuple):
    """`lag` counts the channel's values since it began."""

    channel: int
    lag: int
    words: str


class ShiryaevRoberts:
    """Starts from the rows that `normal` was fitted to, and has room for `more`."""

    def __init__(self, normal: InControl, rows: Rows, more: int) -> None:
        self.normal, channels = normal, len(normal.errors)
        self._sizes = sizes = np.array([len(errors) for errors in normal.errors])
        self._errors, self._scores = np.zeros((2, channels, sizes.max() + 1))
        for channel, size in enumerate(sizes):
            self._errors[channel, :size] = normal.errors[channel]
            self._scores[channel, : size + 1] = ndtri((np.arange(size + 1) + 0.5) / (size + 1))
        self._lagged = np.zeros_like(normal.coefficients)
        self._recent = np.zeros((channels, kernels.DITHER + 1))
        self._recent[:, kernels.UNFILLED] = normal.order
        self._recent[:, kernels.DITHER] = np.linspace(1e8, 2e9, channels).round()
        self._sums = np.zeros((channels, len(rows) + more + 1, len(kernels.PRIOR)))
        self._counts = np.zeros(channels, dtype=np.int64)
        self.add(rows, np.inf, len(rows))

    def add(self, rows: Rows, threshold: float, untested: int) -> tuple[int, float]:
        """Take rows until R reaches `threshold`, as `kernels.add_rows` does."""
        return kernels.add_rows(
            self.normal.residuals(rows),
            self.normal.coefficients,
            self._errors,
            self._sizes,
            self._scores,
            self._lagged,
            self._recent,
            self._sums,
            self._counts,
            LAGS,
            WEIGHTS,
            threshold,
            untested,
        )

    def record(self, rows: Rows) -> float:
        """The highest R that a fresh start on these rows would reach."""
        return ShiryaevRoberts(self.normal, rows[:0], len(rows)).add(rows, np.inf, 0)[1]

    @property
    def statistic(self) -> float:
        return kernels.statistic(self._sums, self._counts, LAGS, WEIGHTS)

    def likeliest_change(self) -> Departure:
        factors = {
            (channel, lag): kernels.bayes_factor(self._sums[channel], count, lag)
            for channel, count in enumerate(self._counts)
            for lag in LAGS[count > LAGS].tolist()
        }
        channel, lag = max(factors, key=factors.__getitem__)
        sums, count = self._sums[channel], self._counts[channel]
        excess = sums[count] * (1 - lag / count) - sums[count - lag]
        kind = int((np.abs(excess) * TELLING).argmax())
        return Departure(channel, lag, WORDS[kind][int(excess[kind] > 0)])

    def has_independent_errors(self) -> bool:
        """In their signs and in their sizes."""
        tested = np.flatnonzero(self._sizes)
        bound = chdtri(CHECKED_LAGS, CHECK_LEVEL / max(len(tested), 1))
        return bool(len(tested)) and not any(
            _is_correlated(np.diff(self._sums[channel, : self._counts[channel] + 1, kind]), bound)
            for channel in tested
            for kind in (kernels.LEVEL, kernels.SPREAD)
        )


def _is_correlated(scores: FloatArray, bound: float) -> bool:
    centred, count, lags = scores - scores.mean(), len(scores), np.arange(1, CHECKED_LAGS + 1)
    if not centred.any():
        return True
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    ljung_box = count * (count + 2) * np.sum(correlations**2 / (count - lags))
    return ljung_box > bound and np.abs(correlations).max() > HARMLESS_CORRELATION
