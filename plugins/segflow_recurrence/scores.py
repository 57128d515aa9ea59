"""The recurrence model's scores for one trajectory."""

from collections.abc import Sequence

import numpy as np

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow.numerics import cut_gains
from segflow_recurrence.clustering import cluster_segments
from segflow_recurrence.diagnostics import diagnose
from segflow_recurrence.forecast.fit import AnalogueFit
from segflow_recurrence.pilot.search import CELLS
from segflow_recurrence.pilot.segmentation import PENALTY
from segflow_recurrence.pilot.weights import run_pilots
from segflow_recurrence.pooling.masked_changes import MaskedChanges
from segflow_recurrence.pooling.pooled import Pooled
from segflow_recurrence.preprocessing.channels import ResampledChannel

# The graphs are dependent, so their mean log ratio is scaled by this, not by their number. The
# penalty is scaled too, so this sets the width of credible intervals but not the best split.
INVERSE_TEMPERATURE = 4.0
# Bounds on how many rows a boundary may move per round of refinement: otherwise one grid cell.
MOVE_RADIUS = (32, 128)


class RecurrenceScores(segflow.Scores):
    def __init__(
        self, trajectory: Trajectory, channels: Sequence[ResampledChannel], seed: int
    ) -> None:
        self._trajectory, self._seed, self._rows = trajectory, seed, len(trajectory)
        self._weighted = run_pilots(channels, np.random.default_rng([seed, 1]))
        self._channels = [channel for channel in self._weighted if channel.share]
        self.move_radius = int(np.clip(self._rows // CELLS, *MOVE_RADIUS))
        self._moves: dict[tuple[int, ...], list[int]] = {}
        self._pooled = Pooled(self._channels, self._rows)
        self._masked = MaskedChanges(self._channels, self._pooled)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return INVERSE_TEMPERATURE * (self._pooled(starts, ends) + self._masked(starts, ends))

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit]:
        reasons = diagnose(self._weighted, self._trajectory, np.append(starts, ends[-1]))
        spans = map(slice, starts, ends)
        return [AnalogueFit(self._trajectory, *pair) for pair in zip(spans, reasons, strict=True)]

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int]:
        rng = np.random.default_rng([self._seed, 2])
        # A cut that the searcher was made to add may well lie inside one mode.
        gains = cut_gains(self, starts[:-1], starts[1:], ends[1:])
        is_change = gains > INVERSE_TEMPERATURE * PENALTY
        return cluster_segments(self._channels, np.append(starts, ends[-1]), is_change, rng)

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        """The default suggestions, cached, since most boundaries stay put between rounds."""
        rows = []
        for first in range(len(boundaries) - 2):
            triple = boundaries[first : first + 3]
            key = (min_size, *triple.tolist())
            if key not in self._moves:
                self._moves[key] = super().suggest(triple, min_size).tolist()
            rows += self._moves[key]
        return np.array(rows, dtype=np.int64)

    def screen(self) -> segflow.Screening:
        grid = np.linspace(0, self._rows, CELLS + 1)
        rows = [grid, *(x.pilot.candidates for x in self._channels)]
        rows.append(self._masked.boundaries)
        boundaries = np.unique(np.concatenate(rows).astype(np.int64))
        return segflow.Screening(boundaries, self, INVERSE_TEMPERATURE)
