"""Screening: from each start on a grid, a few encodings score every end by a running sum."""

import numpy as np
import torch

from segflow.common.arrays import FloatArray, IntArray
from segflow.variational.inference.screening import StartTable, as_array
from segflow.variational.neural.batches import HORIZON
from segflow.variational.neural.series import Series
from segflow.variational.numerics.runtime import unchecked_float64
from segflow.variational.numerics.windows import Windows

# Starts per horizon.
CELLS = 40
# The guide's curves are rough, and a cell may straddle a change, so the noise has heavy tails.
NOISE_DOF = 4.0
# Screening takes a cell for at most so many independent rows: its errors are the curve's.
ROWS_PER_CELL = 3


class Screen:
    """`encodings` are made from each start, to ends spread evenly up to the horizon."""

    def __init__(self, series: Series, encodings: int, memory_mb: float) -> None:
        self._series, self._encodings = series, encodings
        firsts = np.flatnonzero(np.diff(series.times // (HORIZON / CELLS), prepend=-1))
        # Every start can reach a later boundary, however far apart the rows lie.
        self.boundaries = np.append(firsts, len(series.times))
        self._last = np.searchsorted(self.boundaries, series.horizon_ends)
        self.horizon_ends = self.boundaries[self._last]
        counts = np.diff(self.boundaries)
        self._weights = np.repeat(np.minimum(ROWS_PER_CELL / counts, 1.0), counts)
        longest = (self.horizon_ends[firsts] - firsts).max()
        block = int(memory_mb * 2**20 / (series.bytes_per_row * longest * encodings))
        self._table = StartTable(self._score_starts, len(firsts), block)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._table(*(np.searchsorted(self.boundaries, rows) for rows in (starts, ends)))

    @unchecked_float64()
    def _score_starts(self, cells: IntArray) -> FloatArray:
        series, starts = self._series, self.boundaries[cells]
        lasts, shares = self._last[starts], np.arange(1, self._encodings + 1) / self._encodings
        ends = self.boundaries[
            cells[:, None] + np.ceil(np.outer(lasts - cells, shares)).astype(int)
        ]
        encoded = series.encode(Windows.forwards(starts.repeat(len(shares)), ends.ravel()))
        means, deviations = (x.unflatten(0, ends.shape) for x in encoded[:2])
        windows = Windows.forwards(starts, self.boundaries[lasts])
        target = series.target(windows)
        curves, batch = target.moments(means)[0], target.batch
        noise = torch.distributions.StudentT(
            NOISE_DOF, curves, curves.new_tensor(series.trained.rough_noise)
        )
        terms = (noise.log_prob(batch.values[:, None]) * batch.seen[:, None]).sum(-1)
        totals = (terms * terms.new_tensor(self._weights[windows.rows])[:, None]).cumsum(-1)
        # Laplace's approximation, with the guide's Gaussian for the peak's.
        occam = target.log_prior(means) + (deviations * (2 * torch.pi) ** 0.5).log().sum(-1)
        best = as_array((totals + occam[..., None]).nan_to_num(-torch.inf).amax(1))
        ahead = Windows.forwards(cells + 1, lasts + 1)
        rows = self.boundaries[ahead.rows] - starts[:, None] - 1
        return np.where(ahead.real, np.take_along_axis(best, rows, 1), -np.inf)
