"""Asking the model about a stream's latest rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray, median_gap
from segflow.data.clock import read_unit
from segflow.data.input_series import MAX_MAGNITUDE, InputSeries, read_series
from segflow.data.trajectory import Trajectory
from segflow.forms.model import FormScorer
from segflow.interfaces.scorer import SegmentScorer
from segflow.segmenting.pipeline import Pipeline, check_seed
from segflow.segmenting.result import Segmentation
from segflow.streaming.rows.schema import Schema
from segflow.streaming.rows.window import Rows
from segflow.streaming.sequential.course import Course

# Where rows come in bursts, a course has at most this many times for each row that it looks ahead.
MAX_STEPS_PER_ROW = 4


@dataclass(frozen=True)
class Review:
    """The model's split of the `rows` from the stream's row `first`.

    Attributes:
        scorer: The one that took the rows.
        was_handed_over: Whether the model's own scorer left them to another.
    """

    first: int
    rows: Rows
    schema: Schema
    result: Segmentation
    scorer: SegmentScorer
    was_handed_over: bool

    @property
    def end(self) -> int:
        return self.first + len(self.rows)

    @property
    def trajectory(self) -> Trajectory:
        names = None if None in self.schema.channels else map(str, self.schema.channels)
        return Trajectory(self.rows.times, self.rows.values, names=names)

    @property
    def cuts(self) -> list[int]:
        return [self.first + row for row in self.result.changepoints]

    @property
    def is_tempered(self) -> bool:
        """Such a model compares stretches of a recording. It does not forecast them."""
        return _is_tempered(self.scorer)

    @property
    def wants_earlier_segments(self) -> bool:
        """Other models judge each segment alone, so earlier ones would only cost time."""
        return self.is_tempered or self.was_handed_over

    def residuals(self, start: int) -> Rows:
        """From the row `start` on."""
        rows = self.rows[start - self.first :]
        with np.errstate(all="ignore"):
            left = rows.values - self.result.predict()[start - self.first :]
        if self.schema.inputs:  # rows that share a time are predicted with the last one's inputs
            left[:-1][np.diff(rows.times) == 0] = np.nan
        return Rows(rows.times, _bounded(left), rows.inputs[:, :0])

    def is_pinned(self, cut: int) -> bool:
        """Whether the last segment is as short as it may be, so that it may truly start later."""
        after = self.rows.values[cut - self.first :]
        return int((~np.isnan(after)).any(axis=1).sum()) <= self.scorer.min_size

    def what_changed(self, cut: int) -> str:
        return self.result.what_changed[self.cuts.index(cut)]

    def confidence(self, cut: int) -> float:
        return self.result.confidence[self.cuts.index(cut)] if self.scorer.is_evidence else np.nan

    def course(self, start: int, ahead: int) -> Course:
        """From the row `start` to some rows `ahead`, with the inputs at their means."""
        rows = self.rows[start - self.first :]
        gap = median_gap(rows.times)
        steps_per_row = np.clip(np.ptp(rows.times) / len(rows) / gap, 1, MAX_STEPS_PER_ROW)
        later = rows.times[-1] + gap * np.arange(1, int(steps_per_row * ahead) + 2)
        times = np.append(np.unique(rows.times), later)
        inputs = np.tile(rows.inputs.mean(axis=0), (len(times), 1)) if self.schema.inputs else None
        with np.errstate(all="ignore"):
            values = self.result.predict(self.schema.timeline.index(times), inputs=inputs)
        return Course(times, np.asfortranarray(np.nan_to_num(_bounded(values))))


class Reviewer(Pipeline):
    """`segment`, with a penalty that answers to the stream's rate of false alarms."""

    def __init__(self, model: Any, scorer: Any, time_unit: Any, seed: int, device: str) -> None:
        super().__init__(time_unit, model, scorer, "pelt", None, None, seed, device, None)
        self.given = {"model": model, "scorer": scorer}
        self.time_unit, self.seed = time_unit and read_unit(time_unit), check_seed(seed)
        self.channels = None if self.model is None else self.model.channels

    def check(self, schema: Schema, rows: Rows) -> None:
        """Refuse a stream that the model could never take."""
        filled = Rows(rows.times, np.zeros_like(rows.values), rows.inputs)
        self._check(read_series(*_arguments(schema, filled), self._time_unit))

    def review(
        self, schema: Schema, rows: Rows, first: int, penalty: float, is_lenient: bool
    ) -> Review:
        """For scores of evidence, `penalty` raises the scorer's own, or if lenient replaces it."""
        self._asked = penalty, is_lenient
        if not self._scorer.accepts_missing:
            is_partial = np.isnan(rows.values).any(axis=1, keepdims=True)
            rows = Rows(rows.times, np.where(is_partial, np.nan, rows.values), rows.inputs)
        result = self.apply(*_arguments(schema, rows))
        was_handed_over = type(self._chosen) is not type(self._scorer)
        return Review(first, rows, schema, result, self._chosen, was_handed_over)

    def _penalty_of(self, scorer: SegmentScorer, series: InputSeries) -> float | None:
        self._chosen, (penalty, is_lenient) = scorer, self._asked
        if not scorer.is_evidence or _is_tempered(scorer):
            return None
        return penalty if is_lenient else max(penalty, scorer.default_penalty(series.trajectory))


def _is_tempered(scorer: SegmentScorer) -> bool:
    # Competing forms are true evidence. They are marked only to make their intervals cheap.
    return scorer.is_tempered and not isinstance(scorer, FormScorer)


def _bounded(values: FloatArray) -> FloatArray:
    """A fit may diverge."""
    return np.clip(values, -MAX_MAGNITUDE, MAX_MAGNITUDE)


def _arguments(schema: Schema, rows: Rows) -> tuple[Any, pd.Index, Any]:
    inputs = _named(rows.inputs, schema.inputs) if schema.inputs else None
    return _named(rows.values, schema.channels), schema.timeline.index(rows.times), inputs


def _named(numbers: FloatArray, names: tuple[str | None, ...]) -> Any:
    return numbers.copy() if None in names else pd.DataFrame(numbers.copy(), columns=list(names))
