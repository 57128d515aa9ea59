"""One scorer applied to one series, with its answers checked."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.data.input_series import InputSeries
from segflow.interfaces.scorer import ScoreFunction, Scores, Screening, SegmentScorer
from segflow.interfaces.searcher import SearchProblem
from segflow.interfaces.segment_fit import SegmentFit
from segflow.search.known_rows import moved_clear, tolled_scores, with_known_rows


@dataclass(frozen=True)
class Candidates:
    """What one search may choose among.

    Attributes:
        rows: Where a segment may start; None is everywhere.
        longer: Stretches, as start and end, whose segments may pass the scorer's `last_ends`.
    """

    rows: IntArray | None
    longer: Mapping[int, int] = field(default_factory=dict)

    def union(self, other: "Candidates") -> "Candidates":
        longer = {start: max(end, self.longer.get(start, 0)) for start, end in other.longer.items()}
        if self.rows is None or other.rows is None:
            return Candidates(None, {**self.longer, **longer})
        return Candidates(np.union1d(self.rows, other.rows), {**self.longer, **longer})


EVERY_ROW = Candidates(None)


class _PlainScores(Scores):
    def __init__(self, score: ScoreFunction) -> None:
        self._score = score

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self._score(starts, ends)


class CheckedScores:
    """Builds the search problems of one series, and names the scorer when it misbehaves.

    `known` are the trajectory rows that must be boundaries, in order.
    """

    def __init__(
        self,
        scorer: SegmentScorer,
        name: str,
        series: InputSeries,
        penalty: float | None = None,
        min_size: int | None = None,
        known: IntArray | None = None,
    ) -> None:
        trajectory = series.trajectory
        self.scorer, self.name, self.series = scorer, name, series
        self.size = len(trajectory)
        self.min_size = int(scorer.min_size if min_size is None else min_size)
        self.known = np.empty(0, dtype=np.int64) if known is None else known
        self._check_input()
        self._check_known()
        prepared = scorer.prepare(trajectory)
        if not callable(prepared):
            raise SegflowError(
                f"Scorer {name}: prepare() must return a function of (starts, ends), "
                f"not {type(prepared).__name__}."
            )
        self.unchecked = prepared if isinstance(prepared, Scores) else _PlainScores(prepared)
        self.penalty = float(scorer.default_penalty(trajectory) if penalty is None else penalty)
        # Rows that share a time belong to one segment.
        times = trajectory.times
        self.first_at_time = np.append(np.searchsorted(times, times), self.size)

    def problem(self, candidates: Candidates, score: ScoreFunction | None = None) -> SearchProblem:
        """The search among `candidates`, with the full scores unless `score` is given."""
        boundaries = self.as_boundaries(candidates.rows)
        return SearchProblem(
            lambda starts, ends: self(starts, ends, score),
            self.size,
            penalty=self.penalty,
            min_size=self.min_size,
            pruning=self.scorer.pruning,
            boundaries=boundaries,
            last_ends=self._last_ends(boundaries[:-1], candidates.longer),
        )

    def screening_problem(self, screening: Screening) -> SearchProblem:
        """Without the known rows, since screening scores hold only between their own boundaries."""
        free = copy.copy(self)
        free.known = self.known[:0]
        return free.problem(Candidates(screening.boundaries), screening.score)

    def __call__(
        self, starts: IntArray, ends: IntArray, function: ScoreFunction | None = None
    ) -> FloatArray:
        if not len(self.known):
            return self._ask(starts, ends, function)
        ask = partial(self._ask, function=function)
        return tolled_scores(ask, starts, ends, self.known, self.penalty, self.min_size)

    def _ask(self, starts: IntArray, ends: IntArray, function: ScoreFunction | None) -> FloatArray:
        answer = (function or self.unchecked)(starts.copy(), ends.copy())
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
        return self.unchecked.fits(boundaries[:-1], boundaries[1:])

    def as_boundaries(self, rows: IntArray | None) -> IntArray:
        """Each row moved to the first that shares its time, with 0, the end and known rows."""
        if rows is None:
            chosen = self.first_at_time
        else:
            chosen = self.first_at_time[moved_clear(rows, self.known, self.min_size)]
        return self.with_known(np.union1d(chosen, [0, self.size]))

    def with_known(self, boundaries: IntArray) -> IntArray:
        return with_known_rows(boundaries, self.known, self.min_size)

    def _last_ends(self, starts: IntArray, longer: Mapping[int, int]) -> IntArray | None:
        own = self.unchecked.last_ends(starts)
        if own is None:
            return None
        firsts = sorted(longer)
        furthest = np.maximum.accumulate([0, *(longer[first] for first in firsts)])
        granted = furthest[np.searchsorted(firsts, starts, side="right")]
        return np.append(np.maximum(own, granted), self.size)

    def _check_known(self) -> None:
        edges = np.concatenate([[0], self.known, [self.size]])
        for start, end in pairwise(edges):
            if end - start < self.min_size:
                first, last = self.series.index[self.series.input_rows([start, end - 1])]
                raise SegflowError(
                    f"The known changes leave a segment of {end - start} observed row(s), from "
                    f"{first} to {last}, but one needs {self.min_size}. Leave out a change beside "
                    "it, or give a smaller min_size."
                )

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
