"""The result of `segment`."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.common.escaping import printable
from segflow.forms.scores import FormScores
from segflow.interfaces.segment_fit import Estimate, SegmentFit
from segflow.segmenting.account import TOO_EARLY, Account
from segflow.segmenting.certainty import Certainty
from segflow.segmenting.curves import Curves
from segflow.segmenting.diagnostics import collect_warnings
from segflow.segmenting.min_change import FittedSplit
from segflow.segmenting.modes import ask_for_modes
from segflow.segmenting.summary import as_html, with_parameters

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_LISTED = 12
UNSETTLED = (
    "The changes were still moving when refinement stopped, so they may be "
    "misplaced. Check that the model suits the data, and use the searcher 'pelt' if you chose "
    "an approximate one."
)


@dataclass(frozen=True)
class Segment:
    """One smooth piece.

    Attributes:
        first_row: The input row that comes first in time.
        last_row: The input row that comes last in time, inclusive.
        score: The piece's log evidence.
        effective_samples: The importance sampler's effective sample size, if one was used.
    """

    first_row: int
    last_row: int
    score: float
    effective_samples: float | None
    _fit: SegmentFit = field(repr=False, compare=False)

    @property
    def parameters(self) -> Mapping[str, Estimate]:
        """Named parameters with 90% intervals, for models that have them."""
        return self._fit.parameters()


class Segmentation:
    """Where a series changes, and its reconstruction. `segflow.segment` makes these.

    Attributes:
        changepoints: The zero-based input row that starts each later segment, in time order.
        segments: The pieces, in time order.
        warnings: Reasons to doubt the result, each with a remedy.
    """

    def __init__(self, split: FittedSplit, certainty: Certainty, source: str) -> None:
        bounds, scores, fits = split.boundaries, split.scores, split.fits
        self._split, self._bounds, self._scores = split, bounds, scores
        self._certainty, self._source = certainty, source
        self._series = series = scores.series
        self._curves = Curves(series.trajectory, bounds, fits, scores.name)
        self._edges = np.concatenate([[0], series.observed[bounds[1:-1]], [len(series.order)]])
        self.changepoints: list[int] = series.input_rows(bounds[1:-1]).tolist()
        self.segments: list[Segment] = [
            Segment(int(first), int(last), float(score), fit.effective_samples, fit)
            for first, last, score, fit in zip(
                series.order[self._edges[:-1]],
                series.order[self._edges[1:] - 1],
                scores(bounds[:-1], bounds[1:]),
                fits,
                strict=True,
            )
        ]
        spans = [(segment.first_row, segment.last_row) for segment in self.segments]
        self.warnings: list[str] = collect_warnings(fits, spans)
        if not certainty.is_settled:
            self.warnings.append(UNSETTLED)

    @property
    def change_times(self) -> list[Any]:
        """The time of each changepoint, of the type that was passed in."""
        return self._series.index[self.changepoints].tolist()

    @cached_property
    def modes(self) -> list[int]:
        """Per segment, its mode: equal numbers mean the same dynamics. Computed on demand.

        Modes count from 0 by first appearance. If the scorer cannot compare segments, each is a
        mode of its own.
        """
        scores, bounds = self._scores, self._bounds
        found = ask_for_modes(scores.unchecked, bounds[:-1], bounds[1:], scores.name)
        return list(range(len(self.segments))) if found is None else found

    @cached_property
    def forms(self) -> list[tuple[str, float]]:
        """Per segment, its likeliest form and that form's probability, if the model was a list."""
        scores, starts, ends = self._scores.unchecked, self._bounds[:-1], self._bounds[1:]
        return scores.likeliest(starts, ends) if isinstance(scores, FormScores) else []

    @cached_property
    def sizes(self) -> list[float]:
        """Per changepoint, its size in deviations of the noise. Computed on demand.

        That is how far the later segment lies from the earlier one carried on, together with the
        change in the noise, in the channel where it is largest. With no noise it is infinite.
        """
        return self._split.contrasts().sizes.tolist()

    @property
    def model(self) -> Any:
        """The model as learned from this series, to print, save or reuse; or else None."""
        # A scorer written before this ability may keep data of its own under the name.
        ask = self._scores.unchecked.learned_model
        return ask() if callable(ask) else None

    @property
    def description(self) -> str:
        """One sentence: the model, and what it assumed. Computed on demand."""
        return self._account.description

    @property
    def what_changed(self) -> list[str]:
        """Per changepoint, what changed there; empty strings if the scorer does not say."""
        return self._account.changes

    @property
    def labels(self) -> list[str]:
        """Per segment, its mode's name, from a model that was trained with labels. Else empty."""
        return self._account.labels

    @property
    def outliers(self) -> list[int]:
        """The input rows that the model set aside, in time order."""
        return self._account.outliers

    def predict(self, times: Any = None, *, inputs: Any = None) -> FloatArray:
        """The reconstruction at `times`, by default the input's: shape (len(times), channels).

        The first and last segments extend outwards. Between one segment's last observation and
        the next one's first, the two are averaged by the chance that the change has happened.
        Known `inputs`, one row per time, replace the series' own from the first of `times` on.
        Without them the last ones hold.
        """
        at = self._on_clock(times)
        return self._curves.under(inputs, at).predict(at)

    def states(self, times: Any = None, *, inputs: Any = None) -> FloatArray:
        """The hidden state's mean, shape (len(times), variables), for a model that has one."""
        at = self._on_clock(times)
        return self._curves.under(inputs, at).states(at)

    def deviation(self, times: Any = None, *, inputs: Any = None) -> FloatArray:
        """The standard deviation of a new observation, shaped like `predict`; NaN if unknown."""
        at = self._on_clock(times)
        return self._curves.under(inputs, at).moments(at)[1]

    def band(
        self, times: Any = None, level: float = 0.9, *, inputs: Any = None
    ) -> tuple[FloatArray, FloatArray]:
        """The central interval `(low, high)` of a new observation, each shaped like `predict`.

        It is the model's own where that has one, else normal with `deviation`; NaN if unknown.
        """
        _check_level(level)
        at = self._on_clock(times)
        return self._curves.under(inputs, at).band(at, level)

    @cached_property
    def probabilities(self) -> FloatArray:
        """Per input row, the probability that a later segment starts there. Computed on demand.

        It counts changes of any size, whatever `min_change` is.
        """
        return self._certainty.probabilities

    @cached_property
    def confidence(self) -> list[float]:
        """Per changepoint, the probability that there is a change near it. Computed on demand.

        Near is within a fifth of the way to each neighbouring boundary, and at least 2 observed
        rows. No row counts for two changes. A model that knows of rival readings can lower it.
        """
        return self._certainty.confidence(self._bounds[1:-1], self._account.ceilings)

    def intervals(self, level: float = 0.9) -> list[tuple[int, int]]:
        """One inclusive `(low, high)` pair of input rows per changepoint."""
        _check_level(level)
        return self._certainty.intervals(self._bounds[1:-1], level)

    def to_frame(self) -> pd.DataFrame:
        """One line per input row: `time`, `segment`, each channel, its `<channel>_fit`, `mode`."""
        series, labels = self._series, row_segments(self)
        columns: dict[str, Any] = {"time": series.index, "segment": labels}
        names = [*series.names, *(f"{name}_fit" for name in series.names)]
        contents = [*series.values.T, *self.predict().T, np.array(self.modes)[labels]]
        for name, column in zip([*names, "mode"], contents, strict=True):
            while name in columns:
                name += "_"
            columns[name] = column
        return pd.DataFrame(columns)

    def summary(self) -> pd.DataFrame:
        """One line per segment: its rows, times and mode, and its parameters' means.

        `confidence`, `what_changed` and `size` describe the change that starts it. The first two,
        `label`, `form` and `form_probability` are there if the model gives them. `segments` has the
        parameters' intervals.
        """
        firsts = [segment.first_row for segment in self.segments]
        lasts = [segment.last_row for segment in self.segments]
        index = self._series.index
        columns: dict[str, Any] = {"first_row": firsts, "last_row": lasts}
        columns |= {"start": index[firsts], "end": index[lasts], "mode": self.modes}
        if self.labels:
            columns["label"] = self.labels
        if self.forms:
            columns["form"], columns["form_probability"] = map(list, zip(*self.forms, strict=True))
        if self._scores.scorer.is_evidence:
            columns["confidence"] = [np.nan, *self.confidence]
        if any(self.what_changed):
            columns["what_changed"] = ["", *self.what_changed]
        parameters = [segment.parameters for segment in self.segments]
        table = with_parameters(columns, parameters, self._account.headings)
        # A model's own parameter may be called size, and keeps that name.
        name = "size"
        while name in table:
            name += "_"
        table.insert(len(columns), name, [np.nan, *self.sizes])
        return table

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Draw the data, segments, reconstruction and uncertainty; save as PNG, SVG or PDF.

        Args:
            path: A file to save the figure in.
            title: What to call the series.
            ax: Your own axes: one for all channels; or one for each, and optionally a last for the
                probability of a change. The default is a new figure.
        """
        from segflow.plots.segmentation import plot_segmentation

        has_probabilities = self._scores.scorer.is_evidence
        return plot_segmentation(self, self._series, has_probabilities, path, title, ax)

    def _repr_html_(self) -> str:
        from segflow.common.canvas import as_png

        notes = [self.description, *[TOO_EARLY] * self._account.ends_in_outlier]
        notes += [f"Warning: {text}" for text in self.warnings]
        try:
            png = as_png(self.plot())
        except Exception as error:  # the rest of the result is still worth showing
            png = None
            notes.append(f"The plot could not be drawn ({type(error).__name__}: {error}).")
        return as_html(self._heading, notes, png, self.summary())

    def __repr__(self) -> str:
        count, lines = len(self.changepoints), [self._heading]
        listed = zip(self.changepoints[:MAX_LISTED], self.change_times, strict=False)
        lines += [f"  row {row}, time {time}" for row, time in listed]
        if count > MAX_LISTED:
            lines.append(f"  and {count - MAX_LISTED} more in .changepoints")
        with suppress(SegflowError):  # a malformed explanation is reported where it is asked for
            if self._account.ends_in_outlier:
                lines.append(f"  {TOO_EARLY}")
        lines += [f"  warning: {text}" for text in self.warnings]
        return "\n".join(map(printable, lines))

    @property
    def _heading(self) -> str:
        rows, count = len(self._series.order), len(self.changepoints)
        changes = f"{count} change{'' if count == 1 else 's'}"
        return f"Segmentation of {rows} rows by {self._scores.name}: {changes}"

    @cached_property
    def _account(self) -> Account:
        return Account.of(self._scores, self._bounds, self._split.fits, self._source)

    def _on_clock(self, times: Any) -> FloatArray:
        return self._series.times if times is None else self._series.clock.read(times)


def account_of(result: Segmentation) -> Account:
    """For the command's report, which shows more of the explanation than a result makes public."""
    return result._account


def row_segments(result: Segmentation) -> IntArray:
    """Per input row, the number of its segment."""
    labels = np.empty_like(result._series.order)
    labels[result._series.order] = np.repeat(
        np.arange(len(result.segments)), np.diff(result._edges)
    )
    return labels


def _check_level(level: float) -> None:
    if not 0 < level < 1:
        raise SegflowError(f"level is {level}. Give a probability between 0 and 1, like 0.9.")
