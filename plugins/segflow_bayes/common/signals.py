"""One channel's observed values, and what ties show: rounding, sample-and-hold or a point mass."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np

from segflow import FloatArray, IntArray, Trajectory
from segflow.numerics import median_gap, rounding_error, varies
from segflow_bayes.common.ar1 import gaps_of
from segflow_bayes.common.regressors import Regressor, input_regressors

# Values are rounded if at least this share of them are ties, and they lie on a lattice to within
# this share of its step.
REPEATED_SHARE = 0.2
LATTICE_TOLERANCE = 0.05
# A series is noiseless steps if three in four of its runs of equal values have LONG_RUN rows or
# more, and there are few runs: at most FEW_RUNS if levels recur, else √(2 rows).
FEW_RUNS, LONG_RUN = 10, 3
# Recurring levels that mostly last this long are noiseless steps, however many there are.
LASTING_RUN = 25
# Values are held (sample and hold) if this many runs have repeats, and ties between neighbours are
# this many times more frequent than rounding explains.
HELD_RUNS, HELD_EXCESS = 10, 3.0
# They are not held if more than this share of the runs return to the level before last.
RETURNING_SHARE = 0.25
# A point mass is one value with this share of the rows, and this many times the count of the next
# commonest, among at least so many distinct values. With fewer, they are counts or categories.
MASS_SHARE, MASS_EXCESS, MASS_DISTINCT = 0.1, 3.0, 9
# Lags can be counted in rows if at most this share of the gaps are far from the median.
ODD_GAPS = 0.25
# The squares of smaller differences underflow.
LEAST_RANGE = 1e-145


@dataclass(frozen=True)
class Signal:
    """`values` at the trajectory's `rows`. `times` are from `origin`, in median gaps of `gap`.

    `errors` and `trials` are as the trajectory has them, for these values.
    """

    rows: IntArray
    times: FloatArray
    values: FloatArray
    origin: float
    gap: float
    _: KW_ONLY
    errors: FloatArray | None = None
    trials: FloatArray | None = None
    regressors: tuple[Regressor, ...] = ()

    @classmethod
    def of(cls, trajectory: Trajectory, values: FloatArray) -> "Signal":
        rows = np.flatnonzero(~np.isnan(values))
        origin = float(trajectory.times[0])
        return cls(rows, trajectory.times[rows] - origin, values[rows], origin, 1.0).respaced()

    @classmethod
    def of_channel(cls, trajectory: Trajectory, channel: int) -> "Signal":
        """With all that the trajectory knows of it."""
        signal = cls.of(trajectory, trajectory.values[:, channel])
        errors, trials = (
            None if x is None else x[signal.rows, channel]
            for x in (trajectory.errors, trajectory.trials)
        )
        return replace(
            signal, errors=errors, trials=trials, regressors=input_regressors(trajectory)
        )

    def as_shares(self) -> "Signal":
        """Successes as shares of their trials. Other values stay as they are."""
        if self.trials is None:
            return self
        return replace(self, values=self.values / self.trials, trials=None)

    def __len__(self) -> int:
        return len(self.rows)

    def respaced(self) -> "Signal":
        usual = median_gap(self.times)
        return replace(self, times=self.times / usual, gap=self.gap * usual)

    def select(self, kept: np.ndarray) -> "Signal":
        by_row = {x: getattr(self, x) for x in ("rows", "times", "values", "errors", "trials")}
        return replace(self, **{name: x[kept] for name, x in by_row.items() if x is not None})

    def clock(self, times: FloatArray) -> FloatArray:
        """The trajectory's `times` in this signal's unit."""
        return (times - self.origin) / self.gap

    def edges(self, boundaries: IntArray) -> IntArray:
        """The trajectory's boundaries as positions among these values, without empty segments."""
        return np.unique(np.searchsorted(self.rows, boundaries))

    @cached_property
    def design(self) -> FloatArray:
        """The standardised regressors, shape (regressors, rows)."""
        columns = [x.standardised(x.values[self.rows]) for x in self.regressors]
        return np.reshape(columns, (len(columns), len(self)))

    def design_at(self, times: FloatArray, schedule: Trajectory | None) -> FloatArray:
        """The same at any of the trajectory's times."""
        columns = [x.standardised(x.follow(times, schedule)) for x in self.regressors]
        return np.reshape(columns, (len(columns), len(times)))

    @property
    def has_inputs(self) -> bool:
        return any(x.kind == "input" for x in self.regressors)

    @cached_property
    def gaps(self) -> FloatArray:
        return gaps_of(self.times)

    @cached_property
    def is_even(self) -> bool:
        return bool(np.mean(np.abs(self.gaps[1:] - 1) > 0.5) <= ODD_GAPS)

    @cached_property
    def value_counts(self) -> tuple[FloatArray, IntArray]:
        """The distinct values in order, and how often each comes."""
        return np.unique(self.values, return_counts=True)

    @cached_property
    def runs(self) -> IntArray:
        """The edges of the runs of equal values."""
        return np.concatenate([[0], np.flatnonzero(np.diff(self.values)) + 1, [len(self)]])

    @property
    def varies(self) -> bool:
        return varies(self.values) and bool(np.ptp(self.values) > LEAST_RANGE)

    @cached_property
    def is_noiseless(self) -> bool:
        lengths = np.diff(self.runs)
        do_levels_recur = 2 * len(self.value_counts[0]) < len(lengths)
        most = FEW_RUNS if do_levels_recur else (2 * len(self)) ** 0.5
        usual = np.quantile(lengths, 0.25)
        are_lasting = do_levels_recur and usual >= LASTING_RUN
        return usual >= LONG_RUN and (len(lengths) <= most or are_lasting)

    @cached_property
    def quantum(self) -> float:
        """The step that values were rounded to, or 0."""
        distinct = self.value_counts[0]
        if len(distinct) > (1 - REPEATED_SHARE) * len(self) or self.is_noiseless:
            return 0.0
        steps = np.diff(distinct)
        steps = steps[steps > rounding_error(distinct)]
        if not len(steps):
            return 0.0
        multiples = steps / steps.min()
        is_lattice = np.median(np.abs(multiples - multiples.round())) < LATTICE_TOLERANCE
        return float(steps.min()) if is_lattice else 0.0

    @property
    def are_counts(self) -> bool:
        distinct = self.value_counts[0]
        return distinct[0] >= 0 and bool((distinct == distinct.round()).all())

    @property
    def is_held(self) -> bool:
        """Whether rows repeat the last reading until a new one comes."""
        lengths = np.diff(self.runs)
        if len(self.value_counts[0]) <= 2 or self.is_noiseless or (lengths > 1).sum() < HELD_RUNS:
            return False
        # A level that comes back after a glitch was never just held.
        levels = self.values[self.runs[:-1]]
        if np.mean(levels[2:] == levels[:-2]) > RETURNING_SHARE:
            return False
        # Readings that typically differ by k rounding steps tie by chance about once in 2k.
        jumps = np.abs(np.diff(levels))
        chance = self.quantum / np.median(jumps) / 2
        return bool(1 - len(lengths) / len(self) > HELD_EXCESS * chance)

    @property
    def point_mass(self) -> float | None:
        """A value that comes far more often than any other, as zero does in rainfall."""
        distinct, counts = self.value_counts
        if len(distinct) < MASS_DISTINCT or self.is_noiseless:
            return None
        second, first = np.partition(counts, -2)[-2:]
        is_mass = first >= max(MASS_SHARE * len(self), MASS_EXCESS * second, MASS_DISTINCT)
        return float(distinct[counts.argmax()]) if is_mass else None
