"""Predictive distributions of counts, successes and states."""

import numpy as np
from scipy.special import bdtrik, nbdtrik, pdtrik

from segflow import FloatArray, IntArray
from segflow_bayes.auto.candidates.discrete import DiscreteModel
from segflow_bayes.auto.components.expected_rate import as_shares
from segflow_bayes.auto.likelihoods.tilts import fit_tilts, tilted
from segflow_bayes.auto.report.predictive import ChannelPredictive, Query
from segflow_bayes.common.channels import LEAST_NOISE
from segflow_bayes.common.partition import Partition


class _Discrete(ChannelPredictive):
    def __init__(self, model: DiscreteModel, boundaries: IntArray) -> None:
        super().__init__(model.signal, boundaries)
        self._model, pieces = model, Partition(model.signal.times, self._edges)
        expected, design = model.expected, model.signal.design
        # A pseudo-count of a half keeps the rate above zero in a segment with no events.
        self._rates = (pieces.sums(model.events) + 0.5) / (pieces.sums(expected) + 0.5)
        self._tilts = None
        if model.signal.regressors:
            self._tilts = fit_tilts(pieces, model.events, expected, design, is_pooled=False)

    def _means(self, query: Query) -> FloatArray:
        """Of a count, or of one trial."""
        model, piece = self._model, self._pieces_of[query.segment]
        expected = model.background(self._signal.clock(query.times))
        if self._tilts is None:
            return as_shares(self._rates[piece] * expected)
        design = self._signal.design_at(query.times, query.schedule)
        return tilted(expected, model.effects @ design + self._tilts.at(piece, design))


class Counts(_Discrete):
    def moments(self, query: Query) -> tuple[FloatArray, FloatArray]:
        means = self._means(query)
        return means, means * self._model.variance_ratio

    def quantile(self, query: Query, shares: FloatArray) -> FloatArray:
        cases = np.hstack([self._means(query), shares])
        means, which = np.unique(cases, axis=0, return_inverse=True)
        (means, shares), ratio = means.T, self._model.variance_ratio
        if ratio < 1 + LEAST_NOISE:
            counts = pdtrik(shares, means)
        else:
            counts = nbdtrik(shares, means / (ratio - 1), 1 / ratio)
        return np.ceil(counts)[which.ravel(), None]


class Successes(_Discrete):
    """Out of the trials of the nearest row. Correlated trials count as fewer, larger ones."""

    def moments(self, query: Query) -> tuple[FloatArray, FloatArray]:
        trials, lump, chances = self._binomial(query)
        return trials * chances, lump * trials * chances * (1 - chances)

    def quantile(self, query: Query, shares: FloatArray) -> FloatArray:
        trials, lump, chances = self._binomial(query)
        return np.minimum(np.ceil(lump * bdtrik(shares, trials / lump, chances)), trials)

    def _binomial(self, query: Query) -> tuple[FloatArray, FloatArray, FloatArray]:
        assert self._signal.trials is not None
        trials = self._signal.trials[self._nearest_rows(query), None]
        return trials, 1 + self._model.trial_correlation * (trials - 1), self._means(query)[:, 1:]


class States(_Discrete):
    """Categories: the values of a single channel, or a one-hot encoding across several."""

    def __init__(self, model: DiscreteModel, boundaries: IntArray, channels: int) -> None:
        super().__init__(model, boundaries)
        self._values = model.signal.value_counts[0][:, None] if channels == 1 else np.eye(channels)

    def moments(self, query: Query) -> tuple[FloatArray, FloatArray]:
        chances, offsets = self._means(query), self._values - self._values[0]
        means = chances @ offsets
        return self._values[0] + means, np.maximum(chances @ offsets**2 - means**2, 0.0)

    def quantile(self, query: Query, shares: FloatArray) -> FloatArray:
        chances = self._means(query)
        if self._values.shape[1] > 1:
            return (shares > 1 - chances).astype(float)
        return self._values[(chances.cumsum(axis=1)[:, :-1] < shares).sum(axis=1)]
