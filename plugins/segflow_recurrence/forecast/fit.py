"""A segment's reconstruction: a forecast and a backcast of each time, weighted by precision."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

import segflow
from segflow import FloatArray, Trajectory
from segflow_recurrence.forecast.analogues import AnalogueForecast


class AnalogueFit(segflow.SegmentFit):
    """No row predicts itself, so the band is that of a new observation."""

    def __init__(self, whole: Trajectory, rows: slice, misfits: Sequence[str]) -> None:
        self._whole, self._rows, self.misfits = whole, rows, misfits

    def predict(self, times: FloatArray) -> FloatArray:
        return np.stack([channel.mean(times) for channel in self._channels], axis=1)

    def deviation(self, times: FloatArray) -> FloatArray:
        return np.sqrt(np.stack([channel.variance(times) for channel in self._channels], axis=1))

    @cached_property
    def _channels(self) -> list["_BothWays | _Level"]:
        times = self._whole.times[self._rows]
        channels: list[_BothWays | _Level] = []
        for column in self._whole.values.T:
            own = column[self._rows]
            seen = ~np.isnan(own)
            is_spread = seen.any() and np.ptp(times[seen]) > 0
            channels.append(_BothWays(times[seen], own[seen]) if is_spread else _Level(column))
        return channels


class _BothWays:
    def __init__(self, times: FloatArray, values: FloatArray) -> None:
        self._forward = AnalogueForecast(times, values)
        self._backward = AnalogueForecast(-times[::-1], values[::-1])

    def mean(self, times: FloatArray) -> FloatArray:
        share = self._blend(times)[0]
        return share * self._forward.mean(times) + (1 - share) * self._backward.mean(-times)

    def variance(self, times: FloatArray) -> FloatArray:
        return self._blend(times)[1]

    def _blend(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The forecast's weight, and the blend's variance if the errors are fully correlated."""
        forward, backward = self._forward.variance(times), self._backward.variance(-times)
        total = forward + backward
        share = np.divide(backward, total, out=np.full(len(times), 0.5), where=total > 0)
        # A direction with no full window predicts only the mean, so the other gets all the weight.
        ahead, behind = self._forward.knows(times), self._backward.knows(-times)
        share = np.where(ahead == behind, share, ahead)
        return share, np.square(share * np.sqrt(forward) + (1 - share) * np.sqrt(backward))


class _Level:
    """For a channel seen at under two times in the segment: the whole series' mean and variance."""

    def __init__(self, column: FloatArray) -> None:
        seen = column[~np.isnan(column)]
        self._mean = float(seen.mean()) if len(seen) else np.nan
        self._variance = float(seen.var()) if len(seen) else np.nan

    def mean(self, times: FloatArray) -> FloatArray:
        return np.full(len(times), self._mean)

    def variance(self, times: FloatArray) -> FloatArray:
        return np.full(len(times), self._variance)
