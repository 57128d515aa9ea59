"""Resampling and binning: a recording as means over equal spans of time, whatever its rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow.numerics import median_gap

# Bins are as wide as leaves the median piece USUAL_BINS, and the 10th percentile SHORT_BINS.
USUAL_BINS, SHORT_BINS = 48, 8
# A gap is shortened to at most this many bins or usual intervals, or it would pass for a regime.
LONG_GAP = 32.0
MAX_BINS = 2_000_000
# A bin further than this from an observed value is only interpolation, and counts as no evidence.
GAP_BINS = 1.5


@dataclass(frozen=True)
class Spacing:
    """Samples come every `gap` units of time, as in training, and a bin is the mean of `size`."""

    gap: float
    size: int

    @classmethod
    def of(cls, recordings: Sequence[segflow.Example]) -> "Spacing":
        gap = float(np.median([median_gap(np.asarray(x.times)) for x in recordings]))
        times = (np.asarray(x.times)[[0, *x.changepoints, -1]] for x in recordings)
        samples = np.concatenate([np.diff(x) for x in times]) / gap
        short, usual = np.quantile(samples, [0.1, 0.5])
        return cls(gap, max(int(min(usual / USUAL_BINS, short / SHORT_BINS)), 1))


@dataclass(frozen=True)
class Bins:
    """`values` is (bins, channels), and NaN only in a channel with no value at all.

    Attributes:
        distances: Shaped like `values`: how many bins away the nearest real value is.
        places: For each row, its position in bins. Bin k is centred on k.
        edges: For each row and the end, the bin that a segment starting there begins with.
    """

    values: FloatArray
    distances: FloatArray
    times: FloatArray
    places: FloatArray
    edges: IntArray
    step: float

    @classmethod
    def of(cls, trajectory: Trajectory, spacing: Spacing) -> "Bins":
        times, size = trajectory.times, spacing.size
        longest = LONG_GAP * max(median_gap(times) / spacing.gap, size)
        samples = np.append(0.0, np.minimum(np.diff(times) / spacing.gap, longest).cumsum())
        # Times such as multiples of 0.1 are evenly spaced but for float error, which this removes.
        samples = samples.round(6)
        count = int(samples[-1] // size) + 1
        if count > MAX_BINS:
            raise segflow.SegflowError(
                f"The series spans {count:,} of the model's bins, past the limit of "
                f"{MAX_BINS:,}. Check that its times are in the unit of training, or split it."
            )
        columns = [_sampled(samples, x, count * size) for x in trajectory.values.T]
        values = np.stack(columns, axis=1).reshape(count, size, -1).mean(axis=1)
        edges = np.append(np.minimum(np.floor(samples / size + 0.5), count), count).astype(np.int64)
        places = (samples - (size - 1) / 2) / size
        observed = ~np.isnan(trajectory.values.T)
        distances = [distances_to(np.arange(count), places[x]) for x in observed]
        return cls(values, np.transpose(distances), times, places, edges, size * spacing.gap)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_known(self) -> np.ndarray:
        return self.distances <= GAP_BINS

    def rows(self, bins: IntArray) -> IntArray:
        """The row nearest to the start of each bin."""
        first = np.searchsorted(self.edges, bins)
        return (first + np.searchsorted(self.edges, bins, side="right")) // 2 * (bins > 0)

    def place(self, times: FloatArray) -> FloatArray:
        """Positions in bins, also beyond the rows."""
        inside = np.clip(times, self.times[0], self.times[-1])
        return np.interp(inside, self.times, self.places) + (times - inside) / self.step


def distances_to(points: IntArray, marks: FloatArray) -> FloatArray:
    """From each point to the nearest of the `marks`, which are in order."""
    padded = np.r_[-np.inf, marks, np.inf]
    after = np.searchsorted(padded, points)
    return np.minimum(padded[after] - points, points - padded[after - 1])


def _sampled(samples: FloatArray, column: FloatArray, count: int) -> FloatArray:
    seen = ~np.isnan(column)
    if not seen.any():
        return np.full(count, np.nan)
    distinct, which = np.unique(samples[seen], return_inverse=True)
    means = np.bincount(which, column[seen]) / np.bincount(which)
    return np.interp(np.arange(count), distinct, means)


@dataclass(frozen=True)
class Marked:
    """A recording in bins, for training.

    Attributes:
        changes: The bin that starts each later piece.
        modes: Each bin's label as a number; -1 where there is none.
        is_known: Shaped like `values`: whether each is more than a line across a gap.
    """

    values: FloatArray
    changes: IntArray
    modes: IntArray
    is_known: np.ndarray

    @classmethod
    def of(cls, example: segflow.Example, spacing: Spacing, labels: Sequence[str]) -> "Marked":
        bins = Bins.of(Trajectory(example.times, example.values), spacing)
        changes = np.unique(bins.edges[list(example.changepoints)])
        modes = np.full(len(bins), -1)
        if (names := row_labels(example)) is not None:
            rows = np.searchsorted(bins.places, np.arange(len(bins)) - 0.5).clip(max=len(names) - 1)
            modes = np.array([labels.index(x) if x in labels else -1 for x in names[rows]])
        inner = changes[(changes > 0) & (changes < len(bins))]
        return cls(bins.values, inner, modes, bins.is_known)

    @property
    def durations(self) -> IntArray:
        return np.diff(np.r_[0, self.changes, len(self.values)])

    @property
    def real(self) -> FloatArray:
        """The values, with NaN in gaps."""
        return np.where(self.is_known, self.values, np.nan)

    def __getitem__(self, bins: slice) -> "Marked":
        changes = self.changes[(self.changes > bins.start) & (self.changes < bins.stop)]
        changes = changes - bins.start
        return Marked(self.values[bins], changes, self.modes[bins], self.is_known[bins])

    def thinned(self) -> "Marked":
        """As it would be read if it had been sampled at half the rate."""
        bins = np.arange(len(self.values))
        values = np.stack([np.interp(bins, bins[::2], x[::2]) for x in self.values.T], axis=1)
        return replace(self, values=values)


def row_labels(example: segflow.Example) -> np.ndarray | None:
    """An empty name is no label."""
    if example.modes is None:
        return None
    names = np.array(["" if pd.isna(x) else str(x) for x in example.modes])
    lengths = np.diff([0, *example.changepoints, len(example.times)])
    return names if len(names) == len(example.times) else np.repeat(names, lengths)
