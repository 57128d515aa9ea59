"""The scores of `recurrence`, with the parameters and the explanation that `auto` promises."""

from collections.abc import Sequence

import numpy as np

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow.numerics import best_split
from segflow_bayes.auto.components.transforms import PLAIN
from segflow_bayes.auto.report.changes import ChangeDescriptions
from segflow_bayes.auto.report.contrasts import CLEAR, dynamics_contrasts, line_contrasts
from segflow_bayes.auto.report.fits import plain_signals
from segflow_bayes.auto.report.summary import Summary, headings

DESCRIPTION = (
    "The model 'auto' assumed a recording whose regimes repeat themselves, and used 'recurrence' "
    "('auto:pieces=lines' gives changes of level, slope and spread instead)."
)
PATTERN = "the pattern that repeats"


class RecordingScorer(segflow.SegmentScorer):
    """For one trajectory."""

    accepts_missing = True

    def __init__(self, trajectory: Trajectory, seed: int) -> None:
        own = segflow.load_model("recurrence").scorer().with_runtime(seed, "cpu")
        self.is_tempered, self.min_size, self.pruning = own.is_tempered, own.min_size, own.pruning
        self._penalty, self._rows = own.default_penalty(trajectory), len(trajectory)
        scores = own.prepare(trajectory)
        assert isinstance(scores, segflow.Scores)
        self._scores = _RecordingScores(trajectory, scores)

    @classmethod
    def if_able(cls, trajectory: Trajectory, seed: int) -> "RecordingScorer | None":
        """None if recurrence refuses it, as it does rows at too few distinct times."""
        try:
            return cls(trajectory, seed)
        except segflow.SegflowError:
            return None

    def default_penalty(self, trajectory: Trajectory) -> float:
        return self._penalty

    def prepare(self, trajectory: Trajectory) -> segflow.Scores:
        return self._scores

    def changes(self) -> IntArray:
        """The changes that a search of the screened candidates finds, with no refinement."""
        screening = self._scores.screen()
        rows = np.arange(self._rows + 1) if screening is None else screening.boundaries
        return best_split(
            self._scores, rows, self._penalty, min_size=self.min_size, pruning=self.pruning
        )[1:-1]


class _RecordingScores(segflow.Scores):
    def __init__(self, trajectory: Trajectory, own: segflow.Scores) -> None:
        self._trajectory, self._own = trajectory, own

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._own(starts, ends)

    def screen(self) -> segflow.Screening | None:
        return self._own.screen()

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        return self._own.suggest(boundaries, min_size)

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int] | None:
        return self._own.modes(starts, ends)

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit]:
        trajectory, boundaries = self._trajectory, np.append(starts, ends[-1])
        summary = Summary(plain_signals(trajectory), trajectory.channels, boundaries)
        return [_Fit(fit, summary, k) for k, fit in enumerate(self._own.fits(starts, ends) or [])]

    def explain(self, starts: IntArray, ends: IntArray) -> segflow.Explanation:
        trajectory, every = self._trajectory, np.ones(len(starts) - 1, dtype=bool)
        descriptions = ChangeDescriptions(trajectory, np.append(starts, ends[-1]))
        for channel, signal in plain_signals(trajectory).items():
            edges = descriptions.edges(signal, every)
            contrasts = list(line_contrasts(trajectory, signal, edges, PLAIN))
            contrasts += dynamics_contrasts(trajectory, signal, edges)
            descriptions.add(trajectory.names[channel], signal, every, contrasts)
        changes = [f"{PATTERN}; {x}" if x else PATTERN for x in descriptions.sentences("", CLEAR)]
        return segflow.Explanation(DESCRIPTION, changes, headings=headings(trajectory))


class _Fit(segflow.SegmentFit):
    def __init__(self, own: segflow.SegmentFit, summary: Summary, segment: int) -> None:
        self._own, self._summary, self._segment, self.misfits = own, summary, segment, own.misfits

    def predict(self, times: FloatArray) -> FloatArray:
        return self._own.predict(times)

    def deviation(self, times: FloatArray) -> FloatArray | None:
        return self._own.deviation(times)

    def parameters(self) -> dict[str, segflow.Estimate]:
        return self._summary.parameters(self._segment)
