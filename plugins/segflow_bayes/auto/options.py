"""The options of `auto`: what the user has fixed, so that it is not left to model selection."""

from dataclasses import dataclass

from segflow import SegflowError
from segflow_bayes.auto.components.periodogram import CALENDAR
from segflow_bayes.auto.components.seasonality import Periods
from segflow_bayes.common.channels import SPIKE_WINDOW
from segflow_bayes.common.signals import Signal


@dataclass(frozen=True)
class Options:
    """`Auto`'s options for one trajectory. `periods` are in its own unit of time.

    If it `is_hurried`, a model's search ends early: each channel then matters little.
    """

    periods: tuple[float, ...] | None = None
    scale: str | None = None
    kind: str | None = None
    pieces: str | None = None
    correlation: float | None = None
    curve: bool = True
    normal: bool = False
    outliers: bool | int = True
    held: bool | None = None
    independent: bool = False
    is_dated: bool = False
    seed: int = 0
    is_hurried: bool = False

    @property
    def is_default(self) -> bool:
        """If not, the series is never routed to another model, which would ignore the options."""
        return self.outliers is True and self == Options(is_dated=self.is_dated, seed=self.seed)

    @property
    def longest_spike(self) -> int:
        """In rows. Longer outliers are found as segments first."""
        return SPIKE_WINDOW // 2 if self.outliers is True else min(self.outliers, SPIKE_WINDOW // 2)

    @property
    def allows_counts(self) -> bool:
        """Whether no option asks for something that only the continuous model has."""
        return self.scale is None and not self.normal and self.pieces in (None, "lines")

    def periods_for(self, signal: Signal) -> Periods:
        given = None if self.periods is None else [x / signal.gap for x in self.periods]
        calendar = [x / signal.gap for x in CALENDAR.values() if self.is_dated]
        return Periods(given, [x for x in reversed(calendar) if x >= 2])

    def check(self, signal: Signal, name: str, max_states: int) -> None:
        distinct = signal.value_counts[0]
        if self.scale in ("log", "sqrt") and distinct[0] < 0:
            problem = f"has negative values, which scale={self.scale} cannot take"
        elif self.kind == "counts" and not signal.are_counts:
            problem = "has values that are not whole numbers from 0, which kind=counts needs"
        elif self.kind == "states" and len(distinct) > max_states:
            problem = f"has {len(distinct)} distinct values, and kind=states takes {max_states}"
        elif signal.trials is not None and not (self.kind is None and self.allows_counts):
            problem = "has trials, which need the options kind, scale, normal and pieces left alone"
        elif signal.errors is not None and self.kind not in (None, "amounts"):
            problem = f"has errors, which kind={self.kind} cannot use"
        else:
            return
        raise SegflowError(f"The channel {name!r} {problem}. Leave out the option or the channel.")
