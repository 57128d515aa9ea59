"""The in-control model: a course, inputs, and AR(p) noise of any distribution.

    (value - course - intercept - slopes · inputs) / scale = AR(p) + error

The scale is linear in the course, as for counts. Errors are independent draws from those seen.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from segflow.common.arrays import FloatArray
from segflow.streaming.rows.window import Rows
from segflow.streaming.sequential.course import Course

# A channel with fewer values is not tested: its ranks could not tell a change from chance.
MIN_VALUES = 40
# Enough lags to follow a short cycle that the model does not know, and the values needed for each.
MAX_ORDER, VALUES_PER_LAG = 32, 10
# The AR fit clips this share of the values at each end, so that spikes do not hide correlation.
CLIPPED_SHARE = 0.01
# The scale follows the course if the errors' size does so by this many standard errors.
SCALE_SIGNIFICANCE = 4.0
# The least relative scale, since a line through the errors' sizes may fall to zero.
MIN_SCALE = 0.2


@dataclass(frozen=True, eq=False)
class InControl:
    """Each array has a row per channel.

    Attributes:
        course: None is a constant.
        regression: The intercept, then a slope per input.
        scale: The relative scale's intercept, and its slope in the course.
        coefficients: Of the AR(p), from lag 1, padded with zeros.
        errors: Each channel's, sorted. Empty if it is not tested.
    """

    course: Course | None
    regression: FloatArray
    scale: FloatArray
    coefficients: FloatArray
    errors: list[FloatArray]

    @classmethod
    def fit(cls, rows: Rows, course: Course | None) -> "InControl":
        channels = rows.values.shape[1]
        expected = np.zeros_like(rows.values) if course is None else course.at(rows.times)
        design = np.column_stack([np.ones(len(rows)), rows.inputs])
        regression, scale = (
            np.zeros((channels, design.shape[1])),
            np.tile([1.0, 0.0], (channels, 1)),
        )
        coefficients, errors = np.zeros((channels, MAX_ORDER)), [np.empty(0)] * channels
        for channel, departures in enumerate((rows.values - expected).T):
            if (seen := ~np.isnan(departures)).sum() < MIN_VALUES:
                continue
            departures, mean = departures[seen], expected[seen, channel]
            regression[channel] = _regress(departures, design[seen])
            departures = departures - design[seen] @ regression[channel]
            scale[channel] = _scale_line(np.abs(departures), mean)
            noise = departures / np.maximum(scale[channel, 0] + scale[channel, 1] * mean, MIN_SCALE)
            own = _noise_coefficients(noise)
            coefficients[channel, : len(own)] = own
            errors[channel] = np.sort(np.convolve(noise, np.append(1, -own), "valid"))
        order = np.flatnonzero(coefficients.any(axis=0)).max(initial=0) + 1
        return cls(course, regression, scale, coefficients[:, :order].copy(), errors)

    @property
    def order(self) -> int:
        """The highest p of any channel."""
        return self.coefficients.shape[1] if self.coefficients.any() else 0

    def gain_over(self, other: "InControl") -> float:
        """The log likelihood ratio for the same rows, if the errors were normal."""
        pairs = [(x, y) for x, y in zip(self.errors, other.errors, strict=True) if len(x)]
        tiny = np.finfo(float).tiny
        return sum(len(x) * (np.log(y.std() + tiny) - np.log(x.std() + tiny)) for x, y in pairs)

    def residuals(self, rows: Rows) -> FloatArray:
        """Per row and channel, the departure from what is expected, and the relative scale."""
        residuals = np.ones((*rows.values.shape, 2))
        departures = rows.values
        if self.course is not None:
            expected = self.course.at(rows.times)
            departures = departures - expected
            residuals[..., 1] = np.maximum(
                self.scale[:, 0] + self.scale[:, 1] * expected, MIN_SCALE
            )
        departures = departures - self.regression[:, 0]
        # Not a matrix product, whose rounding depends on the number of rows.
        for number in range(rows.inputs.shape[1]):
            departures -= rows.inputs[:, number, None] * self.regression[:, number + 1]
        residuals[..., 0] = departures
        return residuals


def _regress(values: FloatArray, design: FloatArray) -> FloatArray:
    """Least squares about the means, so that an input that has not varied gets no slope."""
    means = design[:, 1:].mean(axis=0)
    varied = np.where(np.ptp(design[:, 1:], axis=0) > 0, design[:, 1:] - means, 0.0)
    slopes = np.linalg.lstsq(varied, values - values.mean(), rcond=None)[0]
    return np.append(values.mean() - means @ slopes, slopes)


def _scale_line(sizes: FloatArray, course: FloatArray) -> tuple[float, float]:
    centred = course - course.mean()
    moment, spread = centred @ sizes, np.sqrt(centred @ centred)
    if not np.ptp(course) or abs(moment) <= SCALE_SIGNIFICANCE * spread * sizes.std():
        return 1.0, 0.0
    slope = moment / spread**2 / sizes.mean()
    return 1 - slope * course.mean(), slope


def _noise_coefficients(noise: FloatArray) -> FloatArray:
    """Ranks say whether there is any correlation, since in heavy tails two values can fake it."""
    ordered = np.sort(noise)
    ranks = (ordered.searchsorted(noise) + ordered.searchsorted(noise, "right")) / (2 * len(noise))
    if not len(_autoregression(ndtri(ranks))):
        return np.empty(0)
    low, high = np.quantile(ordered, [CLIPPED_SHARE, 1 - CLIPPED_SHARE], method="nearest")
    margin = (high - low) / 4  # which leaves normal noise and cycles as they are
    return _autoregression(np.clip(noise, low - margin, high + margin))


def _autoregression(values: FloatArray) -> FloatArray:
    """Least squares, with the order of the lowest BIC."""
    if not (span := np.ptp(values)):
        return np.empty(0)
    most = min(MAX_ORDER, len(values) // VALUES_PER_LAG)
    windows = sliding_window_view((values - values.mean()) / span, most + 1)
    columns = np.column_stack([windows[:, -2::-1], windows[:, -1]])
    gram, count = columns.T @ columns, len(columns)
    # The ridge keeps a noiseless series from making it singular.
    factor = np.linalg.cholesky(gram + 1e-12 * count * np.eye(most + 1))
    # Its last row holds each lag's share of the sum of squares, given the earlier lags.
    squares = np.cumsum(factor[-1, ::-1] ** 2)[::-1]
    order = int(np.argmin(count * np.log(squares) + np.arange(most + 1) * np.log(count)))
    return np.linalg.solve(factor[:order, :order].T, factor[-1, :order])
