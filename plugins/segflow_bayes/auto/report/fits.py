"""The reconstruction of every channel between given boundaries, worked out when asked for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.candidates.continuous import Amounts
from segflow_bayes.auto.report.predictive import Forecast, Heaped, forecast_of
from segflow_bayes.auto.report.summary import Summary
from segflow_bayes.auto.selection.channels import Variable
from segflow_bayes.common.signals import Column


def plain_columns(trajectory: Trajectory) -> dict[int, Column]:
    """Each channel that varies, as it is."""
    columns = (Column.of(trajectory, values) for values in trajectory.values.T)
    return {channel: column for channel, column in enumerate(columns) if column.varies}


class Reconstruction:
    def __init__(
        self,
        trajectory: Trajectory,
        variables: Sequence[Variable],
        turning: set[int],
        boundaries: IntArray,
    ) -> None:
        self._trajectory, self._variables = trajectory, variables
        self._turning, self._boundaries = turning, boundaries

    def fits(self, misfits: Sequence[Sequence[str]]) -> list[segflow.SegmentFit]:
        return [_Fit(self, segment, own) for segment, own in enumerate(misfits)]

    @cached_property
    def forecasts(self) -> dict[tuple[int, ...], Forecast]:
        return {variable.channels: self._forecast(variable) for variable in self._variables}

    @cached_property
    def unread(self) -> tuple[FloatArray, FloatArray]:
        """Each channel's mean and variance, for those that have no reading."""
        seen = [x[~np.isnan(x)] for x in self._trajectory.values.T]
        means, variances = np.array(
            [(x.mean(), x.var()) if len(x) else (np.nan,) * 2 for x in seen]
        ).T
        return means, variances

    @cached_property
    def summary(self) -> Summary:
        columns = plain_columns(self._trajectory)
        for variable in self._variables:
            base = variable.main.base
            if isinstance(base, Amounts) and variable.heap is None:
                columns[variable.channels[0]] = replace(base.column, values=base.adjusted())
        return Summary(columns, self._trajectory.channels, self._boundaries)

    def _forecast(self, variable: Variable) -> Forecast:
        channels, boundaries = variable.channels, self._boundaries
        main = forecast_of(variable.main, boundaries, len(channels), channels[0] in self._turning)
        if variable.heap is None or variable.off_heap is None:
            return main
        return Heaped(variable.heap, forecast_of(variable.off_heap, boundaries, 1), main)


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
        means, variances = (np.tile(x, (len(times), 1)) for x in self._whole.unread)
        for channels, forecast in self._whole.forecasts.items():
            means[:, channels], variances[:, channels] = forecast.moments(self._segment, times)
        return means, variances

    def _quantile(self, times: FloatArray, share: float) -> FloatArray:
        means, variances = self._whole.unread
        values = np.tile(means + ndtri(share) * np.sqrt(variances), (len(times), 1))
        for channels, forecast in self._whole.forecasts.items():
            shares = np.full((len(times), 1), share)
            values[:, channels] = forecast.quantile(self._segment, times, shares)
        return values
