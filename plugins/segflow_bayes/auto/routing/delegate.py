"""Another model in `auto`'s place, with the parameters that `auto` promises added to its own."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.report.fits import plain_signals
from segflow_bayes.auto.report.summary import Summary, headings

DESCRIPTION = "The model 'auto' used {!r}, whose evidence beat that of its own models"


class DelegateScorer(segflow.SegmentScorer):
    """For one trajectory. `scores` wrap those that `own` prepared."""

    def __init__(self, own: segflow.SegmentScorer, scores: "DelegateScores") -> None:
        self.accepts_missing, self.accepts_inputs = own.accepts_missing, own.accepts_inputs
        self.accepts_errors, self.accepts_trials = own.accepts_errors, own.accepts_trials
        self.is_tempered, self.min_size, self.pruning = own.is_tempered, own.min_size, own.pruning
        self._penalty, self._scores = own.default_penalty(scores.trajectory), scores

    def default_penalty(self, trajectory: Trajectory) -> float:
        return self._penalty

    def prepare(self, trajectory: Trajectory) -> segflow.Scores:
        return self._scores

    @cached_property
    def pilot(self) -> segflow.Segmentation:
        """Its answer with no option of the caller's."""
        with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
            return segflow.segment(self._scores.trajectory, scorer=self)

    @property
    def log_posterior(self) -> float:
        total = sum(segment.score for segment in self.pilot.segments)
        return total - self._penalty * len(self.pilot.changepoints)


class _Plain(segflow.Scores):
    def __init__(self, score: segflow.ScoreFunction) -> None:
        self._score = score

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._score(starts, ends)


class DelegateScores(segflow.Scores):
    def __init__(self, name: str, trajectory: Trajectory, own: segflow.ScoreFunction) -> None:
        self.trajectory, self._name = trajectory, name
        self._own = own if isinstance(own, segflow.Scores) else _Plain(own)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._own(starts, ends)

    def screen(self) -> segflow.Screening | None:
        return self._own.screen()

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        return self._own.suggest(boundaries, min_size)

    def last_ends(self, starts: IntArray) -> IntArray | None:
        return self._own.last_ends(starts)

    def forced_cuts(self, boundaries: IntArray, min_size: int) -> IntArray:
        return self._own.forced_cuts(boundaries, min_size)

    def cut_profiles(self, boundaries: IntArray, min_size: int) -> Any:
        return self._own.cut_profiles(boundaries, min_size)

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int] | None:
        return self._own.modes(starts, ends)

    def learned_model(self) -> Any:
        return self._own.learned_model()

    def as_additive(self, context: segflow.SearchContext) -> segflow.Scores:
        own = self._own.as_additive(context)
        return self if own is self._own else DelegateScores(self._name, self.trajectory, own)

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit] | None:
        trajectory, boundaries = self.trajectory, np.append(starts, ends[-1])
        summary = Summary(plain_signals(trajectory), trajectory.channels, boundaries)
        fits = self._own_fits(starts, ends)
        return None if fits is None else [_Fit(x, summary, k) for k, x in enumerate(fits)]

    def explain(self, starts: IntArray, ends: IntArray) -> segflow.Explanation:
        own, words = self._own.explain(starts, ends), DESCRIPTION.format(self._name)
        words += "." if own is None else f": {own.description[0].lower()}{own.description[1:]}"
        own = own or segflow.Explanation(words)
        return replace(
            own, description=words, headings={**headings(self.trajectory), **own.headings}
        )

    def _own_fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit] | None:
        return self._own.fits(starts, ends)


class _Fit(segflow.SegmentFit):
    def __init__(self, own: segflow.SegmentFit, summary: Summary, segment: int) -> None:
        self._own, self._summary, self._segment = own, summary, segment
        self.misfits, self.effective_samples = own.misfits, own.effective_samples

    def predict(self, times: FloatArray) -> FloatArray:
        return self._own.predict(times)

    def carried_on(self, times: FloatArray) -> FloatArray:
        return self._own.carried_on(times)

    def deviation(self, times: FloatArray) -> FloatArray | None:
        return self._own.deviation(times)

    def band(self, times: FloatArray, level: float) -> tuple[FloatArray, FloatArray] | None:
        return self._own.band(times, level)

    def states(self, times: FloatArray) -> FloatArray | None:
        return self._own.states(times)

    def with_inputs(self, schedule: Trajectory) -> segflow.SegmentFit | None:
        own = self._own.with_inputs(schedule)
        return None if own is None else _Fit(own, self._summary, self._segment)

    def parameters(self) -> dict[str, segflow.Estimate]:
        return {**self._summary.parameters(self._segment), **self._own.parameters()}
