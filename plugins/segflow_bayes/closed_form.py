"""What the closed-form models share: independent channels, a prior on changes, and screening."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.common.channels import Channel, read_channel
from segflow_bayes.common.diagnostics import check_for_cut_cycle
from segflow_bayes.screening import GRID_BOUNDARIES, screen

# Past this many channels that fail their diagnostics, more warnings would say nothing new.
MAX_DIAGNOSTICS = 3


class ChannelEvidence(ABC):
    """One channel's model. Starts and ends index that channel's observed values."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel

    @abstractmethod
    def log_evidence(self, starts: IntArray, ends: IntArray) -> FloatArray:
        """The log evidence of the standardised values, for intervals that are not empty."""

    @abstractmethod
    def predict(self, start: int, end: int, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The predictive mean and standard deviation of a new standardised value."""

    @abstractmethod
    def diagnostics(self, name: str, edges: IntArray) -> list[str]:
        """Warnings about the fit between these edges, for the channel called `name`."""

    def parameters(self, start: int, end: int) -> dict[str, segflow.Estimate]:
        return {}


class ClosedFormModel(segflow.BaseModel):
    """A model whose channels are independent given the changes."""

    label: str
    max_values: int
    widest_window: float = np.inf
    min_size: int = 3
    parameter_names: Sequence[str] = ()

    def __init__(self, outliers: bool) -> None:
        self.outliers = outliers

    @abstractmethod
    def channel_evidence(self, channel: Channel) -> ChannelEvidence: ...

    @abstractmethod
    def describe(self, parts: Sequence[ChannelEvidence]) -> str:
        """What the model assumed of these channels, as a sentence without its full stop."""

    def scorer(self) -> segflow.SegmentScorer:
        return ClosedFormScorer(self)


class ClosedFormScorer(segflow.SegmentScorer):
    accepts_missing = True

    def __init__(self, model: ClosedFormModel) -> None:
        self._model = model
        self.min_size = model.min_size

    def default_penalty(self, trajectory: Trajectory) -> float:
        """The log prior odds against a change at a given row, when about one is expected in all."""
        return float(np.log(len(trajectory)))

    def prepare(self, trajectory: Trajectory) -> segflow.Scores:
        model = self._model
        if trajectory.values.size > model.max_values:
            raise segflow.SegflowError(
                f"{trajectory.values.size:,} values (rows times channels) are past the limit of "
                f"{model.max_values:,} for the model {model.label!r}. Thin or split the series."
            )
        return _ChannelScores(model, trajectory)


class _ChannelScores(segflow.Scores):
    def __init__(self, model: ClosedFormModel, trajectory: Trajectory) -> None:
        self._model, self._trajectory, self._rows = model, trajectory, len(trajectory)
        if self._rows > model.widest_window:
            # A change too faint to screen is found only by moving a grid point, so widen moves.
            self.move_radius = max(self.move_radius, self._rows // (2 * GRID_BOUNDARIES))
        numbers = range(trajectory.channels)
        self._channels = [read_channel(trajectory, number, model.outliers) for number in numbers]
        # A constant or empty channel says nothing about changes.
        self._parts = {
            number: model.channel_evidence(channel)
            for number, channel in enumerate(self._channels)
            if channel.spread > 0
        }

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        totals = np.zeros(len(starts))
        for part in self._parts.values():
            firsts, lasts = part.channel.counts[starts], part.channel.counts[ends]
            some = lasts > firsts
            if some.any():
                totals[some] += part.log_evidence(firsts[some], lasts[some])
            totals -= (lasts - firsts) * np.log(part.channel.spread)
        return totals

    def screen(self) -> segflow.Screening | None:
        return screen(self, self._rows, self._model.widest_window)

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit]:
        pairs = zip(starts.tolist(), ends.tolist(), strict=True)
        misfits = self._diagnostics(np.append(starts, ends[-1]))
        return [_ChannelFit(self._channels, self._parts, *pair, misfits) for pair in pairs]

    def _diagnostics(self, boundaries: IntArray) -> list[str]:
        names, found = self._trajectory.names, []
        for number, part in self._parts.items():
            name = "the series" if len(names) == 1 else repr(names[number])
            edges = np.unique(part.channel.counts[boundaries])
            of_cycle = check_for_cut_cycle(name, part.channel.values, len(edges) - 2)
            found += of_cycle or part.diagnostics(name, edges)
            if len(found) >= MAX_DIAGNOSTICS:
                break
        return found

    def explain(self, starts: IntArray, ends: IntArray) -> segflow.Explanation:
        model, names = self._model, self._trajectory.names
        is_used = np.stack([np.diff(channel.counts) > 0 for channel in self._channels], axis=1)
        outliers = np.flatnonzero((~np.isnan(self._trajectory.values) & ~is_used).any(axis=1))
        description = model.describe(list(self._parts.values()))
        description += "; isolated spikes are set aside." if len(outliers) else "."
        headings = {
            parameter_key(parameter, number, len(names)): f"{name} {parameter}"
            for number, name in enumerate(names)
            for parameter in model.parameter_names
        }
        return segflow.Explanation(description, outliers=outliers, headings=headings)


def parameter_key(parameter: str, channel: int, channels: int) -> str:
    return parameter if channels == 1 else f"{parameter}_{channel}"


class _ChannelFit(segflow.SegmentFit):
    def __init__(
        self,
        channels: list[Channel],
        parts: dict[int, ChannelEvidence],
        start: int,
        end: int,
        misfits: Sequence[str],
    ) -> None:
        self._channels, self.misfits = channels, misfits
        spans = {number: part.channel.counts[[start, end]] for number, part in parts.items()}
        self._seen = [(n, parts[n], *span) for n, span in spans.items() if span[1] > span[0]]

    def predict(self, times: FloatArray) -> FloatArray:
        return self._moments(times)[0]

    def deviation(self, times: FloatArray) -> FloatArray:
        return self._moments(times)[1]

    def parameters(self) -> dict[str, segflow.Estimate]:
        return {
            parameter_key(name, number, len(self._channels)): estimate
            for number, part, start, end in self._seen
            for name, estimate in part.parameters(start, end).items()
        }

    def _moments(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        means = np.tile([channel.centre for channel in self._channels], (len(times), 1))
        deviations = np.tile([channel.spread for channel in self._channels], (len(times), 1))
        for number, part, start, end in self._seen:
            mean, deviation = part.predict(start, end, part.channel.clock(times))
            means[:, number] += part.channel.spread * mean
            deviations[:, number] *= deviation
        return means, deviations
