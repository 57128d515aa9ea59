"""Scorers give every candidate segment a log evidence."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from segflow.common.arrays import FloatArray, IntArray
from segflow.data.trajectory import Trajectory
from segflow.interfaces.cuts import Profiles, ScoreFunction, try_nearby
from segflow.interfaces.explanation import Explanation
from segflow.interfaces.segment_fit import SegmentFit


class SegmentScorer(ABC):
    """Scores half-open row intervals `[start, end)`. Higher is better; -inf is impossible.

    Attributes:
        accepts_missing: Whether rows may lack some channels. Wholly empty rows never arrive.
        accepts_inputs: Whether it uses `trajectory.inputs`. Without this, inputs are refused.
        accepts_errors: The same for `trajectory.errors`.
        accepts_trials: The same for `trajectory.trials`.
        reads_calendar: Whether dates must reach it as seconds, whatever the call's `time_unit`.
        is_evidence: Whether scores are log evidence, so that probabilities follow from them.
        is_tempered: Whether they only stand in for evidence. After screening, each change's
            position is then weighed with its neighbours fixed, in place of all jointly.
        min_size: The fewest rows in a segment, unless the caller says otherwise.
        pruning: PELT's default K: the most that splitting a segment can lower its score.
    """

    accepts_missing: bool = False
    accepts_inputs: bool = False
    accepts_errors: bool = False
    accepts_trials: bool = False
    reads_calendar: bool = False
    is_evidence: bool = True
    is_tempered: bool = False
    min_size: int = 2
    pruning: float = 200.0

    @abstractmethod
    def prepare(self, trajectory: Trajectory) -> ScoreFunction:
        """Return a function from integer arrays `starts` and `ends` to one score per pair.

        Return a `Scores` object to offer screening, a reconstruction, modes or an explanation.
        """

    def default_penalty(self, trajectory: Trajectory) -> float:
        """The amount subtracted per change when the caller gives no penalty."""
        return 0.0

    def with_runtime(self, seed: int, device: str) -> "SegmentScorer":
        """This scorer for one call's seed and device. Override it to use either; return a copy."""
        return self

    def for_trajectory(self, trajectory: Trajectory) -> "SegmentScorer":
        """The scorer for this trajectory. Override it if the attributes depend on the data."""
        return self


@dataclass(frozen=True)
class Screening:
    """A cheap first look: scores between some of the rows.

    Attributes:
        boundaries: The rows at which a segment may start. 0 and the end are always added.
        score: Approximate scores, asked for only between those boundaries.
        margin: A split that loses by less than this is still tried with the full scores.
    """

    boundaries: IntArray
    score: ScoreFunction
    margin: float = 20.0


@dataclass(frozen=True)
class SearchContext:
    """The call's searcher and settings, as `Scores.as_additive` receives them.

    Attributes:
        search: The best boundaries under some additive scores, from 0 to the number of rows.
        allows: Whether the searcher's limits and the call's options permit these boundaries.
        penalty: Subtracted per change.
        min_size: The fewest rows in a segment.
        known_rows: The call's `known_changes`. Scores must be finite for segments that start or
            end there, and `search` and `allows` insist on them.
    """

    search: Callable[["Scores"], IntArray]
    allows: Callable[[IntArray], bool]
    penalty: float
    min_size: int
    known_rows: tuple[int, ...] = ()


class Scores(ABC):
    """A score function with optional abilities. Only `__call__` is required.

    Every method is pure: it may cache, but no answer depends on what was asked before.

    Attributes:
        move_radius: How many rows the default `suggest` moves a boundary at a time.
    """

    move_radius: int = 32

    @abstractmethod
    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        """One score per pair, the same whatever else is in the batch."""

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[SegmentFit] | None:
        """The chosen segments' posteriors, or None if this scorer has no reconstruction."""
        return None

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int] | None:
        """A label per chosen segment, equal where they share their dynamics.

        Any whole numbers will do. None makes each segment a mode of its own.
        """
        return None

    def explain(self, starts: IntArray, ends: IntArray) -> Explanation | None:
        """The chosen segments in the user's terms, or None if this scorer has nothing to say."""
        return None

    def learned_model(self) -> Any:
        """The `BaseModel` as learned from this trajectory, for `result.model`; or None."""
        return None

    def last_ends(self, starts: IntArray) -> IntArray | None:
        """For each start, the furthest end worth asking about. None sets no bound."""
        return None

    def screen(self) -> Screening | None:
        """A cheap first search, which full scores then refine. None searches every row."""
        return None

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        """After screening: rows that may be better boundaries than the present ones.

        `boundaries` runs from 0 to the number of rows. The default tries each one's neighbours.
        """
        before, present, after = boundaries[:-2], boundaries[1:-1], boundaries[2:]
        return try_nearby(self, before, after, present, self.move_radius, min_size).best().rows

    def forced_cuts(self, boundaries: IntArray, min_size: int) -> IntArray:
        """After screening: those of `boundaries` that may be there only because of `last_ends`.

        The next search may join the two segments around each, past that bound.
        """
        return boundaries[:0]

    def cut_profiles(self, boundaries: IntArray, min_size: int) -> Profiles | None:
        """After screening: each change's profile, for scores too costly to ask for row by row.

        Per inner boundary, give some rows and the log evidence of cutting at each, up to a
        constant, with the other boundaries fixed. None has segflow score the rows nearby.
        """
        return None

    def as_additive(self, context: SearchContext) -> "Scores":
        """The scores to search. Override it if segments depend on each other, as by a parameter.

        Return scores that add up near the best split, and have it as their own best. `__call__`
        then scores each segment as if it stood alone.
        """
        return self
