"""The marginal likelihoods of counts and categories: gamma-Poisson and Dirichlet-multinomial."""

import numpy as np
from scipy.special import gammaln

from segflow import FloatArray, IntArray
from segflow_bayes.auto.priors import PRIOR_EVENTS
from segflow_bayes.common.running_totals import RunningTotals

# Keeps one surprise among near certainties from passing for a change.
LEAST_DISPERSION = 0.2


class ConjugateScore:
    """A segment's log Bayes factor for its own rate or shares, over the expected ones.

    One column is a count, with a gamma prior. More are states, with a Dirichlet prior. Both are
    quasi-likelihoods: the events are divided by their overdispersion, `dispersion`.
    """

    def __init__(
        self, events: FloatArray, expected: FloatArray, dispersion: FloatArray | float
    ) -> None:
        self._totals = RunningTotals(
            np.hstack([events, expected, _impurity(expected.T)[:, None]]) / dispersion
        )

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        totals = self._totals.between(starts, ends)
        events, expected = np.split(totals[:-1], 2)
        if len(events) == 1:
            shape = PRIOR_EVENTS + events[0]
            prior = PRIOR_EVENTS * np.log(PRIOR_EVENTS) - gammaln(PRIOR_EVENTS)
            return prior + gammaln(shape) - shape * np.log(PRIOR_EVENTS + expected[0]) + expected[0]
        # Rows with unequal chances vary less than as many with their mean chance would.
        dispersion = np.maximum(totals[-1] / _impurity(expected), LEAST_DISPERSION)
        events, expected = events / dispersion, expected / dispersion
        rows, weight = expected.sum(axis=0), PRIOR_EVENTS * len(events)
        shares = expected / rows
        prior = weight * shares
        each = gammaln(prior + events) - gammaln(prior) - events * np.log(shares)
        return each.sum(axis=0) + gammaln(weight) - gammaln(weight + rows)


def _impurity(expected: FloatArray) -> FloatArray:
    """The summed variances of the states' counts. States are along the first axis."""
    return (expected * (1 - expected / expected.sum(axis=0))).sum(axis=0)
