"""The reconstruction of every channel between given boundaries, worked out when asked for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.report.predictive import ChannelPredictive, WithPointMass, predictive_of
from segflow_bayes.auto.report.summary import Summary
from segflow_bayes.auto.selection.channels import Variable
from segflow_bayes.common.signals import Signal


def plain_signals(trajectory: Trajectory) -> dict[int, Signal]:
    """Each non-constant channel, with no transform or adjustment."""
    signals = (Signal.of(trajectory, values) for values in trajectory.values.T)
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


class _Fit(segflow.SegmentFit):
    def __init__(self, whole: Reconstruction, segment: int, misfits: Sequence[str]) -> None:
        self._whole, self._segment, self.misfits = whole, segment, misfits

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
            means[:, channels], variances[:, channels] = predictive.moments(self._segment, times)
        return means, variances

    def _quantile(self, times: FloatArray, share: float) -> FloatArray:
        means, variances = self._whole.unmodelled
        values = np.tile(means + ndtri(share) * np.sqrt(variances), (len(times), 1))
        for channels, predictive in self._whole.predictives.items():
            shares = np.full((len(times), 1), share)
            values[:, channels] = predictive.quantile(self._segment, times, shares)
        return values
