"""The `auto` model, its options and its scorer."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import segflow
from segflow import SegflowError, Trajectory
from segflow_bayes.auto.components.periodogram import CALENDAR
from segflow_bayes.auto.components.transforms import NAMES
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.report.words import NAMED_WITHIN
from segflow_bayes.auto.routing.router import choose_scorer
from segflow_bayes.auto.search import MIN_SIZE
from segflow_bayes.common.signals import Signal

# A memory cap: the running totals take about 200 bytes a value.
MAX_VALUES = 10_000_000
# The time to score a segment grows with the cube of their number.
MAX_INPUTS = 16
CHOICES = {
    "scale": NAMES,
    "kind": ("amounts", "counts", "states"),
    "pieces": ("lines", "rhythms", "turns", "recurrence"),
}


class Auto(segflow.BaseModel):
    """Works out what kind of series it has, and says so. Each option overrides one assumption.

    Args:
        period: A cycle's length, or a list of several; 0 for no cycle. A number is in the times'
            unit, or in rows if they are dates, for which a duration such as "7D" works too.
        scale: "plain", "log" or "sqrt".
        kind: "amounts", "counts" or "states".
        pieces: What a segment has of its own: "lines" (level, slope and spread), "rhythms" (an
            autoregression), "turns" (as `trend` gives them) or "recurrence" (as that model does).
        correlation: Of the noise in neighbouring rows, between -1 and 1.
        curve: Whether a smooth curve may run through the whole series.
        normal: Whether the noise is known to be normal.
        outliers: The longest burst that is set aside, in rows; False for none. By default, spikes
            of one or two rows are, and longer bursts if they occur throughout.
        held: Whether a repeated value is the last reading held, and no new one.
        independent: Whether the channels' noises are known to be unrelated.
    """

    def __init__(
        self,
        period: float | str | Sequence[float | str] | None = None,
        scale: str | None = None,
        kind: str | None = None,
        pieces: str | None = None,
        correlation: float | None = None,
        curve: bool = True,
        normal: bool = False,
        outliers: bool | int = True,
        held: bool | None = None,
        independent: bool = False,
    ) -> None:
        for name, given in {"scale": scale, "kind": kind, "pieces": pieces}.items():
            if given is not None and given not in CHOICES[name]:
                raise SegflowError(f"{name} is {given!r}. Give one of {', '.join(CHOICES[name])}.")
        if correlation is not None and not (
            isinstance(correlation, numbers.Real) and abs(float(correlation)) < 1
        ):
            raise SegflowError(f"correlation is {correlation!r}. Give a number between -1 and 1.")
        outliers = outliers.item() if isinstance(outliers, np.generic) else outliers
        if not isinstance(outliers, int) or outliers < 0:
            raise SegflowError(f"outliers is {outliers!r}. Give true, false or a number of rows.")
        listed = period if isinstance(period, list | tuple | np.ndarray) else [period]
        self._periods = None if period is None else [_read_period(x) for x in listed if x != 0]
        self._options = Options(
            None, scale, kind, pieces, correlation, curve, normal, outliers, held, independent
        )
        if pieces == "recurrence" and (
            period is not None or not replace(self._options, pieces=None).is_default
        ):
            raise SegflowError("pieces=recurrence takes no other option. Leave those out.")

    def scorer(self) -> segflow.SegmentScorer:
        return AutoScorer(self)

    def _options_for(self, trajectory: Trajectory, seed: int) -> Options:
        periods = self._periods and [_in_own_time(x, trajectory) for x in self._periods]
        given = None if periods is None else tuple(sorted(periods))
        return replace(self._options, periods=given, is_dated=trajectory.is_dated, seed=seed)


def _read_period(period: Any) -> float | pd.Timedelta:
    try:
        if isinstance(period, np.timedelta64):
            period = pd.Timedelta(period)
        elif isinstance(period, str) and (
            years := re.fullmatch(r"([\d.]*) ?[Yy](?:ears?)?", period)
        ):
            period = pd.Timedelta(seconds=float(years[1] or 1) * CALENDAR["yearly"])
        elif isinstance(period, str) and re.fullmatch(r"[\d.]+", period):
            period = float(period)
        if isinstance(period, numbers.Real) and 0 < float(period) < np.inf:
            return float(period)
        if not isinstance(period, numbers.Real) and pd.Timedelta(period) > pd.Timedelta(0):
            return pd.Timedelta(period)
    except (ValueError, TypeError):
        pass
    raise SegflowError(
        f"period is {period!r}. Give a positive number, a duration such as 24h, 7D or 1Y, a list "
        "of these, or 0 for no cycle."
    )


def _in_own_time(period: float | pd.Timedelta, trajectory: Trajectory) -> float:
    clock = Signal.of(trajectory, trajectory.times)
    if isinstance(period, float):
        length = _duration_of_rows(period, clock) if trajectory.is_dated else period
    elif trajectory.is_dated:
        length = period.total_seconds()
    else:
        raise SegflowError(f"period is {period}, but the times are not dates. Give a number.")
    rows, span = length / clock.gap, clock.times[-1] + 1
    if not 1 < rows <= span:
        raise SegflowError(
            f"period is {period}, which is {rows:.3g} rows in a series of {span:.0f}. "
            "Give one that is longer than a row and no longer than the series, in the times' unit."
        )
    return length


def _duration_of_rows(rows: float, clock: Signal) -> float:
    """The duration of `rows`, snapped to a calendar period: 12 months, or 5 working days."""
    whole = int(np.clip(round(rows), 1, max(len(clock) - 1, 1)))
    spans = clock.times[whole:] - clock.times[:-whole] if len(clock) > 1 else [1.0]
    for length in (rows * clock.gap, float(np.median(spans)) * clock.gap * rows / whole):
        for natural in CALENDAR.values():
            if abs(length / natural - 1) < NAMED_WITHIN:
                return natural
    return rows * clock.gap


def _check_size(trajectory: Trajectory) -> None:
    size, inputs = (
        trajectory.values.size,
        0 if trajectory.inputs is None else trajectory.inputs.shape[1],
    )
    if inputs > MAX_INPUTS:
        raise SegflowError(
            f"{inputs} inputs are past the limit of {MAX_INPUTS} for the model 'auto'. Give those "
            "that matter most."
        )
    # The running totals are of each pair of columns, of which there are four beside the inputs.
    if size > (most := MAX_VALUES * 4**2 // (4 + inputs) ** 2):
        raise SegflowError(
            f"{size:,} values (rows times channels) are past the limit of {most:,} for the model "
            f"'auto'{f' with {inputs} input(s)' * bool(inputs)}. Thin or split the series."
        )


class AutoScorer(segflow.SegmentScorer):
    accepts_missing = accepts_inputs = accepts_errors = accepts_trials = True
    reads_calendar = True
    min_size = MIN_SIZE

    def __init__(self, model: Auto, seed: int = 0) -> None:
        self._model, self._seed = model, seed

    def with_runtime(self, seed: int, device: str) -> "AutoScorer":
        return AutoScorer(self._model, seed)

    def for_trajectory(self, trajectory: Trajectory) -> segflow.SegmentScorer:
        _check_size(trajectory)
        return choose_scorer(trajectory, self._model._options_for(trajectory, self._seed))

    def default_penalty(self, trajectory: Trajectory) -> float:
        return self.for_trajectory(trajectory).default_penalty(trajectory)

    def prepare(self, trajectory: Trajectory) -> segflow.ScoreFunction:
        return self.for_trajectory(trajectory).prepare(trajectory)
