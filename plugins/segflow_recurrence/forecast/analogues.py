"""The method of analogues: a forecast is the weighted mean of what followed the nearest windows."""

from dataclasses import dataclass

import numpy as np

from segflow import FloatArray, IntArray
from segflow_recurrence.graph.embeddings import stride_of
from segflow_recurrence.graph.knn import nearest
from segflow_recurrence.preprocessing.filters import running_means, running_totals
from segflow_recurrence.preprocessing.grid import Grid

# Window widths to choose from, and the most analogues that are averaged.
WIDTHS = (8, 32, 128, 512)
ANALOGUES = 8
# A search needs a series this many windows long, plus one window per analogue.
SPARE_WINDOWS = 4
# Analogues are sought within this many points, or more for wide windows, to keep the work linear.
SPAN = 2048
# An analogue's weight is proportional to 1 / (squared distance) ** this, so the nearest dominate.
SHARPNESS = 2.0
# The error is measured by backtests from this many places, up to a third of the series ahead.
BACKTESTS = 200
# At this many times the longest horizon tested, the error variance is taken to reach the channel's.
FORGOTTEN = 8.0


@dataclass(frozen=True)
class _Errors:
    """Per horizon: the error's regression slope on the current error, and the residual variance."""

    horizons: FloatArray
    carried: FloatArray
    variances: FloatArray


