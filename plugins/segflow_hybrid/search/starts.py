"""First guesses at the modes: optimal partitioning with new equations a segment, then clustering.

A low degree cuts a curved field into pieces, and a high one can hide a switch. So each, from the
constant up, is a start.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter

from segflow import FloatArray, IntArray
from segflow.numerics import agglomerate
from segflow_hybrid.data.design import Design
from segflow_hybrid.regression.evidence import COLLINEAR
from segflow_hybrid.regression.kalman import WHOLE
from segflow_hybrid.regression.segments import STATE, Noise, normal_equations
from segflow_hybrid.regression.windows import optimal_partition, summed_evidence, window_evidence
from segflow_hybrid.search.fitting import first_noise, rates_of

# Cuts are tried at this many places per time scale, but no closer than so many rows, and at least
# LEAST_CELLS in all.
CELLS_PER_SCALE, LEAST_CELL_ROWS, LEAST_CELLS = 3, 3, 30
# The longest window, in cells. A longer segment is cut, and its parts then share a mode.
MAX_CELLS = 48
# Cubes are left out if they bring the library past this many terms.
MAX_TERMS = 10
# A row is also tried if it moves by this many deviations more than the rows around it.
JUMP_DEVIATIONS = 5.0
# The first search allows this much more diffusion, since its cuts fall only on the grid.
SLACK = 4.0
# Segments clustered at a time, which keeps the work linear; and the most modes that a start has.
RUN, MAX_MODES = 120, 16


def cell_rows(design: Design) -> int:
    most = len(design.traces) / LEAST_CELLS
    return int(max(min(design.traces.scale_rows / CELLS_PER_SCALE, most), LEAST_CELL_ROWS))


class FirstSearch:
    """Every window between points of a grid, scored under each degree of the library."""

    def __init__(self, design: Design) -> None:
        self.design, first = design, first_noise(design)
        self.noise = Noise(first.variance, SLACK * first.diffusion)
        *lower, cubic = (np.isin(design.degrees, range(x + 1)).sum() for x in range(4))
        self._counts = np.unique(np.maximum([*lower, *[cubic] * int(cubic <= MAX_TERMS)], 1))
        self._grid = grid = _grid(design)
        ends = design.traces.edges[np.searchsorted(design.traces.edges, grid[:-1], side="right")]
        reaches = np.minimum(np.searchsorted(grid, ends) - np.arange(len(ends)), MAX_CELLS)
        self._precision = design.precision + 100 * COLLINEAR * np.diag(design.precision.diagonal())
        self._table = window_evidence(
            design.rows, self.noise, self._precision, self._counts, grid, reaches
        )

    def channel_evidence(self) -> FloatArray:
        """Per channel, of its best split on its own under any library."""
        return np.max([[self._split(x)[0] for x in own] for own in self._table], axis=0)

    def starts(self) -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
        """Per library: edges, each segment's mode, and the modes' coefficients."""
        for count, table in zip(self._counts, self._table, strict=True):
            edges = self._split(table.sum(axis=0))[1]
            yield edges, *self._modes(edges, count)

    def fewest_modes(self) -> int:
        """Those of the start with the largest library."""
        edges = self._split(self._table[-1].sum(axis=0))[1]
        return len(self._modes(edges, self._counts[-1])[1])

    def _split(self, table: FloatArray) -> tuple[float, IntArray]:
        penalty = float(np.log(len(self._grid)))
        total, places = optimal_partition(table, penalty)
        return total, self._grid[places]

    def _modes(self, edges: IntArray, count: int) -> tuple[IntArray, FloatArray]:
        design, segments = self.design, len(edges) - 1
        channels, terms = len(design.rows.orders), len(design.library)
        rates, modes = rates_of(design, np.zeros((1, channels, terms))), np.zeros(segments, int)
        jumps, states = np.full((segments, channels), WHOLE), np.zeros((segments, channels, STATE))
        split, unweighted = (edges, modes, jumps), np.zeros((1, channels, 0))
        grams = normal_equations(design.rows, rates, self.noise, *split, states, unweighted)[0]
        columns, precision = np.r_[:count, terms], self._precision[:count, :count].copy()
        grams = np.ascontiguousarray(grams[:, :, columns][:, :, :, columns])
        firsts = range(0, segments, RUN)
        modes = np.concatenate([x + _cluster(grams[x : x + RUN], precision) for x in firsts])
        modes = np.unique(modes, return_inverse=True)[1]
        grams = np.stack([grams[modes == mode].sum(axis=0) for mode in range(modes.max() + 1)])
        solved = np.linalg.solve(grams[..., :-1, :-1] + precision, grams[..., :-1, -1:])[..., 0]
        return modes, np.pad(solved, [(0, 0), (0, 0), (0, terms - count)])


def _cluster(grams: FloatArray, precision: FloatArray) -> IntArray:
    """Bayesian agglomerative clustering: merge while sharing the equations raises the evidence."""
    grams = grams.copy()
    alone = summed_evidence(0 * grams[0], grams, precision)

    def gains(item: int) -> FloatArray:
        return summed_evidence(grams[item], grams, precision) - alone[item] - alone

    def merge(kept: int, absorbed: int) -> FloatArray:
        grams[kept] += grams[absorbed]
        alone[kept] = summed_evidence(0 * grams[0], grams[kept : kept + 1], precision)[0]
        return gains(kept)

    return agglomerate(np.array([gains(item) for item in range(len(grams))]), merge)


def _grid(design: Design) -> IntArray:
    traces = design.traces
    moves = np.diff(traces.filled, axis=0, prepend=traces.filled[:1])
    gaps = np.maximum(traces.gaps, 1e-9 * traces.gap)[:, None]
    surprises = np.abs(moves - gaps * median_filter(moves / gaps, (5, 1)))
    usual = np.maximum(np.quantile(surprises, 0.75, axis=0), 2**0.5 * traces.noise)
    jumps = np.flatnonzero((surprises > JUMP_DEVIATIONS * usual).any(axis=1))
    return np.unique(np.r_[np.arange(0, len(traces), cell_rows(design)), jumps, traces.edges])
