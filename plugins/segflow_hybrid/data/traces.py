"""Traces end to end, with their outliers set aside, and the scales of their values and times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from segflow import FloatArray, IntArray, Trajectory
from segflow.numerics import median_gap
from segflow_hybrid.data.local_polynomials import derivative, find_outliers, noise_sizes

# In deviations of the channel. Below this, the trapezoid rule's error would pass for switches.
LEAST_NOISE = 1e-3
# The time scale is measured at the lag where a quarter of the moves exceed this many deviations.
CLEAR_MOVE = 0.3
# A gap is a break if it is over so many time scales, and so many mean gaps.
BREAK_SCALES, BREAK_GAPS = 2.0, 12.0
# A derivative's widest window, as a share of the time scale.
WINDOW_SHARE = 0.8


@dataclass(frozen=True)
class Traces:
    """Arrays have a row for each row of each trace, and are in the user's units.

    Attributes:
        edges: Each trace's first row, and the end.
        values: NaN where missing or set aside.
        inputs: Their means over the gap before each row.
        spread: Per channel, the standard deviation of its values.
        noise: Per channel, a first estimate of its noise's deviation.
    """

    edges: IntArray
    times: FloatArray
    values: FloatArray
    inputs: FloatArray
    outliers: IntArray
    spread: FloatArray
    noise: FloatArray
    known_time_scale: float | None

    @classmethod
    def of(
        cls,
        trajectories: Sequence[Trajectory],
        time_scale: float | None = None,
        spread: FloatArray | None = None,
        least_noise: FloatArray | float = 0.0,
    ) -> "Traces":
        """A trained system gives its own scales. A long break starts a trace of its own."""
        edges = np.cumsum([0, *map(len, trajectories)])
        times = np.concatenate([x.times for x in trajectories])
        values = np.concatenate([x.values for x in trajectories])
        noise, is_outlier = np.zeros(values.shape[1]), np.zeros(values.shape, dtype=bool)
        for channel, column in enumerate(values.T):
            parts = _seen_rows(edges, column)
            noise[channel] = _noise([noise_sizes(times[x], column[x]) for x in parts], column)
            noise[channel] = max(noise[channel], np.broadcast_to(least_noise, noise.shape)[channel])
            for rows in parts:
                is_outlier[rows, channel] = find_outliers(times[rows], column[rows], noise[channel])
        values[is_outlier] = np.nan
        if spread is None:
            deviations = np.nanstd(values - np.nanmedian(values, axis=0), axis=0)
            spread = np.where(deviations > 0, deviations, np.nanmax(np.abs(values), axis=0) * 1e-3)
            spread = np.where(spread > 0, spread, 1.0)
        inputs = np.concatenate([_mean_inputs(x) for x in trajectories])
        outliers = np.flatnonzero(is_outlier.any(axis=1))
        noise = np.maximum(noise, LEAST_NOISE * spread)
        whole = cls(edges, times, values, inputs, outliers, spread, noise, time_scale)
        breaks = np.flatnonzero(
            whole.gaps > max(BREAK_SCALES * whole.time_scale, BREAK_GAPS * whole.gap)
        )
        return (
            replace(whole, edges=np.union1d(edges, breaks), known_time_scale=whole.time_scale)
            if len(breaks)
            else whole
        )

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def is_first(self) -> np.ndarray:
        return np.isin(np.arange(len(self)), self.edges)

    @cached_property
    def gaps(self) -> FloatArray:
        """Before each row; 0 at the start of a trace."""
        return np.where(self.is_first, 0.0, np.diff(self.times, prepend=self.times[0]))

    @cached_property
    def gap(self) -> float:
        """The mean gap, without any that are breaks in the recording."""
        usual = median_gap(self.gaps.cumsum())
        return float(self.gaps[self.gaps < 10 * usual].mean()) or usual

    @cached_property
    def filled(self) -> FloatArray:
        """The values, with the missing ones interpolated."""
        table = np.tile(np.ma.masked_invalid(self.values).mean(axis=0).filled(0.0), (len(self), 1))
        for channel, span, rows in self._parts():
            table[span, channel] = np.interp(
                self.times[span], self.times[rows], self.values[rows, channel]
            )
        return np.where(np.isnan(self.values), table, self.values)

    @cached_property
    def scale_rows(self) -> float:
        """The rows in which the fastest channel typically moves by its standard deviation."""
        if self.known_time_scale is not None:
            return self.known_time_scale / self.gap
        values, least, lag = self.filled / self.spread, CLEAR_MOVE + 2 * self.noise / self.spread, 1
        while lag < len(self) / 4:
            moves = np.quantile(np.abs(values[lag:] - values[:-lag]), 0.75, axis=0)
            if (moves > least).any():
                return max(lag / float(moves[moves > least].max()), 1.0)
            lag = int(1.4 * lag) + 1
        return max(len(self) / 2, 1.0)

    @property
    def time_scale(self) -> float:
        return self.scale_rows * self.gap

    @property
    def velocities(self) -> FloatArray:
        return self._slopes[..., 0]

    @property
    def velocity_errors(self) -> FloatArray:
        return self._slopes[..., 1]

    @cached_property
    def _slopes(self) -> FloatArray:
        table, widest = (
            np.zeros((*self.values.shape, 2)),
            int(max(WINDOW_SHARE * self.scale_rows, 5)),
        )
        for channel, span, rows in self._parts():
            values = self.values[rows, channel] - self.values[rows[0], channel]
            found = derivative(self.times[rows], values, self.noise[channel], widest)
            for side in range(2):
                table[span, channel, side] = np.interp(
                    self.times[span], self.times[rows], found[:, side]
                )
        return table

    def _parts(self) -> Iterator[tuple[int, slice, IntArray]]:
        """Each channel of each trace that has values: the trace's rows, and those with a value."""
        for channel, column in enumerate(self.values.T):
            for span, rows in zip(
                pairwise(self.edges), _seen_rows(self.edges, column), strict=True
            ):
                if len(rows):
                    yield channel, slice(*span), rows


def _seen_rows(edges: IntArray, column: FloatArray) -> list[IntArray]:
    """Per trace."""
    rows = np.flatnonzero(~np.isnan(column))
    return np.split(rows, np.searchsorted(rows, edges[1:-1]))


def _noise(sizes: Sequence[FloatArray], values: FloatArray) -> float:
    """No less than the rounding error, since rounded values can stand still for many rows."""
    pooled, steps = np.concatenate(sizes), np.diff(np.unique(values[~np.isnan(values)]))
    if not len(pooled) or not len(steps):
        return 0.0
    # With few distinct values, the steps are the signal.
    return max(float(np.median(pooled)), steps.min() / 12**0.5 * (len(steps) > 10))


def _mean_inputs(trajectory: Trajectory) -> FloatArray:
    schedule, held, times = trajectory.schedule, trajectory.inputs, trajectory.times
    if schedule is None or held is None:
        return np.empty((len(times), 0))
    before = np.concatenate([held[:1], held[:-1]])
    # Only a gap in which an input changed needs the integral, which is not exact.
    rows = np.searchsorted(times, schedule.times[1:], side="right")
    is_inside = (rows > 0) & (rows < len(times))
    rows, changes = rows[is_inside], np.diff(schedule.values, axis=0)[is_inside]
    elapsed = schedule.times[1:][is_inside] - times[rows - 1]
    shares = (1 - elapsed / (times[rows] - times[rows - 1])) * (elapsed > 0)
    np.add.at(before, rows, shares[:, None] * changes)
    return before