class AnalogueForecast:
    """Predicts each time from the values before it alone. Give it negated times to backcast."""

    def __init__(self, times: FloatArray, values: FloatArray) -> None:
        """`times` must hold at least two distinct values."""
        self._grid = Grid.over(times)
        self._values = self._grid.sample(times, values)
        # Each point's run: the stretch between two gaps that were closed up.
        run_starts = self._grid.places[1:][self._grid.is_closed]
        self._runs = np.searchsorted(run_starts, np.arange(len(self._values)), side="right")
        self._mean, self._variance = float(values.mean()), float(values.var(ddof=1))
        widths = [x for x in WIDTHS if len(self._values) > (1 + SPARE_WINDOWS) * x]
        errors = {width: self._backtest(width) for width in widths}
        criteria = {width: np.log(x.variances + 1e-300).mean() for width, x in errors.items()}
        self._width = min(criteria, key=criteria.__getitem__, default=0)
        self._errors = errors.get(self._width)

    def mean(self, times: FloatArray) -> FloatArray:
        means = np.full(len(times), self._mean)
        anchors, ahead, known = self._anchor(times)
        if self._errors is not None and known.any():
            now, later = self._forecast(self._width, anchors[known], ahead[known, None])
            carried = np.interp(ahead[known], self._errors.horizons, self._errors.carried)
            means[known] = later[:, 0] + carried * (self._values[anchors[known]] - now)
        return means

    def variance(self, times: FloatArray) -> FloatArray:
        """Of a new observation about `mean`."""
        _, ahead, known = self._anchor(times)
        if self._errors is None:
            return np.full(len(times), self._variance)
        variances = np.interp(ahead, self._errors.horizons, self._errors.variances)
        return np.where(known, variances, self._errors.variances[-1])

    def knows(self, times: FloatArray) -> np.ndarray:
        """Whether a whole window comes before each time."""
        return self._anchor(times)[2]

    def _anchor(self, times: FloatArray) -> tuple[IntArray, FloatArray, np.ndarray]:
        """The last point before each time, the steps from it, and whether it ends a window."""
        grid = self._grid
        before = np.maximum(np.searchsorted(grid.times, times) - 1, 0)
        anchors = grid.places[before].astype(np.int64)
        ahead = grid.places[before] - anchors + (times - grid.times[before]) / grid.step
        return anchors, ahead, (ahead > 0) & self._is_unbroken(anchors, anchors + 1 - self._width)

    def _is_unbroken(self, points: IntArray, others: np.ndarray) -> np.ndarray:
        """Whether each of `others` exists, with no closed-up gap between it and its point."""
        inside = np.clip(others, 0, len(self._runs) - 1).astype(np.int64)
        return (np.abs(others - inside) < 1) & (self._runs[inside] == self._runs[points])

    def _forecast(
        self, width: int, anchors: IntArray, ahead: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The analogues' mean at each anchor, and at (anchors, horizons) steps `ahead` of it."""
        found, weights, offsets = self._analogues(width, anchors)
        now = np.average(self._values[found] + offsets, axis=1, weights=weights)
        lags = (anchors[:, None] - found)[:, :, None]
        # An earlier analogue's continuation is used up to the anchor, then repeated periodically. A
        # continuation that crosses a closed gap or the segment's end gets no weight.
        steps = ahead[:, None] - np.where(lags > 0, (np.ceil(ahead[:, None] / lags) - 1) * lags, 0)
        places = found[:, :, None] + steps
        futures = np.interp(places, np.arange(len(self._values)), self._values)
        futures += offsets[:, :, None]
        shares = weights[:, :, None] * self._is_unbroken(found[:, :, None], np.ceil(places))
        total = shares.sum(axis=1)
        later = (shares * futures).sum(axis=1) / np.where(total > 0, total, 1.0)
        return now, np.where(total > 0, later, self._mean)

    def _analogues(self, width: int, anchors: IntArray) -> tuple[IntArray, FloatArray, FloatArray]:
        """(anchors, analogues): each analogue's last point, its weight and its level offset."""
        stride, count = stride_of(width), len(self._values) - width + 1
        scaled = (self._values - self._mean) / (self._variance**0.5 or 1.0)
        means = running_means(running_totals(scaled[:, None]), stride)[:, 0]
        windows = means[np.arange(count)[:, None] + np.arange(0, width, stride)]
        levels = windows.mean(axis=1)
        features = (windows - levels[:, None]).astype(np.float32)
        queries, which = np.unique(anchors - (width - 1), return_inverse=True)
        wanted = min(ANALOGUES, len(self._values) // width - SPARE_WINDOWS)
        span = max(SPAN, (wanted + SPARE_WINDOWS) * width)
        found = nearest(features, queries, wanted, width, span)
        squares = np.stack([np.square(features[x] - features[queries]).sum(1) for x in found.T], 1)
        squares = squares.astype(np.float64) + 1e-12
        offsets = (levels[queries, None] - levels[found]) * self._variance**0.5
        weights = (squares.min(axis=1, keepdims=True) / squares) ** SHARPNESS
        return found[which] + width - 1, weights[which], offsets[which]

    def _backtest(self, width: int) -> _Errors:
        """Forecast errors from many origins, at horizons that double."""
        size = len(self._values)
        horizons = 1 << np.arange((size // 3).bit_length())
        # Interpolated points are easier to predict than new rows would be, so they are left out.
        measured = np.unique(self._grid.places.round().astype(np.int64).clip(max=size - 1))
        usable = measured[measured >= width - 1]
        anchors = usable[:: len(usable) // BACKTESTS + 1]
        now, later = self._forecast(width, anchors, np.tile(horizons, (len(anchors), 1)))
        targets = anchors[:, None] + horizons
        is_fair = np.isin(targets, measured) & self._is_unbroken(anchors[:, None], targets)
        errors = np.ma.array(self._values[np.minimum(targets, size - 1)] - later, mask=~is_fair)
        present = (self._values[anchors] - now)[:, None]
        carried = (errors * present).mean(axis=0) / (np.square(present).mean() or 1.0)
        carried = carried.filled(0.0).clip(0, 1)
        variances = np.square(errors - carried * present).mean(axis=0).filled(self._variance)
        variances = np.maximum.accumulate(variances)
        extended = np.append(horizons, FORGOTTEN * horizons[-1])
        last = max(variances[-1], self._variance)
        return _Errors(extended, np.append(carried, 0.0), np.append(variances, last))
