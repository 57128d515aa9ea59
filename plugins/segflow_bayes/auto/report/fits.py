"""The reconstruction of every channel between given boundaries, worked out when asked for."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.discrete import DiscreteModel
from segflow_bayes.auto.candidates.piecewise_ar import PiecewiseARModel
from segflow_bayes.auto.report.predictive import ChannelPredictive, Query, WithPointMass
from segflow_bayes.auto.report.predictive_continuous import Lines, Oscillations
from segflow_bayes.auto.report.predictive_discrete import Counts, States, Successes
from segflow_bayes.auto.report.summary import Summary
from segflow_bayes.auto.selection.channels import Selection, Variable
from segflow_bayes.common.signals import Signal


def plain_signals(trajectory: Trajectory) -> dict[int, Signal]:
    """Each non-constant channel, with no transform or adjustment."""
    signals = (Signal.of_channel(trajectory, x).as_shares() for x in range(trajectory.channels))
    return {channel: signal for channel, signal in enumerate(signals) if signal.varies}


class Reconstruction:
    def __init__(
        self,
        trajectory: Trajectory,
        variables: Sequence[Variable],
        fallback: set[int],
        boundaries: IntArray,
    ) -> None:
        self._trajectory, self._variables = trajectory, variables
        self._fallback, self._boundaries = fallback, boundaries
        self.schedule = trajectory.schedule

    def fits(self, misfits: Sequence[Sequence[str]]) -> list[segflow.SegmentFit]:
        return [_Fit(self, segment, own) for segment, own in enumerate(misfits)]

    @cached_property
    def predictives(self) -> dict[tuple[int, ...], ChannelPredictive]:
        return {variable.channels: self._predictive(variable) for variable in self._variables}

    @cached_property
    def unmodelled(self) -> tuple[FloatArray, FloatArray]:
        """Each channel's mean and variance, for those that have no model."""
        seen = [x[~np.isnan(x)] for x in self._trajectory.values.T]
        moments = [(x.mean(), x.var()) if len(x) else (np.nan, np.nan) for x in seen]
        means, variances = np.array(moments).T
        return means, variances

    @cached_property
    def summary(self) -> Summary:
        signals = plain_signals(self._trajectory)
        for variable in self._variables:
            base = variable.main.base
            if isinstance(base, ContinuousModel) and variable.point_mass is None:
                signals[variable.channels[0]] = replace(base.signal, values=base.adjusted())
        return Summary(signals, self._trajectory.channels, self._boundaries)

    def _predictive(self, variable: Variable) -> ChannelPredictive:
        channels, boundaries = variable.channels, self._boundaries
        is_fallback = channels[0] in self._fallback
        main = predictive_of(variable.main, boundaries, len(channels), is_fallback)
        if variable.point_mass is None or variable.off_mass is None:
            return main
        off_mass = predictive_of(variable.off_mass, boundaries, 1)
        return WithPointMass(variable.point_mass, off_mass, main)


def predictive_of(
    part: Selection, boundaries: IntArray, channels: int, is_fallback: bool = False
) -> ChannelPredictive:
    base = part.base
    if not isinstance(base, DiscreteModel):
        if isinstance(part.model, PiecewiseARModel):
            return Oscillations(base, boundaries)
        return Lines(base, boundaries, 0.0 if is_fallback else None)
    if base.signal.trials is not None:
        return Successes(base, boundaries)
    is_counts = base.events.shape[1] == 1
    return Counts(base, boundaries) if is_counts else States(base, boundaries, channels)


class _Fit(segflow.SegmentFit):
    def __init__(self, whole: Reconstruction, segment: int, misfits: Sequence[str]) -> None:
        self._whole, self._segment, self.misfits = whole, segment, misfits
        self._schedule = whole.schedule

    def with_inputs(self, schedule: Trajectory) -> "_Fit":
        other = copy(self)
        other._schedule = schedule
        return other

    def predict(self, times: FloatArray) -> FloatArray:
        return self._moments(times)[0]

    def deviation(self, times: FloatArray) -> FloatArray:
        return np.sqrt(self._moments(times)[1])

    def band(self, times: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        return self._quantile(times, (1 - level) / 2), self._quantile(times, (1 + level) / 2)

    def parameters(self) -> dict[str, segflow.Estimate]:
        return self._whole.summary.parameters(self._segment)

    def _moments(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        means, variances = (np.tile(x, (len(times), 1)) for x in self._whole.unmodelled)
        for channels, predictive in self._whole.predictives.items():
            query = Query(self._segment, times, self._schedule)
            means[:, channels], variances[:, channels] = predictive.moments(query)
        return means, variances

    def _quantile(self, times: FloatArray, share: float) -> FloatArray:
        means, variances = self._whole.unmodelled
        values = np.tile(means + ndtri(share) * np.sqrt(variances), (len(times), 1))
        for channels, predictive in self._whole.predictives.items():
            query, shares = (
                Query(self._segment, times, self._schedule),
                np.full((len(times), 1), share),
            )
            values[:, channels] = predictive.quantile(query, shares)
        return values
