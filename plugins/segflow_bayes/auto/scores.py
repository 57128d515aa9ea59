"""The scores of a series that is read channel by channel."""

from collections.abc import Sequence

import numpy as np

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.multivariate.assembly import build_strands, is_adrift
from segflow_bayes.auto.multivariate.sparse_changes import SparseScore
from segflow_bayes.auto.options import Settings
from segflow_bayes.auto.report.diagnostics import doubts
from segflow_bayes.auto.report.explanation import explain
from segflow_bayes.auto.report.fits import Reconstruction
from segflow_bayes.auto.search import (
    MIN_SIZE,
    PRUNING,
    best_among,
    candidates,
    change_price,
    move_home,
    with_gaps,
)
from segflow_bayes.auto.selection.channels import read_variables

# Up to this many rows times strands, every segment is scored.
EXHAUSTIVE_VALUES = 150
# An even grid lets a searcher that must make cuts, or keep segments short, make them anywhere.
GRID_BOUNDARIES = 64
# Readings that drift or fail their checks overstate their evidence. A change then pays this many
# times over.
MISFIT_PRICES = 2.0


class ReadScorer(segflow.SegmentScorer):
    """For one trajectory."""

    accepts_missing = True
    min_size = MIN_SIZE
    pruning = PRUNING

    def __init__(self, trajectory: Trajectory, settings: Settings) -> None:
        self.scores = ReadScores(trajectory, settings)

    def default_penalty(self, trajectory: Trajectory) -> float:
        return self.scores.price

    def prepare(self, trajectory: Trajectory) -> segflow.Scores:
        return self.scores


class ReadScores(segflow.Scores):
    def __init__(self, trajectory: Trajectory, settings: Settings) -> None:
        self.trajectory, self._rows = trajectory, len(trajectory)
        self.variables = read_variables(trajectory, settings)
        self._strands = strands = build_strands(trajectory, self.variables, settings)
        self._sparse = SparseScore(strands.every, self._rows)
        self._score = with_gaps(self._sparse, trajectory.times)
        changes = max((len(strand.edges) - 2 for strand in strands.every), default=0)
        self.price = float(change_price(self._rows, 0 if strands.turning else changes))
        parts = [variable.main for variable in self.variables]
        if not strands.turning and all(x.leftover.is_notable or is_adrift(x) for x in parts):
            self.price *= MISFIT_PRICES

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._score(starts, ends)

    @property
    def is_turning(self) -> bool:
        return bool(self._strands.turning)

    def changes(self) -> IntArray:
        """Among the strands' own cuts."""
        return best_among(self, np.r_[0, self._own_cuts, self._rows], self.price)[1:-1]

    @property
    def _own_cuts(self) -> IntArray:
        """The rows at which any strand alone would be cut."""
        cuts = [strand.rows[strand.edges[1:-1]] for strand in self._strands.every]
        return np.unique(np.concatenate([np.empty(0, np.int64), *cuts]))

    def screen(self) -> segflow.Screening | None:
        if self._rows * len(self._strands.every) <= EXHAUSTIVE_VALUES:
            return None
        grid = np.linspace(0, self._rows, GRID_BOUNDARIES + 1).astype(np.int64)
        rows = [grid, self._own_cuts, candidates(self, self._rows, self.price)]
        return segflow.Screening(np.unique(np.concatenate(rows)), self)

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        return move_home(self, boundaries, min_size)[1:-1]

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit]:
        boundaries = np.append(starts, ends[-1])
        misfits = doubts(self.trajectory, self.variables, self._strands.turning, boundaries)
        whole = Reconstruction(self.trajectory, self.variables, self._strands.turning, boundaries)
        return whole.fits(misfits)

    def explain(self, starts: IntArray, ends: IntArray) -> segflow.Explanation:
        boundaries = np.append(starts, ends[-1])
        odds = self._sparse.odds(boundaries)
        return explain(self.trajectory, self.variables, self._strands, boundaries, odds)
