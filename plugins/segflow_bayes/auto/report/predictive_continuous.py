"""Predictive distributions of amounts."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from segflow import FloatArray, IntArray, SegmentFit, Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.components.seasonality import sum_cycles
from segflow_bayes.auto.report.outlook import Outlook
from segflow_bayes.auto.report.predictive import SHARES, ChannelPredictive, Query
from segflow_bayes.common.least_squares import fit_lines

# Gauss-Hermite quadrature, for moments on the original scale.
_NODES, _WEIGHTS = hermegauss(15)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class _Continuous(ChannelPredictive):
    def __init__(self, model: ContinuousModel, boundaries: IntArray) -> None:
        super().__init__(model.signal, boundaries)
        self._model, lowest = model, model.signal.value_counts[0][0]
        is_bounded = lowest >= 0 and (model.signal.are_counts or model.transform.name != "plain")
        self._floor, self._outlook = 0.0 if is_bounded else -np.inf, Outlook()

    @abstractmethod
    def _centre(self, query: Query) -> tuple[FloatArray, FloatArray]:
        """The mean and standard deviation on the transformed scale, less the background."""

    def _noise(self, shares: FloatArray) -> FloatArray:
        return ndtri(shares)

    def moments(self, query: Query) -> tuple[FloatArray, FloatArray]:
        centre, deviation = self._scaled(query)
        wider = np.hypot(deviation, self._outlook.deviation(self._signal.clock(query.times)))
        if self._model.transform.name == "plain":
            return np.maximum(centre, self._floor), wider**2
        values, spread = (
            self._model.transform.backward(centre + x * self._noise(ndtr(_NODES)))
            for x in (deviation, wider)
        )
        mean = (np.maximum(values, self._floor) @ _WEIGHTS)[:, None]
        return mean, (np.square(spread - mean) @ _WEIGHTS)[:, None]

    def quantile(self, query: Query, shares: FloatArray) -> FloatArray:
        centre, deviation = self._scaled(query)
        deviation = self._outlook.widened(self._signal.clock(query.times), deviation, shares)
        values = self._model.transform.backward(centre + deviation * self._noise(shares))
        if (quantum := self._signal.quantum) > 0:
            lowest = self._signal.value_counts[0][0]
            values = lowest + quantum * np.round((values - lowest) / quantum)
        return np.maximum(values, self._floor)

    def _scaled(self, query: Query) -> tuple[FloatArray, FloatArray]:
        clock = self._signal.clock(query.times)
        centre, deviation = self._centre(query)
        if self._model.curve is not None:
            deviation = np.hypot(deviation, self._model.curve.extrapolation_error(clock))
        effects = self._model.effects @ self._signal.design_at(query.times, query.schedule)
        return (centre + self._model.background(clock) + effects)[:, None], deviation[:, None]


class Lines(_Continuous):
    def __init__(
        self, model: ContinuousModel, boundaries: IntArray, correlation: float | None
    ) -> None:
        super().__init__(model, boundaries)
        signal, values, floor = model.signal, model.undithered(), model.lines.noise_floor
        pieces = model.recut(self._edges)
        self._lines = fit_lines(pieces, signal.gaps, values, model.columns, floor, correlation)
        self._outlook = Outlook.of(signal.times, self._lines)

    def _centre(self, query: Query) -> tuple[FloatArray, FloatArray]:
        lines, pieces, piece = self._lines, self._lines.pieces, self._pieces_of[query.segment]
        clock, own = self._signal.clock(query.times), lines.coefficients[piece]
        cycle = [sum_cycles(self._model.cycles, clock)] * bool(self._model.cycles)
        design = self._signal.design_at(query.times, query.schedule)
        columns = np.array([clock - pieces.middles[piece], *cycle, *design])
        leverage = 1 / pieces.totals[piece] + (lines.leverages[piece] * (own != 0)) @ columns**2
        weights = 1.0 if pieces.weights is None else pieces.weights[self._nearest_rows(query)]
        variance = lines.scales[piece] ** 2 / weights + lines.long_run_variances[piece] * leverage
        return lines.levels[piece] + own @ columns, np.sqrt(variance)

    def _noise(self, shares: FloatArray) -> FloatArray:
        return ndtri(shares) if self._model.is_normal else np.interp(shares, SHARES, self._table)

    @cached_property
    def _table(self) -> FloatArray:
        return np.quantile(self._lines.residuals / self._lines.units, SHARES)


class Oscillations(_Continuous):
    """An autoregression is undefined between rows, so a Gaussian process predicts in its place."""

    @cached_property
    def _fits(self) -> list[SegmentFit]:
        # Imported here since it needs numba compilation, and most series never use it.
        from segflow_bayes.gp import GaussianProcess

        trajectory = Trajectory(self._signal.times, self._model.undithered())
        scores = GaussianProcess(outliers=False).scorer().prepare(trajectory)
        return scores.fits(self._edges[:-1], self._edges[1:])  # type: ignore[attr-defined]

    def _centre(self, query: Query) -> tuple[FloatArray, FloatArray]:
        fit, clock = self._fits[self._pieces_of[query.segment]], self._signal.clock(query.times)
        return fit.predict(clock)[:, 0], np.ravel(fit.deviation(clock))  # type: ignore[arg-type]
