"""Checks of a scorer, or of a model through its own scorer."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.conformance import search_abilities
from segflow.conformance.failure import CheckFailed, Checks, CheckSkipped, require
from segflow.data.input_series import read_series
from segflow.data.trajectory import Trajectory
from segflow.interfaces.scorer import ScoreFunction, Scores, SegmentScorer
from segflow.interfaces.segment_fit import SegmentFit
from segflow.search.checked_scores import CheckedScores
from segflow.segmenting.account import ask_for_explanation
from segflow.segmenting.curves import ask_for_band
from segflow.segmenting.modes import ask_for_modes

ROWS = 72
# The length of a second test series, for a scorer that refuses, or does not screen, the first.
MORE_ROWS = 720
PAIRS = 14
# A scorer does not say how many inputs it takes, so these numbers are tried in turn.
INPUT_COUNTS = (1, 2, 3, 8)
# The most segments in the check of modes: two on each side of the change, so some share a mode.
MODE_SEGMENTS = 4
# How far batching may alter a score: float32 rounding varies with it, and optimisers spread that.
BATCH_TOLERANCE = {"rtol": 2e-3, "atol": 0.1}


def sample_trajectory(
    channels: int, counts: bool = False, seed: int = 0, rows: int = ROWS
) -> Trajectory:
    """Positive, irregular and noisy, with one change: data that most scorers can take."""
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.5, 1.5, rows)) / 25
    values = 1.5 + np.sin(3 * times[:, None] + np.arange(channels)) / 2
    values = values + (np.arange(rows) >= rows // 2)[:, None] + rng.normal(0, 0.05, values.shape)
    return Trajectory(times, rng.poisson(4 * values) + 1 if counts else values)


def checks(
    make_scorer: Callable[[], SegmentScorer], channels: int | None, model: Any = None
) -> Checks:
    suite = _Suite(make_scorer, channels)
    yield "shapes", suite.shapes
    yield "finite scores", suite.finite
    yield "determinism", suite.determinism
    yield "independence of batching", suite.batching
    yield "independence of order", suite.order
    yield "inputs left unchanged", suite.inputs
    yield "honest accepts_missing", suite.missing
    yield "reconstruction", suite.reconstruction
    yield "band", suite.band
    yield "modes", suite.modes
    yield "explanation", suite.explanation
    for check in search_abilities.CHECKS:
        yield check.__name__, partial(check, suite.checked)
    # By name, since importing the class imports torch.
    if any(base.__name__ == "FamilyModel" for base in type(model).__mro__):
        from segflow.conformance.families import check_family

        yield "family", lambda: check_family(model, suite.trajectory)


class _Suite:
    def __init__(self, make_scorer: Callable[[], SegmentScorer], channels: int | None) -> None:
        self._make_scorer, self._channels = make_scorer, channels

    @cached_property
    def scorer(self) -> SegmentScorer:
        scorer = self._make_scorer()
        require(isinstance(scorer, SegmentScorer), "Make scorer() return a SegmentScorer.")
        return scorer.with_runtime(0, "auto")

    @cached_property
    def trajectory(self) -> Trajectory:
        return self._first_accepted((ROWS, MORE_ROWS))

    @cached_property
    def screened_trajectory(self) -> Trajectory:
        """A longer one, if the scorer can screen but does not for so few rows."""
        score = self._prepare()
        if isinstance(score, Scores) and type(score).screen is not Scores.screen:
            with suppress(SegflowError):
                return self.trajectory if score.screen() else self._first_accepted([MORE_ROWS])
        return self.trajectory

    def checked(self) -> CheckedScores:
        series = read_series(self.screened_trajectory)
        if self.scorer.min_size > len(series.trajectory):
            raise CheckSkipped("its min_size is too large for the rows of the checks.")
        return CheckedScores(self.scorer, self._name, series)

    def _first_accepted(self, lengths: Sequence[int]) -> Trajectory:
        """The first kind of data that the scorer does not refuse."""
        refusals = []
        widths = [self._channels] if self._channels else [2, 1]
        inputs = INPUT_COUNTS if self.scorer.accepts_inputs else (0,)
        for rows, channels, counts, known in product(lengths, widths, (False, True), inputs):
            trajectory = sample_trajectory(channels, counts, rows=rows)
            if known:
                switches = np.arange(rows)[:, None] // (5 + np.arange(known)) % 2
                trajectory = Trajectory(trajectory.times, trajectory.values, inputs=switches)
            try:
                self.scorer.prepare(trajectory)
            except SegflowError as refusal:
                refusals.append(refusal)
            else:
                return trajectory
        raise refusals[0]

    @property
    def rows(self) -> int:
        return len(self.trajectory)

    @cached_property
    def pairs(self) -> tuple[IntArray, IntArray]:
        shortest, rng = max(self.scorer.min_size, 1), np.random.default_rng(1)
        if shortest > self.rows // 2:
            raise CheckSkipped(f"its min_size is too large for the {self.rows} rows of the checks.")
        starts = rng.integers(0, self.rows - shortest, PAIRS)
        ends = rng.integers(starts + shortest, self.rows + 1)
        starts = np.r_[0, 0, self.rows - shortest, starts]
        return starts, np.r_[self.rows, shortest, self.rows, ends]

    @cached_property
    def reference(self) -> FloatArray:
        return self._ask(self._prepare())

    def shapes(self) -> None:
        for count in (len(self.pairs[0]), 1):
            shape = self._ask(self._prepare(), np.arange(count)).shape
            require(
                shape == (count,),
                f"{count} segment(s) gave shape {shape}. Return one score per (start, end) pair.",
            )

    def finite(self) -> None:
        self._require_finite(self.reference, "Guard logarithms and divisions, or raise min_size.")

    def determinism(self) -> None:
        require(
            np.allclose(self._ask(self._prepare()), self.reference, 1e-9, 1e-9, equal_nan=True),
            "A repeat gave other scores. Draw noise from a generator made from the seed that "
            "with_runtime receives, and keep no state between calls to prepare.",
        )

    def batching(self) -> None:
        score = self._prepare()
        alone = [self._ask(score, np.array([number])) for number in range(len(self.pairs[0]))]
        self._require_reference(
            np.concatenate(alone, axis=None),
            "Scores change when segments are asked for one at a time. Compute each from its own "
            "start and end, with no statistic or random draw shared across the batch.",
        )

    def order(self) -> None:
        shuffle = np.random.default_rng(2).permutation(len(self.pairs[0]))
        self._require_reference(
            self._ask(self._prepare(), shuffle)[np.argsort(shuffle)],
            "Scores change with the order of the segments. Return them in the order asked for, "
            "and keep nothing from one segment to the next.",
        )

    def inputs(self) -> None:
        trajectory, (starts, ends) = self.trajectory[:], (rows.copy() for rows in self.pairs)
        # Writable here, to catch what slips past the read-only flag, as torch.from_numpy does.
        trajectory.times.flags.writeable = trajectory.values.flags.writeable = True
        self.scorer.prepare(trajectory)(starts, ends)
        after = (trajectory.times, trajectory.values, starts, ends)
        before = (self.trajectory.times, self.trajectory.values, *self.pairs)
        names = ("times", "values", "starts", "ends")
        for name, old, new in zip(names, before, after, strict=True):
            require(np.array_equal(old, new), f"It changed `{name}` in place. Work on a copy.")

    def missing(self) -> None:
        if not self.scorer.accepts_missing or self.trajectory.channels == 1:
            raise CheckSkipped("segflow never passes it partly missing rows.")
        values = self.trajectory.values.copy()
        values[::5, 0] = values[2::5, -1] = np.nan
        advice = "It claims accepts_missing. Skip NaN values, or set accepts_missing = False."
        try:
            scores = self._ask(self._prepare(replace(self.trajectory, values=values)))
        except ValueError as error:
            raise CheckFailed(f"Missing values raised: {error}. {advice}") from error
        self._require_finite(scores, advice)

    def reconstruction(self) -> None:
        fits = self._fits()
        if fits is None:
            raise CheckSkipped("it offers none, so segflow uses each segment's mean.")
        require(len(fits) == 2, "Make fits() return one SegmentFit per segment.")
        wanted = self.trajectory.values[: self.rows // 2].shape
        predicted = fits[0].predict(self.trajectory.times[: self.rows // 2])
        require(
            np.shape(predicted) == wanted and np.isfinite(predicted).all(),
            f"predict() gave shape {np.shape(predicted)}. Return finite values of shape {wanted}.",
        )

    def band(self) -> None:
        fits, piece = self._fits(), self.trajectory[: self.rows // 2]
        narrow, wide, again = (
            ask_for_band(fits[0], piece.times, level, piece.channels, self._name) if fits else None
            for level in (0.5, 0.9, 0.5)
        )
        if narrow is None or wide is None or again is None:
            raise CheckSkipped("it offers none, so segflow uses a normal distribution.")
        require(
            not ((wide[0] > narrow[0]) | (wide[1] < narrow[1])).any(),
            "The band at level 0.5 reaches outside that at 0.9. Return the quantiles "
            "(1 - level) / 2 and (1 + level) / 2 of a new observation.",
        )
        require(
            np.allclose(again, narrow, equal_nan=True),
            "A repeat gave another band. Draw noise from the seed that with_runtime receives.",
        )

    def modes(self) -> None:
        self._require_pure(ask_for_modes, "modes", "each segment is a mode of its own")

    def explanation(self) -> None:
        self._require_pure(ask_for_explanation, "explain", "the description only names it")

    def _require_pure(
        self,
        ask_for: Callable[[Scores, IntArray, IntArray, str], object],
        method: str,
        default: str,
    ) -> None:
        """An ability that is asked about the chosen segments answers alike, and changes nothing."""

        def ask(score: ScoreFunction, count: int) -> object:
            bounds = np.arange(count + 1) * self.rows // count
            if not isinstance(score, Scores):
                return None
            return ask_for(score, bounds[:-1], bounds[1:], self._name)

        count = int(np.clip(self.rows // max(self.scorer.min_size, 1), 1, MODE_SEGMENTS))
        first = ask(self._prepare(), count)
        if first is None:
            raise CheckSkipped(f"it offers none, so {default}.")
        used = self._prepare()
        ask(used, 1)
        require(
            ask(used, count) == first == ask(used, count),
            f"A repeat of {method}() gave another answer. Draw noise from the seed that "
            "with_runtime receives, and let no answer depend on earlier calls.",
        )
        self._require_reference(
            self._ask(used),
            f"Scores change once {method}() has been called. Leave them as they are.",
        )

    @property
    def _name(self) -> str:
        return type(self.scorer).__name__

    def _fits(self) -> Sequence[SegmentFit] | None:
        """Of the two halves."""
        score, bounds = self._prepare(), np.array([0, self.rows // 2, self.rows])
        return score.fits(bounds[:-1], bounds[1:]) if isinstance(score, Scores) else None

    def _prepare(self, trajectory: Trajectory | None = None) -> ScoreFunction:
        score = self.scorer.prepare(self.trajectory[:] if trajectory is None else trajectory)
        require(callable(score), "Make prepare() return a function of (starts, ends).")
        return score

    def _ask(self, score: ScoreFunction, chosen: IntArray | slice = slice(None)) -> FloatArray:
        return np.asarray(score(*(rows[chosen].copy() for rows in self.pairs)), dtype=float)

    def _require_finite(self, scores: FloatArray, advice: str) -> None:
        broken = np.flatnonzero(~(scores.ravel() < np.inf))
        if len(broken):
            start, end = (rows[broken[0] % len(rows)] for rows in self.pairs)
            value = scores.ravel()[broken[0]]
            raise CheckFailed(f"The segment [{start}, {end}) scored {value}. {advice}")
        require(np.isfinite(scores).any(), f"Every segment scored -inf. {advice}")

    def _require_reference(self, scores: FloatArray, advice: str) -> None:
        require(np.allclose(scores, self.reference, equal_nan=True, **BATCH_TOLERANCE), advice)  # type: ignore[arg-type]
