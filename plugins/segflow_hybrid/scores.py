"""The scores that a searcher gets: the learned split, with each change's own gain.

Modes are shared and the state is continuous, so evidence does not add over segments. A segment
therefore scores its rows' likelihood along the learned path, less the gain of each change it spans.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import expit

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_hybrid.learning import Learned
from segflow_hybrid.report import words
from segflow_hybrid.report.diagnostics import diagnose
from segflow_hybrid.report.predictive import Reconstruction, SegmentFit
from segflow_hybrid.search.profiles import ChangeProfiles

# In nats: what a cut loses where the system has no change, so that a penalty of 0 adds none.
IDLE_CUT = 1.0
# An even grid lets a searcher that must make more cuts make them.
GRID_BOUNDARIES = 32
# An outlier may be at any row, and anywhere within this many of its channel's deviations.
OUTLIER_SPREADS = 10.0


def default_penalty(trajectory: Trajectory) -> float:
    return float(np.log(len(trajectory)))


class HybridScores(segflow.Scores):
    """`model` is what was learned from the trajectory, or None if the system was given."""

    def __init__(
        self, trajectory: Trajectory, learned: Learned, model: segflow.BaseModel | None, seed: int
    ) -> None:
        self._trajectory, self._learned, self._model, self._seed = trajectory, learned, model, seed
        split, traces = learned.fit.split, learned.fit.design.traces
        # A break in the recording is a change only if the mode is another after it.
        is_change = ~traces.is_first[split.edges[1:-1]] | (np.diff(split.modes) != 0)
        self._segments = 1 + np.flatnonzero(is_change)
        self._changes, self._profiles = split.edges[self._segments], ChangeProfiles(learned.fit)
        self._totals = np.interp(np.arange(len(traces) + 1), split.edges, self._profiles.totals)
        gains = default_penalty(trajectory) + self._profiles.log_odds(self._segments)
        self._gains = np.append(0.0, gains.cumsum())
        if learned.log_posterior is not None:
            # Spread over the rows, so that the best split's total compares with other models'.
            set_aside = np.isnan(traces.values) & ~np.isnan(trajectory.values)
            outliers = np.log(len(traces) * OUTLIER_SPREADS * traces.spread) @ set_aside.sum(axis=0)
            total = learned.log_posterior - outliers + default_penalty(trajectory) * len(gains)
            self._totals += np.linspace(0, total - self._totals[-1], len(traces) + 1)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        spanned = self._gains[np.searchsorted(self._changes, ends)]
        spanned = spanned - self._gains[np.searchsorted(self._changes, starts, side="right")]
        is_idle = (starts > 0) & ~np.isin(starts, self._changes)
        return self._totals[ends] - self._totals[starts] - spanned - IDLE_CUT * is_idle

    def screen(self) -> segflow.Screening:
        grid = np.linspace(0, len(self._trajectory), GRID_BOUNDARIES + 1).astype(np.int64)
        return segflow.Screening(np.union1d(grid, self._changes), self, margin=0.0)

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        return self._changes

    def cut_profiles(
        self, boundaries: IntArray, min_size: int
    ) -> list[tuple[IntArray, FloatArray]]:
        profiles = []
        for before, row, after in zip(boundaries, boundaries[1:], boundaries[2:], strict=False):
            segment = self._starting_at(row)
            rows, totals = (
                self._profiles.by_row(segment) if segment else (np.array([row]), np.zeros(1))
            )
            is_inside = (rows > before) & (rows < after)
            profiles.append((rows[is_inside], totals[is_inside]))
        return profiles

    def modes(self, starts: IntArray, ends: IntArray) -> list[int]:
        split = self._learned.fit.split
        by_row = np.repeat(split.modes, np.diff(split.edges))
        return [int(np.bincount(by_row[a:b]).argmax()) for a, b in zip(starts, ends, strict=True)]

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit]:
        whole = Reconstruction(
            self._learned.automaton, self._learned.path, self._trajectory, self._seed
        )
        pairs = zip(self.modes(starts, ends), map(self._last_own_row, starts, ends), strict=True)
        return [SegmentFit(whole, mode, row, self._misfits) for mode, row in pairs]

    def explain(self, starts: IntArray, ends: IntArray) -> segflow.Explanation:
        learned, modes = self._learned, self.modes(starts, ends)
        segments = [self._starting_at(row) for row in starts[1:]]
        changes = [
            words.change(learned.automaton, learned.path, x) if x else "nothing" for x in segments
        ]
        # A jump stays a change under the rival with one mode, and a switch alone does not.
        has_jump = learned.path.layout.jumps[segments].any(axis=1)
        return segflow.Explanation(
            words.description(learned.automaton, is_new=self._model is not None),
            changes,
            learned.fit.design.traces.outliers,
            np.where(has_jump, 1.0, expit(abs(learned.switch_odds))),
            labels=[] if self._model else [f"mode {mode}" for mode in modes],
        )

    def learned_model(self) -> segflow.BaseModel | None:
        return self._model

    def _last_own_row(self, start: int, end: int) -> int:
        """An end that the user chose may stand for a learned change a few rows before it."""
        edges = [start, *self._changes[(self._changes > start) & (self._changes <= end)]]
        is_late = len(edges) > 1 and end - edges[-1] < edges[-1] - edges[-2]
        return int(edges[-1] if is_late else end) - 1

    def _starting_at(self, row: int) -> int:
        """The learned segment that a change at this row starts, or 0."""
        return int(self._segments[self._changes == row].sum())

    @cached_property
    def _misfits(self) -> list[str]:
        return diagnose(self._learned, is_new=self._model is not None)
