"""Embeddings of a window: its values, its z-normalised shape, its differences and its spectrum.

Each makes some changes plain and hides others. A new one is a last `yield` in `Embeddings.embed`.
"""

from collections.abc import Iterator

import numpy as np

from segflow import FloatArray, IntArray
from segflow_recurrence.graph.knn import Features
from segflow_recurrence.preprocessing.channels import ResampledChannel
from segflow_recurrence.preprocessing.filters import band_pass, running_means, running_totals

# A window is averaged down to this many values, so wide ones cost no more than narrow ones.
RESOLUTION = 16
# Widths double from the narrowest, while eight windows fit in the series. They go past WIDE only
# to span a slow cycle twice.
NARROWEST, WIDE = 8, 256
MIN_WINDOWS = 8
WIDEST_CYCLES = 2


def widths_for(channel: ResampledChannel) -> list[int]:
    widest = min(len(channel.values) // MIN_WINDOWS, max(WIDE, int(WIDEST_CYCLES * channel.cycle)))
    return [NARROWEST << octave for octave in range((widest // NARROWEST).bit_length())]


def stride_of(width: int) -> int:
    """How many points are averaged into each of a window's values."""
    return max(1, width // RESOLUTION)


def spread_starts(points: int, width: int, spacing: int, rng: np.random.Generator) -> IntArray:
    """One start at random in each run of `spacing` points: even ones could alias with a period."""
    starts = np.arange(0, points - width + 2 - spacing, spacing)
    return starts + rng.integers(spacing, size=len(starts))


class Embeddings:
    """Of one channel's windows, at any width."""

    def __init__(self, channel: ResampledChannel) -> None:
        self._totals = running_totals(channel.values)
        self._band_powers: dict[int, FloatArray] = {}

    def embed(self, width: int, starts: IntArray, rng: np.random.Generator) -> Iterator[Features]:
        """A matrix per embedding, with a row for the window at each of `starts`."""
        stride = stride_of(width)
        # Random sub-sample shifts hide the sampling phase, whose drift would pass for regimes.
        shifts = (rng.uniform(-0.5, 0.5, len(starts)) / stride).astype(np.float32)
        windows = _cut(self._totals, width, starts, shifts)
        yield _flat(windows)
        # Centred in place: every later use of `windows` sees them without their means.
        windows -= windows.mean(axis=1, keepdims=True)
        sizes = np.sqrt(np.square(windows).mean(axis=1, keepdims=True))
        yield _flat(windows / np.maximum(sizes, np.finfo(np.float32).tiny))
        yield _flat(np.diff(windows, axis=1))
        yield _flat(self._octave_powers(width, starts, shifts * stride))

    def _octave_powers(self, width: int, starts: IntArray, shifts: Features) -> FloatArray:
        """The log power in each octave, which ignores phase and so suits noise."""
        powers, last = [], len(self._totals) - 1 - width
        towards = np.clip(starts + np.where(shifts > 0, 1, -1), 0, last)
        for scale in (1 << octave for octave in range((width // 4).bit_length())):
            if scale not in self._band_powers:
                self._band_powers[scale] = running_totals(np.square(band_pass(self._totals, scale)))
            totals, length = self._band_powers[scale], width - 3 * scale + 1
            here, beside = (totals[x + length] - totals[x] for x in (starts, towards))
            powers.append((here + np.abs(shifts)[:, None] * (beside - here)).T)
        return np.log(np.maximum(np.stack(powers, axis=1), np.finfo(np.float32).tiny))


def _cut(totals: FloatArray, width: int, starts: IntArray, shifts: Features) -> Features:
    """(dimensions, values, windows), each window moved along its own slope by its shift."""
    stride = stride_of(width)
    means = running_means(totals, stride).T.astype(np.float32)
    windows = means.take(np.arange(0, width, stride)[:, None] + starts, axis=1)
    return windows + shifts * np.gradient(windows, axis=1)


def _flat(windows: np.ndarray) -> Features:
    """A centred row per window. Wants windows on the last axis: NumPy is slow on a short one."""
    columns = windows.reshape(-1, windows.shape[-1]).astype(np.float32, copy=False)
    return (columns - columns.mean(axis=1, keepdims=True)).T
