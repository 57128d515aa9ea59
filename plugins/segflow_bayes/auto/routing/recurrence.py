"""The scores of `recurrence`, with the lasting steps that it can overlook, and an explanation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.components.transforms import PLAIN
from segflow_bayes.auto.report.changes import ChangeDescriptions
from segflow_bayes.auto.report.contrasts import CLEAR, dynamics_contrasts, line_contrasts
from segflow_bayes.auto.report.fits import plain_signals
from segflow_bayes.auto.report.summary import headings
from segflow_bayes.auto.routing.delegate import DelegateScorer, DelegateScores
from segflow_bayes.auto.routing.steps import lasting_steps, stretch_levels

DESCRIPTION = (
    "The model 'auto' assumed a recording whose regimes repeat themselves, and used 'recurrence' "
    "('auto:pieces=lines' gives changes of level, slope and spread instead)."
)
PATTERN = "the pattern that repeats"


def recording_scorer(trajectory: Trajectory, seed: int) -> DelegateScorer:
    own = segflow.load_model("recurrence").scorer().with_runtime(seed, "cpu")
    return DelegateScorer(own, _RecordingScores(trajectory, own))


class _RecordingScores(DelegateScores):
    """Recurrence sees the values without their steps, which it would take for a drift.

    A segment then pays its `pruning` for each step inside, which is more than any cut can lose.
    """

    def __init__(self, trajectory: Trajectory, own: segflow.SegmentScorer) -> None:
        self._steps, self._step_penalty = lasting_steps(trajectory), own.pruning
        self._levels = stretch_levels(trajectory, self._steps)
        stretches = self._steps.searchsorted(np.arange(len(trajectory)), "right")
        level = Trajectory(trajectory.times, trajectory.values - self._levels[stretches])
        super().__init__("recurrence", trajectory, own.prepare(level))

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        spanned = self._steps.searchsorted(ends) - self._steps.searchsorted(starts, "right")
        return self._own(starts, ends) - self._step_penalty * spanned

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int] | None:
        """Segments of one mode have the same pattern, at levels nearer than half of any step."""
        levels = self._levels / np.maximum(np.ptp(self._levels, axis=0), np.finfo(float).tiny)
        least = np.abs(np.diff(levels, axis=0)).max(axis=1).min(initial=np.inf) / 2
        own = levels[self._steps.searchsorted((starts + ends) // 2, "right")]
        alike = [np.argmax(np.abs(own - x).max(axis=1) <= least) for x in own]
        return (len(starts) * np.array(self._own.modes(starts, ends)) + alike).tolist()

    def _own_fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit]:
        times, fits = self.trajectory.times, self._own.fits(starts, ends) or []
        firsts, lasts = (self._steps.searchsorted(x, "right") for x in (starts, ends - 1))
        return [
            _WithLevels(fit, times[self._steps[first:last]], self._levels[first : last + 1])
            for fit, first, last in zip(fits, firsts, lasts, strict=True)
        ]

    def screen(self) -> segflow.Screening:
        own = self._own.screen()
        assert own is not None, "recurrence always screens"
        return replace(own, boundaries=np.union1d(own.boundaries, self._steps), score=self)

    def explain(self, starts: IntArray, ends: IntArray) -> segflow.Explanation:
        trajectory, every = self.trajectory, np.ones(len(starts) - 1, dtype=bool)
        descriptions = ChangeDescriptions(trajectory, np.append(starts, ends[-1]))
        for channel, signal in plain_signals(trajectory).items():
            edges = descriptions.edges(signal, every)
            contrasts = list(line_contrasts(trajectory, signal, edges, PLAIN))
            contrasts += dynamics_contrasts(trajectory, signal, edges)
            descriptions.add(trajectory.names[channel], signal, every, contrasts)
        pairs = zip(
            np.isin(starts[1:], self._steps), descriptions.sentences("", CLEAR), strict=True
        )
        changes = [
            x or "a step" if is_step else f"{PATTERN}; {x}" if x else PATTERN
            for is_step, x in pairs
        ]
        return segflow.Explanation(DESCRIPTION, changes, headings=headings(trajectory))


class _WithLevels(segflow.SegmentFit):
    """`levels` are those before, between and after the times of any `steps` in the segment."""

    def __init__(self, own: segflow.SegmentFit, steps: FloatArray, levels: FloatArray) -> None:
        self._own, self._steps, self._levels, self.misfits = own, steps, levels, own.misfits

    def predict(self, times: FloatArray) -> FloatArray:
        return self._own.predict(times) + self._levels[self._steps.searchsorted(times, "right")]

    def deviation(self, times: FloatArray) -> FloatArray | None:
        return self._own.deviation(times)
