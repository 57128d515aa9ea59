"""A reconstruction and its band: a line, or its range where it swings too fast for one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from segflow.common.arrays import FloatArray
from segflow.common.canvas import FIT
from segflow.plots.envelope import COLUMNS, draw_envelope

CURVE_POINTS = 2 * COLUMNS
# Samples of a rough curve per pixel column. At random phases they come within about 3% of a peak.
POINTS_PER_COLUMN = 16
# A curve is rough if over ROUGH_SHARE of its points lie ROUGH_GAP of the data's range off their
# neighbours' chord, as on a sine of five pixels a cycle. Fewer such points are only corners.
ROUGH_GAP = 0.1
ROUGH_SHARE = 0.01

Reader = Callable[[FloatArray], FloatArray]
BandReader = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class SampledCurve:
    """`mean` and the band's `low` and `high` are (times, channels); `is_rough` is per channel."""

    times: FloatArray
    mean: FloatArray
    low: FloatArray
    high: FloatArray
    is_rough: np.ndarray

    @classmethod
    def sample(
        cls, predict: Reader, band: BandReader, corners: FloatArray, ranges: FloatArray
    ) -> "SampledCurve":
        """From the first to the last of `corners`, the times at which the curve may jump."""
        times = _scattered(corners, CURVE_POINTS)
        mean, sides = predict(times), band(times)
        is_rough = _is_rough(times, mean, corners, ranges)
        if not is_rough.any():
            return cls(times, mean, *sides, is_rough)
        fine = _scattered(corners, POINTS_PER_COLUMN * COLUMNS)
        # The band's distance from the curve varies slowly, so only the curve is sampled again.
        curve = predict(fine)
        low, high = (
            curve + np.stack([np.interp(fine, times, own) for own in (side - mean).T], axis=1)
            for side in sides
        )
        # A skewed band narrows where the curve nears a bound, such as zero, and must not cross it.
        low = np.maximum(low, np.fmin(np.fmin.reduce(sides[0]), curve))
        high = np.minimum(high, np.fmax(np.fmax.reduce(sides[1]), curve))
        return cls(fine, curve, low, high, is_rough)

    def draw(self, axis: Axes, channel: int, place: Reader, last_observed: float) -> None:
        x = place(self.times)
        mean, low, high = (part[:, channel] for part in (self.mean, self.low, self.high))
        within, beyond = self.times <= last_observed, self.times >= last_observed
        columns = np.linspace(x[0], x[-1], COLUMNS + 1)
        if np.isfinite(low).any():
            style: dict[str, Any] = {"color": FIT, "alpha": 0.2, "lw": 0, "label": "90% band"}
            if self.is_rough.any():
                draw_envelope(axis, x, low, high, columns, **style)
            else:
                axis.fill_between(x, low, high, **style)
        if not self.is_rough[channel]:
            axis.plot(x[within], mean[within], color=FIT, lw=1.3, label="reconstruction")
            axis.plot(x[beyond], mean[beyond], "--", color=FIT, lw=1.3, label="extrapolation")
            return
        for part, alpha, label in ((within, 0.6, "reconstruction"), (beyond, 0.3, "extrapolation")):
            # The outline keeps the envelope visible where it has no height.
            style = {"color": to_rgba(FIT, alpha), "lw": 0.6, "label": label, "zorder": 2}
            draw_envelope(axis, x[part], mean[part], mean[part], columns, **style)


def _scattered(corners: FloatArray, count: int) -> FloatArray:
    """A time at random in each of `count` steps. Even steps would alias a fast oscillation."""
    shares = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    return np.union1d(corners.min() + shares * np.ptp(corners), corners)


def _is_rough(
    times: FloatArray, mean: FloatArray, corners: FloatArray, ranges: FloatArray
) -> np.ndarray:
    inner = np.flatnonzero(~np.isin(times, corners))
    share = (times[inner] - times[inner - 1]) / (times[inner + 1] - times[inner - 1])
    with np.errstate(invalid="ignore", over="ignore"):  # an extrapolation may blow up
        chord = mean[inner - 1] + share[:, None] * (mean[inner + 1] - mean[inner - 1])
        is_off = (np.abs(mean[inner] - chord) > ROUGH_GAP * ranges) & (ranges > 0)
    return is_off.sum(axis=0) > ROUGH_SHARE * len(inner)
