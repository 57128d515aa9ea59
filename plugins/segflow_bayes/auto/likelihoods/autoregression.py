"""The marginal likelihood of a Bayesian AR(p) model, y[i] = c + Σ φ[k] y[i-k] + ε[i], over p."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from segflow import FloatArray, IntArray
from segflow_bayes.auto.priors import INTERCEPT_VARIANCE, LAG_VARIANCE, OWN_NOISE_DOF
from segflow_bayes.common.arrays import in_batches, log_mean_exp
from segflow_bayes.common.channels import LEAST_NOISE
from segflow_bayes.common.student import log_student

# A segment's evidence is the mean over these orders. Twelve lags can fit a few sinusoids in noise.
ORDERS = (0, 1, 2, 4, 8, 12)
LAGS = ORDERS[-1]
# Rows per block. The median of the blocks' residual variances is the prior's noise variance.
BLOCK = 100
# A segment's first p rows are scored in thirds, at these multiples of the whole series' error
# variance. Errors are largest just after a change, and this places the cut where they begin.
OPENING_VARIANCES = np.array([[9.0], [3.0], [1.0]])
BATCH = 1024


class Autoregression:
    """Each row given the rows before it in its segment.

    The first rows have too few of those, and are scored by the whole series' autoregression,
    with heavy tails.
    """

    def __init__(self, values: FloatArray) -> None:
        rows, spread = len(values), float(values.std())
        self._log_spread = np.log(spread)
        values = (values - values.mean()) / spread
        padded = np.append(np.full(LAGS, values[0]), values)
        lags = [padded[LAGS - lag : -lag] for lag in range(1, LAGS + 1)]
        self._design = np.stack([values, np.ones(rows), *lags], axis=1)
        self._totals = np.zeros((rows + 1, LAGS + 2, LAGS + 2))
        np.einsum("ti,tj->tij", self._design, self._design, out=self._totals[1:])
        np.cumsum(self._totals, axis=0, out=self._totals)

        self._variance = LEAST_NOISE**2
        blocks = np.linspace(0, rows, max(rows // BLOCK, 1) + 1).astype(np.int64)
        squares = np.add.reduceat(self._errors(blocks) ** 2 * _is_settled(blocks), blocks[:-1])
        dofs = np.maximum(np.diff(blocks) - 2 * LAGS - 1, 1)
        self._variance = max(float(np.median(squares / dofs)), self._variance)
        errors = self._errors(np.array([0, rows]))
        # The first rows have no lags, so they are backcast: a stationary AR is time-reversible.
        weights = self._weights(np.array([0, rows]))[0]
        ahead = sliding_window_view(values[1 : 2 * LAGS], LAGS)
        errors[:LAGS] = values[:LAGS] - weights[0] - ahead @ weights[1:]
        variances = OPENING_VARIANCES * max(np.square(errors[LAGS:]).mean(), self._variance)
        terms = log_student(errors**2, np.ones(rows), variances, OWN_NOISE_DOF)
        self._openings = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        def over_orders(starts: IntArray, ends: IntArray) -> FloatArray:
            return log_mean_exp(np.array([self._of_order(x, starts, ends) for x in ORDERS]))

        return in_batches(over_orders, BATCH, starts, ends) - (ends - starts) * self._log_spread

    def innovations(self, edges: IntArray) -> FloatArray:
        """In units of each segment's own noise. Those of its first rows are zero."""
        errors, sizes = self._errors(edges) * _is_settled(edges), np.diff(edges)
        variances = np.add.reduceat(errors**2, edges[:-1]) / np.maximum(sizes - LAGS, 1)
        return errors / np.repeat(np.sqrt(np.maximum(variances, LEAST_NOISE**2)), sizes)

    def _of_order(self, order: int, starts: IntArray, ends: IntArray) -> FloatArray:
        thirds = np.arange(len(OPENING_VARIANCES))[:, None]
        low = np.minimum(starts + thirds * order // len(thirds), ends)
        high = np.minimum(starts + (thirds + 1) * order // len(thirds), ends)
        opening = (self._openings[thirds, high] - self._openings[thirds, low]).sum(axis=0)
        # With the response last, the last Cholesky pivot is the root residual sum of squares.
        factors = np.linalg.cholesky(self._gram(order, high[-1], ends)[:, ::-1, ::-1])
        pivots = np.diagonal(factors, axis1=1, axis2=2)
        occam = np.log(self._priors(order)[1:]).sum() / 2 - np.log(pivots[:, :-1]).sum(axis=1)
        counts = (ends - high[-1]).astype(float)
        squares = pivots[:, -1] ** 2
        return opening + occam + log_student(squares, counts, self._variance, OWN_NOISE_DOF)

    def _weights(self, edges: IntArray) -> FloatArray:
        gram = self._gram(LAGS, np.minimum(edges[:-1] + LAGS, edges[1:]), edges[1:])
        return np.linalg.solve(gram[:, 1:, 1:], gram[:, 1:, :1])[..., 0].astype(float)

    def _errors(self, edges: IntArray) -> FloatArray:
        weights = np.repeat(self._weights(edges), np.diff(edges), axis=0)
        return self._design[:, 0] - (self._design[:, 1:] * weights).sum(axis=1)

    def _gram(self, order: int, starts: IntArray, ends: IntArray) -> FloatArray:
        totals = self._totals[:, : order + 2, : order + 2]
        return totals[ends] - totals[starts] + np.diag(self._priors(order))

    def _priors(self, order: int) -> FloatArray:
        """Prior precisions over the noise's. The first, the response's, only aids the Cholesky."""
        return self._variance / np.array([1.0, INTERCEPT_VARIANCE, *[LAG_VARIANCE] * order])


def _is_settled(edges: IntArray) -> np.ndarray:
    """Whether each row has all its lags in its own segment."""
    return np.arange(edges[-1]) - np.repeat(edges[:-1], np.diff(edges)) >= LAGS
