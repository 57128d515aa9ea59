"""An untrained model's scorer, with another penalty and without its small changes."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import segflow
from segflow import FloatArray, IntArray, Trajectory

COPIED = ("accepts_missing", "accepts_inputs", "accepts_errors", "accepts_trials", "reads_calendar")
COPIED_SEARCH = ("is_evidence", "is_tempered", "min_size", "pruning")


@dataclass(frozen=True)
class Setting:
    """`factor` multiplies the base model's own penalty. `min_change` is in noise deviations."""

    base: str
    factor: float = 1.0
    min_change: float = 0.0

    def __str__(self) -> str:
        least = f", and min_change {self.min_change:g}sd" if self.min_change else ""
        return f"{self.base!r} with {self.factor:g} times its penalty{least}"


class TunedScorer(segflow.SegmentScorer):
    """With `prepared` scores it is for their trajectory alone, and does not prepare it again."""

    def __init__(
        self, own: segflow.SegmentScorer, setting: Setting, prepared: segflow.Scores | None = None
    ) -> None:
        self._own, self._setting, self._prepared = own, setting, prepared
        for name in COPIED + COPIED_SEARCH:
            setattr(self, name, getattr(own, name))

    def with_runtime(self, seed: int, device: str) -> "TunedScorer":
        return TunedScorer(self._own.with_runtime(seed, device), self._setting, self._prepared)

    def for_trajectory(self, trajectory: Trajectory) -> "TunedScorer":
        if self._prepared is not None:
            return self
        own = self._own.for_trajectory(trajectory)
        prepared = own.prepare(trajectory)
        assert isinstance(prepared, segflow.Scores), "every base model gives those"
        return TunedScorer(own, self._setting, prepared)

    def default_penalty(self, trajectory: Trajectory) -> float:
        return self._setting.factor * self._own.default_penalty(trajectory)

    def prepare(self, trajectory: Trajectory) -> segflow.Scores:
        if self._prepared is None:
            return self.for_trajectory(trajectory).prepare(trajectory)
        return _Scores(self._prepared, self._setting, self, trajectory)

    def changes(self, trajectory: Trajectory, setting: Setting, **options: Any) -> list[int]:
        """What `segment` finds under a setting of the same base model."""
        scorer = TunedScorer(self._own, setting, self._prepared)
        with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
            return segflow.segment(trajectory, scorer=scorer, **options).changepoints


@dataclass(frozen=True, eq=False)
class _Scores(segflow.Scores):
    """`kept` are the boundaries that `min_change` left. The search then chooses among those."""

    own: segflow.Scores
    setting: Setting
    scorer: TunedScorer
    trajectory: Trajectory
    kept: IntArray | None = None

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self.own(starts, ends)

    def as_additive(self, context: segflow.SearchContext) -> segflow.Scores:
        kept = self._without_small_changes(context) if self.setting.min_change else None
        # The caller's limits come first, such as a number of changes.
        if kept is None or not context.allows(kept):
            return replace(self, own=self.own.as_additive(context))
        settled = replace(context, search=lambda _: kept, allows=lambda x: np.array_equal(x, kept))
        return replace(self, own=self.own.as_additive(settled), kept=kept)

    def _without_small_changes(self, context: segflow.SearchContext) -> IntArray:
        changes = self.scorer.changes(
            self.trajectory,
            Setting(self.setting.base),
            min_change=f"{self.setting.min_change}sd",
            penalty=context.penalty,
            min_size=context.min_size,
            known_changes=self.trajectory.times[list(context.known_rows)],
        )
        return np.array([0, *changes, len(self.trajectory)])

    def screen(self) -> segflow.Screening | None:
        return self.own.screen() if self.kept is None else segflow.Screening(self.kept[:-1], self)

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        return self.own.suggest(boundaries, min_size) if self.kept is None else boundaries[:0]

    def last_ends(self, starts: IntArray) -> IntArray | None:
        return self.own.last_ends(starts) if self.kept is None else None

    def forced_cuts(self, boundaries: IntArray, min_size: int) -> IntArray:
        return self.own.forced_cuts(boundaries, min_size) if self.kept is None else boundaries[:0]

    def cut_profiles(self, boundaries: IntArray, min_size: int) -> Any:
        return self.own.cut_profiles(boundaries, min_size)

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit] | None:
        return self.own.fits(starts, ends)

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int] | None:
        return self.own.modes(starts, ends)

    def learned_model(self) -> Any:
        return self.own.learned_model()

    def explain(self, starts: IntArray, ends: IntArray) -> segflow.Explanation:
        own = self.own.explain(starts, ends) or segflow.Explanation("")
        words = f"Tuned on marked recordings: {self.setting}. {own.description}"
        return replace(own, description=words.strip())
