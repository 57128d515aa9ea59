"""The result of `segment`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError
from segflow.interfaces.segment_fit import Estimate, SegmentFit
from segflow.search.checked_scores import CheckedScores
from segflow.search.coarse_to_fine import SearchOutcome
from segflow.search.probabilities import (
    central_intervals,
    change_probabilities,
    spread_over_empty_rows,
)
from segflow.segmenting.modes import ask_for_modes

if TYPE_CHECKING:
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

    def __init__(
        self, scores: CheckedScores, search: SearchOutcome, fits: Sequence[SegmentFit]
    ) -> None:
        self._scores, self._search, self._fits = scores, search, fits
        self._series = series = scores.series
        bounds = search.boundaries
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
        self.warnings: list[str] = _describe_misfits(self.segments, fits)
        if not search.is_settled:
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
        scores, bounds = self._scores, self._search.boundaries
        found = ask_for_modes(scores.unchecked, bounds[:-1], bounds[1:], scores.name)
        return list(range(len(self.segments))) if found is None else found

    def predict(self, times: Any = None) -> FloatArray:
        """The reconstruction at `times`, by default the input's: shape (len(times), channels).

        The first and last segments extend outwards. Between one segment's last observation and
        the next one's first, the two are averaged by the chance that the change has happened.
        """
        left, right, share = self._on_both_sides(times, lambda fit, at: fit.predict(at))
        return left + share * (right - left)

    def deviation(self, times: Any = None) -> FloatArray:
        """The standard deviation of a new observation, shaped like `predict`; NaN if unknown."""
        left, right, share = self._on_both_sides(times, lambda fit, at: fit.deviation(at))
        before, after, _ = self._on_both_sides(times, lambda fit, at: fit.predict(at))
        between = share * (1 - share) * (after - before) ** 2
        return np.sqrt((1 - share) * left**2 + share * right**2 + between)

    @cached_property
    def probabilities(self) -> FloatArray:
        """Per input row, the probability that a later segment starts there. Computed on demand."""
        if not self._scores.scorer.is_evidence:
            raise SegflowError(
                f"The scores of {self._scores.name} are not log evidence, so they give no "
                "probabilities. Use a model such as 'trend' or 'gp'."
            )
        series = self._series
        observed = change_probabilities(self._scores, self._search)
        by_row = np.empty(len(series.order))
        by_row[series.order] = spread_over_empty_rows(observed, series.observed, len(by_row))
        return by_row

    def intervals(self, level: float = 0.9) -> list[tuple[int, int]]:
        """One inclusive `(low, high)` pair of input rows per changepoint."""
        if not 0 < level < 1:
            raise SegflowError(f"level is {level}. Give a probability between 0 and 1, like 0.9.")
        order = self._series.order
        spans = central_intervals(self.probabilities[order], self._edges[1:-1], level)
        covered = (order[low : high + 1] for low, high in spans)
        return [(int(rows.min()), int(rows.max())) for rows in covered]

    def to_frame(self) -> pd.DataFrame:
        """One line per input row: `time`, `segment`, each channel, its `<channel>_fit`, `mode`."""
        series = self._series
        labels = np.empty(len(series.order), dtype=np.int64)
        labels[series.order] = np.repeat(np.arange(len(self.segments)), np.diff(self._edges))
        columns: dict[str, Any] = {"time": series.index, "segment": labels}
        names = [*series.names, *(f"{name}_fit" for name in series.names)]
        contents = [*series.values.T, *self.predict().T, np.array(self.modes)[labels]]
        for name, column in zip([*names, "mode"], contents, strict=True):
            while name in columns:
                name += "_"
            columns[name] = column
        return pd.DataFrame(columns)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, title: str | None = None
    ) -> "Figure":
        """Draw the data, segments, reconstruction and uncertainty; save as PNG, SVG or PDF."""
        from segflow.plots.segmentation import plot_segmentation

        return plot_segmentation(self, self._series, self._scores.scorer.is_evidence, path, title)

    def __repr__(self) -> str:
        count = len(self.changepoints)
        lines = [
            f"Segmentation of {len(self._series.order)} rows by {self._scores.name}: "
            f"{count} change{'' if count == 1 else 's'}"
        ]
        listed = zip(self.changepoints[:MAX_LISTED], self.change_times, strict=False)
        lines += [f"  row {row}, time {time}" for row, time in listed]
        if count > MAX_LISTED:
            lines.append(f"  and {count - MAX_LISTED} more in .changepoints")
        return "\n".join(lines + [f"  warning: {text}" for text in self.warnings])

    def _on_both_sides(
        self, times: Any, read: Callable[[SegmentFit, FloatArray], FloatArray | None]
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """`read` for the segments before and after each time, and the share of the later one."""
        series = self._series
        at = series.times if times is None else series.clock.read(times)
        inner = self._search.boundaries[1:-1]
        opens, closes = series.trajectory.times[inner], series.trajectory.times[inner - 1]
        earlier = np.searchsorted(opens, at, side="right")
        later = np.maximum(np.searchsorted(closes, at, side="left"), earlier)
        in_gap = np.flatnonzero(later > earlier)
        gaps = earlier[in_gap]
        share = np.zeros((len(at), 1))
        share[in_gap, 0] = (at[in_gap] - closes[gaps]) / (opens[gaps] - closes[gaps])

        owners, wanted = np.append(earlier, gaps + 1), np.append(at, at[in_gap])
        answers = np.full((len(wanted), series.trajectory.channels), np.nan)
        for owner, rows in pd.Series(owners).groupby(owners).indices.items():
            answer = read(self._fits[owner], wanted[rows])
            if answer is not None:
                answers[rows] = np.reshape(answer, (len(rows), -1))
        left, right = answers[: len(at)], answers[: len(at)].copy()
        right[in_gap] = answers[len(at) :]
        return left, right, share


def _describe_misfits(segments: Sequence[Segment], fits: Sequence[SegmentFit]) -> list[str]:
    """One warning per distinct reason, with neighbouring segments joined into one range."""
    spans: dict[str, list[list[int]]] = {}
    for number, fit in enumerate(fits):
        for reason in fit.misfits:
            runs = spans.setdefault(reason, [])
            if runs and runs[-1][1] == number - 1:
                runs[-1][1] = number
            else:
                runs.append([number, number])
    described = []
    for reason, runs in spans.items():
        ranges = [f"{segments[a].first_row}-{segments[b].last_row}" for a, b in runs[:MAX_LISTED]]
        more = f" and {len(runs) - MAX_LISTED} more stretches" if len(runs) > MAX_LISTED else ""
        described.append(f"Rows {', '.join(ranges)}{more}: {reason}")
    return described
