"""The nodes and overlapping windows of multiple shooting, for a segment too long for one solve."""

from typing import NamedTuple

import numpy as np

from segflow import IntArray
from segflow_latent_ode.inputs.rows import ScaledSeries

# In time scales. A window spans two spacings, so it is as long as the pieces that training saw.
NODE_SPACING = 0.5
# In time scales. A longer interval between rows is a gap, which the encoder cannot bridge.
GAP = 0.2


class ShootingWindows(NamedTuple):
    """Each is solved from its start, and scores the rows from `leads` on, given those before."""

    starts: IntArray
    leads: IntArray
    ends: IntArray


class ShootingNodes:
    """Evenly spaced rows at which all long segments restart, so that they share their windows.

    Inner window j runs from node j - 1 to node j + 1. A segment's first and last are its own.

    Args:
        series: The rows.
        steps: Grid steps per time scale.
        horizon_ends: For each start, the furthest end of one solve.
        min_size: The fewest rows between two nodes.
    """

    def __init__(
        self, series: ScaledSeries, steps: int, horizon_ends: IntArray, min_size: int
    ) -> None:
        size = len(series.positions)
        nexts = np.searchsorted(series.positions, series.positions + NODE_SPACING * steps)
        # A node moves on to just after a nearby gap: a window with only a few rows before the gap
        # could not be fitted across it.
        gaps = 1 + np.flatnonzero(np.diff(series.positions) > GAP * steps)
        resumes = np.append(gaps, size + 1)[np.searchsorted(gaps, nexts)]
        nexts = np.where(resumes <= np.append(nexts, size)[nexts], resumes, nexts)
        rows = [0]
        while rows[-1] < size:
            rows.append(min(max(int(nexts[rows[-1]]), rows[-1] + min_size), size))
        self.rows, self._horizon_ends = np.array(rows), horizon_ends

    def first_ends(self, starts: IntArray, ends: IntArray) -> IntArray:
        """Where each segment's first window ends: its own end, if one solve covers it."""
        is_short = ends <= self._horizon_ends[starts]
        if is_short.all():
            return ends
        return np.where(is_short, ends, np.minimum(self.rows[self._first_nodes(starts)], ends))

    def last_starts(self, starts: IntArray, ends: IntArray) -> IntArray:
        is_long = self.first_ends(starts, ends) < ends
        if not is_long.any():
            return starts
        return np.where(is_long, self.rows[self.inner_range(starts, ends)[1] - 1], starts)

    def inner_range(self, starts: IntArray, ends: IntArray) -> tuple[IntArray, IntArray]:
        """The half-open range of long segments' inner windows."""
        firsts = self._first_nodes(starts)
        # The last window is as long as the horizon allows, since extrapolation rests on it.
        reaching = np.searchsorted(self._horizon_ends[self.rows[:-1]], ends)
        before_end = np.searchsorted(self.rows, ends) - 1
        return firsts, np.maximum(firsts, np.minimum(reaching + 1, before_end))

    def inner(self, numbers: IntArray) -> ShootingWindows:
        return ShootingWindows(self.rows[numbers - 1], self.rows[numbers], self.rows[numbers + 1])

    def covering(self, start: int, end: int) -> ShootingWindows:
        """One segment's windows, in order."""
        starts, ends = np.array([start]), np.array([end])
        if self.first_ends(starts, ends)[0] == end:
            return ShootingWindows(starts, starts, ends)
        (low,), (high,) = self.inner_range(starts, ends)
        leads = self.rows[low : high + 1]
        starts = np.append(start, self.rows[low - 1 : high])
        return ShootingWindows(starts, np.append(start, leads), np.append(leads, end))

    def _first_nodes(self, starts: IntArray) -> IntArray:
        """The last node within the horizon, but not the first: the next window starts one back."""
        within = np.searchsorted(self.rows, self._horizon_ends[starts], side="right") - 1
        second = np.searchsorted(self.rows, starts) + 1
        return np.minimum(np.maximum(within, second), len(self.rows) - 1)
