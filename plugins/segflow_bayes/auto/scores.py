"""The scores that the caller's searcher gets, from each channel's selected model."""

from collections.abc import Sequence

import numpy as np

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.multivariate.assembly import assemble_components, is_near_unit_root
from segflow_bayes.auto.multivariate.sparse_changes import SparseScore
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.overrides import penalty_factor
from segflow_bayes.auto.priors import change_penalty, with_gaps
from segflow_bayes.auto.report.diagnostics import diagnose
from segflow_bayes.auto.report.explanation import explain
from segflow_bayes.auto.report.fits import Reconstruction
from segflow_bayes.auto.search import (
    MIN_SIZE,
    NARROWEST,
    PRUNING,
    best_subset,
    candidates,
    relocate_cuts,
)
from segflow_bayes.auto.selection.channels import Variable

# Up to this many rows times score components, every segment is scored.
EXHAUSTIVE_VALUES = 150
# An even grid lets a searcher that must make cuts, or keep segments short, make them anywhere.
GRID_BOUNDARIES = 64
# The scan of all channels together is for changes too faint in any one, which need many rows.
HURRIED_NARROWEST = 16


class SelectedScorer(segflow.SegmentScorer):
    """For one trajectory."""

    accepts_missing = accepts_inputs = accepts_errors = accepts_trials = True
    min_size = MIN_SIZE
    pruning = PRUNING

    def __init__(self, scores: "SelectedScores") -> None:
        self.scores = scores

    def default_penalty(self, trajectory: Trajectory) -> float:
        return self.scores.penalty

    def prepare(self, trajectory: Trajectory) -> segflow.Scores:
        return self.scores


class SelectedScores(segflow.Scores):
    """`others` name the registered candidates that suit the trajectory too."""

    def __init__(
        self,
        trajectory: Trajectory,
        variables: list[Variable],
        options: Options,
        others: Sequence[str] = (),
    ) -> None:
        self.trajectory, self._rows, self._others = trajectory, len(trajectory), others
        self.variables = variables
        self._narrowest = HURRIED_NARROWEST if options.is_hurried else NARROWEST
        self._components = components = assemble_components(trajectory, self.variables, options)
        self._sparse = SparseScore(components.parts, self._rows)
        self._score = with_gaps(self._sparse, trajectory.times)
        changes = max((len(component.edges) - 2 for component in components.parts), default=0)
        mains = [variable.main for variable in self.variables]
        are_off = [x.residual_structure.is_notable or is_near_unit_root(x) for x in mains]
        own = float(change_penalty(self._rows, changes)) * penalty_factor(are_off)
        # Turns pay the penalty of `trend`, which scores them.
        self.penalty = float(np.log(self._rows)) if components.fallback else own

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._score(starts, ends)

    @property
    def is_fallback(self) -> bool:
        return bool(self._components.fallback)

    def changes(self) -> IntArray:
        """The best split among the components' own cuts."""
        return best_subset(self, np.r_[0, self._own_cuts, self._rows], self.penalty)[1:-1]

    @property
    def _own_cuts(self) -> IntArray:
        """The rows at which any score component alone would be cut."""
        cuts = [component.rows[component.edges[1:-1]] for component in self._components.parts]
        return np.unique(np.concatenate([np.empty(0, np.int64), *cuts]))

    def screen(self) -> segflow.Screening | None:
        if self._rows * len(self._components.parts) <= EXHAUSTIVE_VALUES:
            return None
        grid = np.linspace(0, self._rows, GRID_BOUNDARIES + 1).astype(np.int64)
        rows = [grid, self._own_cuts, candidates(self, self._rows, self.penalty, self._narrowest)]
        return segflow.Screening(np.unique(np.concatenate(rows)), self)

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        return relocate_cuts(self, boundaries, min_size)[1:-1]

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit]:
        boundaries = np.append(starts, ends[-1])
        found = (self.trajectory, self.variables, self._components.fallback, boundaries)
        return Reconstruction(*found).fits(diagnose(*found))

    def explain(self, starts: IntArray, ends: IntArray) -> segflow.Explanation:
        boundaries = np.append(starts, ends[-1])
        odds = self._sparse.odds(boundaries)
        return explain(
            self.trajectory, self.variables, self._components, boundaries, odds, self._others
        )
