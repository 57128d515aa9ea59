"""The posterior predictive distribution of each kind of model, for given boundaries."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import nbdtrik, ndtr, ndtri, pdtrik

from segflow import FloatArray, IntArray, SegmentFit, Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.discrete import DiscreteModel
from segflow_bayes.auto.candidates.piecewise_ar import PiecewiseARModel
from segflow_bayes.auto.components.expected_rate import as_shares
from segflow_bayes.auto.components.seasonality import sum_cycles
from segflow_bayes.auto.selection.channels import Selection
from segflow_bayes.common.channels import LEAST_NOISE
from segflow_bayes.common.least_squares import Partition, fit_lines
from segflow_bayes.common.signals import Signal

# Gauss-Hermite quadrature, for moments on the original scale.
_NODES, _WEIGHTS = hermegauss(15)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
# Quantiles at which noise that is not normal is tabulated.
_SHARES = ndtr(np.linspace(-4, 4, 161))


class ChannelPredictive(ABC):
    """Times are the trajectory's. Answers have a column per channel of the variable."""

    def __init__(self, signal: Signal, boundaries: IntArray) -> None:
        self._signal, self._edges = signal, signal.edges(boundaries)
        # A segment with no observed value uses the fit of the next that has some, or the last.
        starts = np.searchsorted(signal.rows, boundaries[:-1])
        self._pieces_of = np.minimum(np.searchsorted(self._edges, starts), len(self._edges) - 2)

    @abstractmethod
    def moments(self, segment: int, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the variance."""

    @abstractmethod
    def quantile(self, segment: int, times: FloatArray, shares: FloatArray) -> FloatArray:
        """Quantiles at the probabilities `shares`, a column with a row per time."""


def predictive_of(
    part: Selection, boundaries: IntArray, channels: int, is_fallback: bool = False
) -> ChannelPredictive:
    base = part.base
    if isinstance(base, DiscreteModel):
        is_counts = base.events.shape[1] == 1
        return _Counts(base, boundaries) if is_counts else _States(base, boundaries, channels)
    if isinstance(part.model, PiecewiseARModel):
        return _Oscillations(base, boundaries)
    return _Lines(base, boundaries, 0.0 if is_fallback else None)


class _Continuous(ChannelPredictive):
    def __init__(self, model: ContinuousModel, boundaries: IntArray) -> None:
        super().__init__(model.signal, boundaries)
        self._model, lowest = model, model.signal.value_counts[0][0]
        is_bounded = lowest >= 0 and (model.signal.are_counts or model.transform.name != "plain")
        self._floor = 0.0 if is_bounded else -np.inf

    @abstractmethod
    def _centre(self, piece: int, clock: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and standard deviation on the transformed scale, less cycles and curve."""

    def _noise(self, shares: FloatArray) -> FloatArray:
        return ndtri(shares)

    def moments(self, segment: int, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        centre, deviation = self._scaled(segment, times)
        if self._model.transform.name == "plain":
            return np.maximum(centre, self._floor), deviation**2
        values = self._model.transform.backward(centre + deviation * self._noise(ndtr(_NODES)))
        mean = (np.maximum(values, self._floor) @ _WEIGHTS)[:, None]
        return mean, (np.square(values - mean) @ _WEIGHTS)[:, None]

    def quantile(self, segment: int, times: FloatArray, shares: FloatArray) -> FloatArray:
        centre, deviation = self._scaled(segment, times)
        values = self._model.transform.backward(centre + deviation * self._noise(shares))
        if (quantum := self._signal.quantum) > 0:
            lowest = self._signal.value_counts[0][0]
            values = lowest + quantum * np.round((values - lowest) / quantum)
        return np.maximum(values, self._floor)

    def _scaled(self, segment: int, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        clock = self._signal.clock(times)
        centre, deviation = self._centre(self._pieces_of[segment], clock)
        if self._model.curve is not None:
            deviation = np.hypot(deviation, self._model.curve.extrapolation_error(clock))
        return (centre + self._model.background(clock))[:, None], deviation[:, None]


class _Lines(_Continuous):
    def __init__(
        self, model: ContinuousModel, boundaries: IntArray, correlation: float | None
    ) -> None:
        super().__init__(model, boundaries)
        signal, values = model.signal, model.undithered()
        self._pieces = pieces = Partition(signal.times, self._edges)
        cycle, noise_floor = sum_cycles(model.cycles, signal.times), model.lines.noise_floor
        lines = fit_lines(pieces, signal.gaps, values, cycle, noise_floor, correlation)
        self._lines = lines
        self._middles = pieces.sums(signal.times) / pieces.sizes
        self._levels, self._slopes = pieces.sums(values) / pieces.sizes, lines.slopes
        if cycle is not None:
            # Amplitudes were fitted to the detrended cycle, so the cycle's own line is subtracted.
            tilts = pieces.project(pieces.centred(cycle), pieces.offsets)[0]
            self._levels = self._levels - lines.amplitudes * pieces.sums(cycle) / pieces.sizes
            self._slopes = self._slopes - lines.amplitudes * tilts
        squares = np.maximum(pieces.sums(pieces.offsets**2), np.finfo(float).eps)
        self._leverages = (lines.slopes != 0) / squares

    def _centre(self, piece: int, clock: FloatArray) -> tuple[FloatArray, FloatArray]:
        lines, offsets, size = self._lines, clock - self._middles[piece], self._pieces.sizes[piece]
        centre = self._levels[piece] + self._slopes[piece] * offsets
        if lines.amplitudes[piece]:
            centre = centre + lines.amplitudes[piece] * sum_cycles(self._model.cycles, clock)
        inflation = np.clip(lines.ar1.variance_inflation, 1.0, size)
        line_variance = inflation * (1 / size + self._leverages[piece] * offsets**2)
        return centre, lines.scales[piece] * np.sqrt(1 + line_variance)

    def _noise(self, shares: FloatArray) -> FloatArray:
        return ndtri(shares) if self._model.is_normal else np.interp(shares, _SHARES, self._table)

    @cached_property
    def _table(self) -> FloatArray:
        return np.quantile(self._lines.residuals / self._pieces.by_row(self._lines.scales), _SHARES)


class _Oscillations(_Continuous):
    """An autoregression is undefined between rows, so a Gaussian process predicts in its place."""

    @cached_property
    def _fits(self) -> list[SegmentFit]:
        # Imported here since it needs numba compilation, and most series never use it.
        from segflow_bayes.gp import GaussianProcess

        trajectory = Trajectory(self._signal.times, self._model.undithered())
        scores = GaussianProcess(outliers=False).scorer().prepare(trajectory)
        return scores.fits(self._edges[:-1], self._edges[1:])  # type: ignore[attr-defined]

    def _centre(self, piece: int, clock: FloatArray) -> tuple[FloatArray, FloatArray]:
        fit = self._fits[piece]
        return fit.predict(clock)[:, 0], np.ravel(fit.deviation(clock))  # type: ignore[arg-type]


class _Discrete(ChannelPredictive):
    def __init__(self, model: DiscreteModel, boundaries: IntArray) -> None:
        super().__init__(model.signal, boundaries)
        self._model, pieces = model, Partition(model.signal.times, self._edges)
        # A pseudo-count of a half keeps the rate above zero in a segment with no events.
        expected = pieces.sums(model.background(model.signal.times))
        self._rates = (pieces.sums(model.events) + 0.5) / (expected + 0.5)

    def _means(self, segment: int, times: FloatArray) -> FloatArray:
        expected = self._model.background(self._signal.clock(times))
        return as_shares(self._rates[self._pieces_of[segment]] * expected)


class _Counts(_Discrete):
    def moments(self, segment: int, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        means = self._means(segment, times)
        return means, means * self._model.variance_ratio

    def quantile(self, segment: int, times: FloatArray, shares: FloatArray) -> FloatArray:
        cases = np.hstack([self._means(segment, times), shares])
        means, which = np.unique(cases, axis=0, return_inverse=True)
        (means, shares), ratio = means.T, self._model.variance_ratio
        if ratio < 1 + LEAST_NOISE:
            counts = pdtrik(shares, means)
        else:
            counts = nbdtrik(shares, means / (ratio - 1), 1 / ratio)
        return np.ceil(counts)[which.ravel(), None]


class _States(_Discrete):
    """Categories: the values of a single channel, or a one-hot encoding across several."""

    def __init__(self, model: DiscreteModel, boundaries: IntArray, channels: int) -> None:
        super().__init__(model, boundaries)
        self._values = model.signal.value_counts[0][:, None] if channels == 1 else np.eye(channels)

    def moments(self, segment: int, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        chances, offsets = self._means(segment, times), self._values - self._values[0]
        means = chances @ offsets
        return self._values[0] + means, np.maximum(chances @ offsets**2 - means**2, 0.0)

    def quantile(self, segment: int, times: FloatArray, shares: FloatArray) -> FloatArray:
        chances = self._means(segment, times)
        if self._values.shape[1] > 1:
            return (shares > 1 - chances).astype(float)
        return self._values[(chances.cumsum(axis=1)[:, :-1] < shares).sum(axis=1)]


class WithPointMass(ChannelPredictive):
    """A mixture: the `point_mass`, or with the chance that `off` predicts, a draw from `rest`."""

    def __init__(self, point_mass: float, off: ChannelPredictive, rest: ChannelPredictive) -> None:
        self._point_mass, self._off, self._rest = point_mass, off, rest

    def moments(self, segment: int, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        chance, (mean, variance) = self._chance(segment, times), self._rest.moments(segment, times)
        apart = mean - self._point_mass
        return self._point_mass + chance * apart, chance * (variance + (1 - chance) * apart**2)

    def quantile(self, segment: int, times: FloatArray, shares: FloatArray) -> FloatArray:
        chance = self._chance(segment, times)
        below, above = shares / chance, 1 - (1 - shares) / chance
        low = self._rest.quantile(segment, times, below.clip(_SHARES[0], _SHARES[-1]))
        high = self._rest.quantile(segment, times, above.clip(_SHARES[0], _SHARES[-1]))
        is_below = (below < 1) & (low < self._point_mass)
        is_above = (above > 0) & (high > self._point_mass)
        return np.where(is_below, low, np.where(is_above, high, self._point_mass))

    def _chance(self, segment: int, times: FloatArray) -> FloatArray:
        return self._off.moments(segment, times)[0].clip(np.finfo(float).eps, 1.0)
