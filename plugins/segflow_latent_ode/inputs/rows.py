"""Padded batches of scaled rows, and their pooling into bins of equal duration."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from segflow import FloatArray, IntArray, Trajectory
from segflow.variational import Windows
from segflow_latent_ode.config import HORIZON, REACH, Architecture, Scaling
from segflow_latent_ode.inputs.forcing import NO_FORCING, Forcing
from segflow_latent_ode.inputs.scaling import relative_slope, slope_at_zero, to_model

# Shifts the bins' edges. Rows on a regular grid would sit exactly on them, where rounding decides.
EDGE_OFFSET = 0.0137
# Scaled values are clipped here, far past any fit, so that their squares fit in float32.
LARGEST = 1e6


@dataclass(frozen=True)
class ScaledRows:
    """B segments of up to R rows in C channels.

    Attributes:
        positions: (B, R) Time since the origin, in grid steps.
        values: (B, R, C) Scaled values; 0 where missing.
        seen: (B, R, C) 1 where there is a value, else 0.
        slopes: (B, R, C) From `relative_slope`.
        lengths: (B,) Rows before the padding.
        forcing: The known inputs, from `Forcing.around` the origins.
    """

    positions: Tensor
    values: Tensor
    seen: Tensor
    slopes: Tensor
    lengths: Tensor
    forcing: Tensor

    def select(self, segments: Tensor) -> "ScaledRows":
        return ScaledRows(*(tensor[segments] for tensor in vars(self).values()))


@dataclass(frozen=True)
class ScaledSeries:
    """A trajectory in the model's units, kept in float64 until windows are cut from it."""

    positions: FloatArray
    values: FloatArray
    slopes: FloatArray
    limit: float
    forcing: Forcing = NO_FORCING

    @classmethod
    def of(cls, trajectory: Trajectory, scaling: Scaling, steps: int) -> "ScaledSeries":
        positions = (trajectory.times - trajectory.times[0]) * (steps / scaling.time_scale)
        values = np.clip(to_model(scaling, trajectory.values), -LARGEST, LARGEST)
        forcing = Forcing.of(trajectory.schedule, trajectory.times[0], scaling, steps)
        slopes = relative_slope(scaling, trajectory.values)
        return cls(positions, values, slopes, REACH * steps, forcing)

    def log_jacobian(self, scaling: Scaling) -> FloatArray:
        """Cumulative, from 0: what turns a density of scaled rows into one of the user's."""
        terms = np.where(np.isnan(self.values), 0.0, np.log(self.slopes * slope_at_zero(scaling)))
        return np.append(0.0, terms.sum(axis=1).cumsum())

    def ends_within(self, steps: float, min_size: int) -> IntArray:
        """For each start, the end of a segment that lasts this many grid steps."""
        rows = len(self.positions)
        ends = np.searchsorted(self.positions, self.positions + steps)
        # However far apart the rows lie, some split must stay possible.
        return np.minimum(np.maximum(ends, np.arange(rows) + 2 * min_size), rows)

    def cut(
        self, windows: Windows, device: torch.device, origins: FloatArray | None = None
    ) -> ScaledRows:
        """`origins` are positions to use in place of those of the windows' origin rows."""
        origins = self.positions[windows.origins] if origins is None else origins
        positions = self.positions[windows.rows] - origins[:, None]
        values = self.values[windows.rows]
        seen = ~np.isnan(values) & windows.real[:, :, None]
        positions = np.clip(positions, -self.limit, self.limit)
        arrays = (positions, np.where(seen, values, 0.0), seen, self.slopes[windows.rows])
        tensors = [torch.from_numpy(array.astype(np.float32)).to(device) for array in arrays]
        tensors.append(torch.from_numpy(windows.lengths).to(device))
        # One step more, since a position may round up in float32.
        forcing = self.forcing.around(origins, np.abs(positions).max() + 1)
        tensors.append(torch.from_numpy(forcing.astype(np.float32)).to(device))
        return ScaledRows(*tensors)

    def pooled(self, architecture: Architecture) -> tuple[np.ndarray, "ScaledSeries"]:
        """The first row of each bin that has any, and the series of the bins' means."""
        bins = np.floor(self.positions / architecture.bin_steps + EDGE_OFFSET)
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        counts = np.diff(firsts, append=len(bins))
        seen = np.add.reduceat(~np.isnan(self.values), firsts, dtype=float)
        return firsts, ScaledSeries(
            np.add.reduceat(self.positions, firsts) / counts,
            np.add.reduceat(np.nan_to_num(self.values), firsts) / np.where(seen > 0, seen, np.nan),
            np.add.reduceat(self.slopes, firsts) / counts[:, None],
            self.limit,
            self.forcing,
        )


def pool(
    rows: ScaledRows, architecture: Architecture, offsets: Tensor | float = EDGE_OFFSET
) -> ScaledRows:
    """Each segment's bins up to the horizon, as rows of means. Empty bins are left out."""
    bin_steps = architecture.bin_steps
    bins = min(math.ceil(HORIZON * architecture.bins), int(rows.positions.max() / bin_steps) + 2)
    segments, length, channels = rows.values.shape
    numbers = (rows.positions / bin_steps + offsets).floor()
    slots = (numbers.diff(dim=1, prepend=numbers[:, :1]) > 0).cumsum(1).clamp(max=bins - 1)
    real = torch.arange(length, device=numbers.device) < rows.lengths[:, None]
    weight = (real & (numbers < bins))[:, :, None].to(numbers.dtype)
    columns = [weight, rows.positions[:, :, None], rows.values, rows.seen, rows.slopes]
    terms = torch.cat(columns, dim=2) * weight
    # Each way of summing is deterministic on only one kind of device, and runs must reproduce.
    add_up = _scattered_sums if terms.device.type == "cpu" else _indexed_sums
    sums = add_up(terms.new_zeros(segments, bins, terms.shape[2]), slots, terms)
    counts, positions, values, seen, slopes = sums.split([1, 1, *[channels] * 3], dim=2)
    return ScaledRows(
        (positions / counts.clamp(min=1))[:, :, 0].cummax(1).values,
        values / seen.clamp(min=1),
        seen.clamp(max=1),
        slopes / counts.clamp(min=1),
        (counts[:, :, 0] > 0).sum(1),
        rows.forcing,
    )


def _scattered_sums(sums: Tensor, slots: Tensor, terms: Tensor) -> Tensor:
    return sums.scatter_add_(1, slots[:, :, None].expand_as(terms), terms)


def _indexed_sums(sums: Tensor, slots: Tensor, terms: Tensor) -> Tensor:
    segments = torch.arange(len(slots), device=slots.device)[:, None]
    return sums.index_put_((segments, slots), terms, accumulate=True)
