"""One scorer applied to one series, with its answers checked."""

from collections.abc import Sequence

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.data.input_series import Series
from segflow.interfaces.scorer import ScoreFunction, Scores, SegmentScorer
from segflow.interfaces.searcher import SearchProblem
from segflow.interfaces.segment_fit import SegmentFit


class _PlainScores(Scores):
    def __init__(self, score: ScoreFunction) -> None:
        self._score = score

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._score(starts, ends)


class Scoring:
    """Builds the search problems of one series, and names the scorer when it misbehaves."""

    def __init__(
        self,
        scorer: SegmentScorer,
        name: str,
        series: Series,
        penalty: float | None = None,
        min_size: int | None = None,
    ) -> None:
        trajectory = series.trajectory
        self.scorer, self.name, self.series = scorer, name, series
        self.size = len(trajectory)
        self.min_size = int(scorer.min_size if min_size is None else min_size)
        self._check_input()
        prepared = scorer.prepare(trajectory)
        if not callable(prepared):
            raise SegflowError(
                f"Scorer {name}: prepare() must return a function of (starts, ends), "
                f"not {type(prepared).__name__}."
            )
        self.scores = prepared if isinstance(prepared, Scores) else _PlainScores(prepared)
        self.penalty = float(scorer.default_penalty(trajectory) if penalty is None else penalty)
        # Rows that share a time belong to one segment.
        self._first_at_time = np.append(
            np.searchsorted(trajectory.times, trajectory.times), self.size
        )

    def boundaries(self, rows: IntArray | None = None) -> IntArray:
        """`rows`, or every row, as sorted boundaries that include 0 and the end."""
        chosen = self._first_at_time if rows is None else self._first_at_time[rows]
        return np.union1d(chosen, [0, self.size])

    def problem(
        self, rows: IntArray | None = None, score: ScoreFunction | None = None, bounded: bool = True
    ) -> SearchProblem:
        """The search over boundaries at `rows`, with the full scores unless `score` is given."""
        boundaries = self.boundaries(rows)
        last_ends = self.scores.last_ends(boundaries[:-1]) if bounded else None
        return SearchProblem(
            lambda starts, ends: self.score(starts, ends, score),
            self.size,
            penalty=self.penalty,
            min_size=self.min_size,
            pruning=self.scorer.pruning,
            boundaries=boundaries,
            last_ends=None if last_ends is None else np.append(last_ends, self.size),
        )

    def score(
        self, starts: IntArray, ends: IntArray, function: ScoreFunction | None = None
    ) -> FloatArray:
        answer = (function or self.scores)(starts.copy(), ends.copy())
        if hasattr(answer, "detach"):
            answer = answer.detach().cpu()
        scores = np.asarray(answer, dtype=np.float64)
        if scores.shape != starts.shape:
            raise SegflowError(
                f"Scorer {self.name} returned shape {scores.shape} for {len(starts)} segments. "
                "It must return one score per (start, end) pair."
            )
        broken = np.flatnonzero(~(scores < np.inf))
        if len(broken):
            first, last = self.series.input_rows([starts[broken[0]], ends[broken[0]] - 1])
            value = "NaN" if np.isnan(scores[broken[0]]) else "+inf"
            raise SegflowError(
                f"Scorer {self.name} returned {value} for the segment [{first}, {last + 1}), "
                f"rows {first} to {last}. It must return a finite score, or -inf for an "
                "impossible segment; a larger min_size helps if short segments are the cause."
            )
        return scores

    def fits(self, boundaries: IntArray) -> Sequence[SegmentFit] | None:
        return self.scores.fits(boundaries[:-1], boundaries[1:])

    def _check_input(self) -> None:
        if self.size < self.min_size:
            raise SegflowError(
                f"Too few rows: {self.size} with values, but a segment needs {self.min_size}. "
                "Give a longer series or a smaller min_size."
            )
        missing = np.isnan(self.series.trajectory.values)
        if missing.any() and not self.scorer.accepts_missing:
            row, channel = np.argwhere(missing)[0]
            raise SegflowError(
                f"Scorer {self.name} does not accept partly missing rows, but row "
                f"{self.series.input_rows(row)} has no value for {self.series.names[channel]!r}. "
                "Fill the gaps, drop those rows, or use a scorer with accepts_missing."
            )
