"""Gaussian process regression within a segment, under its likeliest draw from the prior."""

from collections.abc import Sequence

import numpy as np
import torch

import segflow
from segflow import FloatArray, IntArray
from segflow.numerics import condition_gaussian
from segflow.variational import scoring_mode
from segflow_supervised.binning import Bins
from segflow_supervised.gp_prior import LAGS, ProcessPrior


class SmoothedFit(segflow.SegmentFit):
    """Of the bins in `span`. `constants` has a row for each channel.

    `within` is each channel's variance about its bins, which averaging took out.
    """

    def __init__(
        self,
        process: ProcessPrior,
        bins: Bins,
        span: slice,
        constants: torch.Tensor,
        within: FloatArray,
        misfits: Sequence[str],
    ) -> None:
        self._process, self._bins, self._span = process, bins, span
        self._constants, self._within, self.misfits = constants, within, misfits

    def predict(self, times: FloatArray) -> FloatArray:
        return self._moments(times)[0]

    def deviation(self, times: FloatArray) -> FloatArray:
        return np.sqrt(self._moments(times)[1] + self._within)

    def _moments(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        places, known = self._bins.place(times), np.arange(self._span.start, self._span.stop)
        runs = (np.clip(places - known[0], 0, len(known) - 1) // LAGS).astype(np.int64)
        means, variances = np.full((2, len(times), len(self._constants)), np.nan)
        for run in np.unique(runs):
            near, wanted = known[max(run - 1, 0) * LAGS : (run + 2) * LAGS], runs == run
            for channel in np.flatnonzero(~np.isnan(self._bins.values[0])).tolist():
                found = self._smooth(channel, near, places[wanted])
                means[wanted, channel], variances[wanted, channel] = found
        return means, variances

    def _smooth(
        self, channel: int, near: IntArray, places: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        by_lag, sensor = self._covariance(channel, np.arange(len(near), dtype=float))
        is_real = self._bins.distances[near, channel] <= 0.5
        # With nothing real nearby, the line across the gap gives the level, and no more.
        gap_variance = 0.0 if is_real.any() else 2 * (by_lag[0] - by_lag[-1])
        near = near[is_real] if is_real.any() else near
        covariance = by_lag[np.abs(near[:, None] - near)] + sensor * np.eye(len(near))
        cross = self._covariance(channel, near[:, None] - places)[0]
        values, unit = self._bins.values[near, channel], self._process.units[channel]
        means, variances = condition_gaussian(covariance, cross, by_lag[0], values - values.mean())
        return values.mean() + means, unit**2 * (variances + sensor + gap_variance)

    def _covariance(self, channel: int, lags: FloatArray) -> tuple[FloatArray, float]:
        with scoring_mode():
            constants = self._constants[channel : channel + 1]
            state, sensor = self._process.prior.covariance(constants, torch.tensor(lags))
            return state[0, channel].numpy(), float(sensor[0, channel])
