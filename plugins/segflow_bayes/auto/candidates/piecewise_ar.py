"""Piecewise autoregression, in which each segment has its own dynamics."""

from dataclasses import dataclass

import numpy as np

from segflow import FloatArray, IntArray, ScoreFunction, Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.discrete import DiscreteModel, fit_discrete
from segflow_bayes.auto.likelihoods.autoregression import LAGS, Autoregression
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.priors import total_penalty
from segflow_bayes.auto.search import find_edges
from segflow_bayes.common.signals import Signal

# Fewer rows cannot determine the AR coefficients. With more, the running sums take too much memory.
MIN_ROWS, MAX_ROWS = 4 * LAGS, 30_000
# Rows to each side of a cut in the scan's narrowest window.
NARROWEST = 32
# Lags count rows, so at uneven times a Gaussian process takes over, up to this length.
MAX_UNEVEN_ROWS = 3_000


@dataclass(frozen=True)
class PiecewiseARModel:
    """`base` is the same signal fitted with no change, and gives its transform and outliers."""

    base: ContinuousModel | DiscreteModel
    edges: IntArray
    evidence: ScoreFunction
    innovations: FloatArray
    log_posterior: float

    @property
    def signal(self) -> Signal:
        return self.base.signal


def fit_piecewise_ar(base: ContinuousModel) -> PiecewiseARModel:
    signal, rows = base.signal, len(base.signal)
    autoregression = Autoregression(base.cleaned)
    score: ScoreFunction = autoregression
    if not signal.is_even and rows <= MAX_UNEVEN_ROWS:
        # Imported here since it needs numba compilation, and most series never use it.
        from segflow_bayes.gp import GaussianProcess

        score = GaussianProcess(False).scorer().prepare(Trajectory(signal.times, base.cleaned))
    edges = find_edges(score, rows, narrowest=NARROWEST)
    total = score(edges[:-1], edges[1:]).sum() - total_penalty(rows, len(edges) - 2) + base.terms
    return PiecewiseARModel(base, edges, score, autoregression.innovations(edges), float(total))


def fit_switching_rate(base: DiscreteModel, options: Options) -> PiecewiseARModel:
    """A Markov chain with a switching rate per segment. Segments share the odds of each target."""
    states = base.events.argmax(axis=1)
    is_switch = np.diff(states, prepend=states[0]) != 0
    events = np.stack([~is_switch, is_switch], axis=1).astype(float)
    switches = fit_discrete(base.signal, events, options, [])
    shares = base.events.mean(axis=0)
    targets = shares[states[is_switch]] / (1 - shares[np.roll(states, 1)[is_switch]])
    penalties = (len(shares) - 2) * np.log(len(states)) / 2 + np.log(len(shares))
    total = float(switches.log_posterior + np.log(targets).sum() - penalties)
    return PiecewiseARModel(base, switches.edges, switches.evidence, switches.innovations, total)
