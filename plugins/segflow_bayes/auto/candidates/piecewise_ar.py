"""Readings in which a segment has its own dynamics, and not just its own level."""

from dataclasses import dataclass

import numpy as np

from segflow import FloatArray, IntArray, ScoreFunction, Trajectory
from segflow_bayes.auto.candidates.continuous import Amounts
from segflow_bayes.auto.candidates.discrete import Tallies, read_tallies
from segflow_bayes.auto.likelihoods.autoregression import LAGS, Autoregression
from segflow_bayes.auto.options import Settings
from segflow_bayes.auto.search import candidates, change_price, find_edges, total_price
from segflow_bayes.common.signals import Column

# Fewer rows cannot show a rhythm beyond the lags. With more, the sums take too much memory.
MIN_ROWS, MAX_ROWS = 4 * LAGS, 30_000
# Rows either side of a cut, at the least.
NARROWEST = 32
# Lags count rows, so at uneven times a Gaussian process takes over, up to this length.
MAX_UNEVEN_ROWS = 3_000


@dataclass(frozen=True)
class Rhythm:
    """`base` is the same column read with no change, and gives its scale and spikes."""

    base: Amounts | Tallies
    edges: IntArray
    evidence: ScoreFunction
    innovations: FloatArray
    merit: float

    @property
    def column(self) -> Column:
        return self.base.column


def read_rhythm(base: Amounts) -> Rhythm:
    column, rows = base.column, len(base.column)
    autoregression = Autoregression(base.cleaned)
    score: ScoreFunction = autoregression
    if not column.is_even and rows <= MAX_UNEVEN_ROWS:
        # It is compiled, and most series never need it.
        from segflow_bayes.gp import GaussianProcess

        score = GaussianProcess(False).scorer().prepare(Trajectory(column.times, base.cleaned))
    price = float(change_price(rows, 0))
    edges = find_edges(score, candidates(score, rows, price, NARROWEST), price)
    merit = score(edges[:-1], edges[1:]).sum() - total_price(rows, len(edges) - 2) + base.terms
    return Rhythm(base, edges, score, autoregression.innovations(edges), float(merit))


def read_switches(base: Tallies, settings: Settings) -> Rhythm:
    """States by how often they switch. Where they switch to is the same throughout."""
    states = base.events.argmax(axis=1)
    is_switch = np.diff(states, prepend=states[0]) != 0
    events = np.stack([~is_switch, is_switch], axis=1).astype(float)
    switches = read_tallies(base.column, events, settings, [])
    shares = base.events.mean(axis=0)
    targets = shares[states[is_switch]] / (1 - shares[np.roll(states, 1)[is_switch]])
    prices = (len(shares) - 2) * np.log(len(states)) / 2 + np.log(len(shares))
    merit = switches.merit + np.log(targets).sum() - prices
    return Rhythm(base, switches.edges, switches.evidence, switches.innovations, float(merit))
