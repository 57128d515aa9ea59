"""A reset: one state after a kind of change, as a sparse linear map of the states before it."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from segflow import FloatArray

MAX_TERMS = 3
# In nats, against a multiple of a state where a constant would do, and more if it is another state.
OWN_PENALTY, OTHER_PENALTY = 1.0, 2.0


class Reset(NamedTuple):
    """`weights` are of the states and then 1. `scatter` is what they leave, beyond the error."""

    weights: FloatArray
    covariance: FloatArray
    scatter: float


def fit_reset(
    before: FloatArray, after: FloatArray, state: int, scales: FloatArray, error: float
) -> Reset:
    """Best-subset regression of `after`, or of its jump, with values known to about `error`."""
    count, size = before.shape
    design, candidates = np.c_[before, np.ones(count)], []
    penalties = np.append(np.where(np.arange(size) == state, OWN_PENALTY, OTHER_PENALTY), 0.0)
    subsets = (list(x) for k in range(1, MAX_TERMS + 1) for x in combinations(range(size + 1), k))
    for terms in (x for x in subsets if len(x) < count or x == [size]):
        # A jump by an amount that does not depend on the state is the default for a single change.
        for kept in (1.0, 0.0)[state in terms :]:
            columns, target = design[:, terms], after - kept * before[:, state]
            prior = np.diag(np.square(np.append(scales, 1.0)[terms] / (3 * scales[state])))
            gram = columns.T @ columns + 1e-12 * prior * scales[state] ** 2
            fitted = np.linalg.solve(gram, columns.T @ target)
            # The known error counts as one more residual, so that a chance fit is not trusted.
            variance = (np.square(target - columns @ fitted).sum() + error**2) / (
                count - len(terms) + 1
            )
            occam = np.linalg.slogdet(gram / variance + prior)[1] - np.linalg.slogdet(prior)[1]
            evidence = (
                -((count + 1) * np.log(variance) + occam - len(terms)) / 2 - penalties[terms].sum()
            )
            weights, covariance = kept * np.eye(size + 1)[state], np.zeros((size + 1, size + 1))
            weights[terms], covariance[np.ix_(terms, terms)] = (
                fitted,
                variance * np.linalg.inv(gram),
            )
            scatter = (
                float(np.sqrt(max(variance - error**2, 0.0)))
                if count > 1
                else abs(float(fitted[0])) / 2
            )
            candidates.append((evidence, Reset(weights, covariance, scatter)))
    return max(candidates, key=lambda x: x[0])[1]
