"""The regression design of some traces: a library evaluated at the measured states.

Values are standardised, and time is in units of the traces' time scale, so rates are of order 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from segflow import FloatArray, IntArray
from segflow_hybrid.data.traces import Traces
from segflow_hybrid.terms.expressions import evaluate
from segflow_hybrid.terms.library import REMAINDER_PENALTY, Candidate

# The trapezoid rule errs by about this times (speed × gap)³: 0.04 for a sine, and more for a spike.
QUADRATURE_ERROR = 0.15
# The speed is a median over this many gaps, so that a jump does not excuse itself.
SPEED_GAPS = 5
# Zellner's g-prior: each term adds a rate with about this root mean square over all the rows.
RATE_SCALE = 2.0
# In deviations of a variable: about its noise, so that the slope of a kinked term is averaged.
DIFF_STEP = 0.01


class Rows(NamedTuple):
    """What the compiled filters read.

    Attributes:
        gaps: (N,) Before each row.
        values: (N, C)
        orders: (C,) Of each channel's equation: 1, or 2 if its velocity is a hidden state.
        errors: (N, C) The variance that quadrature and interpolation add over each gap.
        before: (N, T) The terms at the start of each gap; `after` has them at its end.
    """

    gaps: FloatArray
    is_first: np.ndarray
    values: FloatArray
    orders: IntArray
    errors: FloatArray
    before: FloatArray
    after: FloatArray


@dataclass(frozen=True)
class Design:
    """A library on some traces.

    Attributes:
        sizes: The terms' root mean squares, by which the columns of `rows` were divided.
        points: (N, V) The variables at each row, in the user's units.
    """

    traces: Traces
    library: list[Candidate]
    rows: Rows
    sizes: FloatArray
    points: FloatArray
    remainder_penalty: float = REMAINDER_PENALTY

    @classmethod
    def of(cls, traces: Traces, orders: IntArray, library: Sequence[Candidate]) -> "Design":
        """Terms that are zero throughout, or undefined at some row, are left out."""
        after = variables(traces, orders)
        before, states = after.copy(), int(orders.sum())
        before[1:, :states] = after[:-1, :states]
        table = _table(library, np.concatenate([before, after]))
        with np.errstate(over="ignore"):
            sizes = np.sqrt(np.square(table).mean(axis=0))
        kept = np.flatnonzero(np.isfinite(sizes) & (sizes > 0)).tolist()
        table = np.ascontiguousarray(table[:, kept] / sizes[kept])
        values = (traces.values - traces.filled.mean(axis=0)) / traces.spread
        gaps, errors = traces.gaps / traces.time_scale, _errors(traces, orders)
        rows = Rows(gaps, traces.is_first, values, orders, errors, *np.split(table, 2))
        return cls(traces, [library[x] for x in kept], rows, sizes[kept], after)

    @cached_property
    def precision(self) -> FloatArray:
        """Of the coefficients' prior. It is wider where spikes raise the mean square speed."""
        traces, rows = self.traces, self.rows
        speeds = np.sqrt(np.square(traces.velocities / traces.spread).mean(axis=0))
        scale = RATE_SCALE * max(speeds.max() * traces.time_scale, 1.0) ** rows.orders.max()
        return (rows.before.T @ rows.before + rows.after.T @ rows.after) / (
            2 * len(traces) * scale**2
        )

    @cached_property
    def penalties(self) -> FloatArray:
        return np.array([x.penalty for x in self.library])

    @cached_property
    def spread(self) -> FloatArray:
        """Of each variable."""
        return np.where(self.points.std(axis=0) > 0, self.points.std(axis=0), 1.0)

    @cached_property
    def slopes(self) -> list[tuple[FloatArray, FloatArray]]:
        """Per state, in its deviations: the terms' slopes in it times each gap, and its noise."""
        traces, rows, found = self.traces, self.rows, []
        noises = [*traces.noise[:, None], *traces.velocity_errors.T[rows.orders == 2]]
        for step, noise, spread in zip(np.diag(self.spread), noises, self.spread, strict=False):
            moved = _table(self.library, self.points + DIFF_STEP * step) / self.sizes
            shifts = np.nan_to_num(moved - rows.after, posinf=0.0, neginf=0.0)
            found.append((shifts * rows.gaps[:, None] / DIFF_STEP, noise[:, None] / spread))
        return found

    @cached_property
    def plain_terms(self) -> int:
        """How many come before those of the smooth remainder."""
        return sum(x.block < 0 for x in self.library)

    @cached_property
    def blocks(self) -> list[slice]:
        """The columns of each smooth remainder."""
        numbers = np.array([x.block for x in self.library])
        return [
            slice(*np.searchsorted(numbers, [x, x + 1])) for x in np.unique(numbers[numbers >= 0])
        ]

    @cached_property
    def ridges(self) -> FloatArray:
        """Each term's prior precision as part of a remainder, whose bumps add up to one term."""
        ridges = self.precision.diagonal().copy()
        for block in self.blocks:
            ridges[block] *= np.square(self.sizes[block]).sum() / np.square(self.sizes[block])
        return ridges

    @cached_property
    def degrees(self) -> IntArray:
        return np.array([x.degree for x in self.library])

    @property
    def units(self) -> FloatArray:
        """(C, T) A standardised coefficient of 1, in the user's units."""
        rates = self.traces.spread / self.traces.time_scale**self.rows.orders
        return rates[:, None] / self.sizes


def variables(traces: Traces, orders: IntArray) -> FloatArray:
    """The channels, then the velocities of those of order 2, then the inputs."""
    return np.hstack([traces.filled, traces.velocities[:, orders == 2], traces.inputs])


def _table(library: Sequence[Candidate], points: FloatArray) -> FloatArray:
    return np.stack([evaluate(x.term, points) for x in library], axis=1)


def _errors(traces: Traces, orders: IntArray) -> FloatArray:
    gaps, values = traces.gaps / traces.time_scale, traces.filled / traces.spread
    moves = np.abs(np.diff(values, axis=0, prepend=values[:1])).max(axis=1)
    # Noise is no speed, and across a short gap it would be a great one.
    moves = np.maximum(moves - 2 * (traces.noise / traces.spread).max(), 0.0)
    speeds = np.maximum(median_filter(moves / np.maximum(gaps, 1e-9), SPEED_GAPS), 1.0)
    speeds = np.minimum(speeds, 10 * traces.scale_rows)
    errors = np.square(QUADRATURE_ERROR * (speeds * gaps) ** 3)
    clock = gaps.cumsum()
    for is_missing in np.isnan(traces.values).T:
        seen = np.r_[clock[0] - 1, clock[~is_missing], clock[-1] + 1]
        later = np.cumsum(~is_missing)[is_missing] + 1
        since, until = clock[is_missing] - seen[later - 1], seen[later] - clock[is_missing]
        # A straight line misses a curve by this much, for as long as the values are missing.
        miss = np.minimum(since * until / 2, 1.0)
        errors[is_missing] += miss**2 * gaps[is_missing] * np.minimum(since + until, 1.0)
    return np.minimum(errors, 1.0)[:, None] * np.where(orders == 2, speeds[:, None] ** 2, 1.0)
