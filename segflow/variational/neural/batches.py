"""Rows in a network's units: padded for its model, and averaged in bins for its guide."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError
from segflow.data.trajectory import Trajectory

# The unit of time is this quantile of the training pieces' durations: long, but not an outlier.
LONG_QUANTILE = 0.98
# The longest segment, in that unit. A network knows nothing far past its training pieces.
HORIZON = 1.1
# The guide reads so many bins across the horizon, whatever the segment's length.
BINS = 32


@dataclass(frozen=True)
class Scaling:
    """Times are divided by `duration`, and each channel is standardised."""

    duration: float
    centres: list[float]
    spreads: list[float]

    @classmethod
    def of(cls, pieces: Sequence[Trajectory]) -> "Scaling":
        duration = float(np.quantile([np.ptp(x.times) for x in pieces], LONG_QUANTILE))
        values = np.ma.masked_invalid(np.concatenate([x.values for x in pieces]))
        if not duration > 0 or not values.count(axis=0).all():
            raise SegflowError(
                "The training pieces have no duration, or a channel with no values. Check their "
                "times, and leave out any empty column."
            )
        spreads = np.where(values.std(axis=0) > 0, values.std(axis=0), 1.0)
        return cls(duration, values.mean(axis=0).tolist(), spreads.tolist())

    def apply(self, piece: Trajectory) -> tuple[FloatArray, FloatArray]:
        times = (piece.times - piece.times[0]) / self.duration
        return times, (piece.values - self.centres) / self.spreads


class Batch(NamedTuple):
    """B segments of up to R rows in C channels.

    Attributes:
        times: (B, R) Since the segment's first row.
        values: (B, R, C) 0 where there is none.
        seen: (B, R, C) 1 where there is a value, and 0 for a missing one or padding.
    """

    times: Tensor
    values: Tensor
    seen: Tensor

    @classmethod
    def of(
        cls, times: FloatArray, values: FloatArray, is_real: np.ndarray, like: Tensor
    ) -> "Batch":
        seen = is_real[..., None] & ~np.isnan(values)
        arrays = (times, np.where(seen, values, 0.0), seen)
        return cls(*(torch.from_numpy(x).to(like) for x in arrays))

    def select(self, segments: Tensor) -> "Batch":
        return Batch(*(x[segments] for x in self))

    def binned(self) -> "Batch":
        """The means in BINS bins. One fixed shape keeps padding from reaching an encoder."""
        slots = (self.times * (BINS / HORIZON)).floor()
        # As a product, since scattered sums do not reproduce on a GPU.
        members = (slots[:, None] == torch.arange(BINS).to(slots)[:, None]).to(slots)
        is_row = self.seen.amax(-1, keepdim=True)
        counts, rows = members @ self.seen, (members @ is_row)[..., 0]
        times = (members @ (is_row * self.times[..., None]))[..., 0] / rows.clamp(min=1)
        middles = (torch.arange(BINS).to(slots) + 0.5) * (HORIZON / BINS)
        means = members @ self.values / counts.clamp(min=1)
        return Batch(torch.where(rows > 0, times, middles), means, counts.clamp(max=1))
