"""A trial segmentation of one track, which shows how far its views and its cuts can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from segflow import FloatArray, IntArray, ScoreFunction
from segflow_recurrence.graph.edges import View
from segflow_recurrence.likelihood.cache import Table
from segflow_recurrence.likelihood.ratio import Evidence
from segflow_recurrence.pilot.search import candidates, search
from segflow_recurrence.preprocessing.channels import Track

# Prices are in the mean log ratio of the views. Every change pays PENALTY. The trial charges less,
# so that no real change is left to pass for a drift.
PENALTY = 0.45
TRIAL_PENALTY = 0.25
# Where segments do not mix, any cut gains something, and more in a longer series. A change pays
# this much per point and unit of locality, up to about the reach of the views' links.
LOCALITY_PRICE = 0.005
LINKED_POINTS = 20_000
# Beyond that there are ever more places for luck, and a change pays this much per doubling.
LENGTH_PRICE = 0.25
# Where matches persist, as in chaos, one accident looks like a regime. Each change, and each mode
# after the first, pays this much per unit of persistence. That is read from the narrow views,
# which have the most links.
PERSISTENCE_PRICE = 22.0
PERSISTENT_WIDTH = 32
# A view's weight is (1 - its locality) to this power.
LOCALITY_POWER = 2.0


@dataclass(frozen=True)
class Trial:
    """A track's weighted evidence, and what its trial showed.

    Attributes:
        weights: Per view.
        score: The evidence with those weights, between rows.
        candidates: The rows among which the trial searched.
        boundaries: Those that it chose, from 0 to the end.
        gain: Their log ratio, less the trial's penalties.
        locality: How far their segments are from mixing.
        gradualness: The same, among the views that favour the changes.
        persistence: How long matches last by accident.
    """

    track: Track
    views: Sequence[View]
    evidence: Evidence
    weights: FloatArray
    score: ScoreFunction
    candidates: IntArray
    boundaries: IntArray
    gain: float
    locality: float
    gradualness: float
    persistence: float

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return self.score(starts, ends)

    @property
    def price(self) -> float:
        """What a change must gain, beyond the penalty, to be more than this track's accidents."""
        points = len(self.track.values)
        return (
            LOCALITY_PRICE * min(points, LINKED_POINTS) * self.locality
            + PERSISTENCE_PRICE * self.persistence
            + LENGTH_PRICE * max(np.log2(points / LINKED_POINTS), 0.0)
        )

    @property
    def mode_price(self) -> float:
        """What a mode must gain beyond its changes. An accident seldom comes back."""
        return PERSISTENCE_PRICE * self.persistence

    @cached_property
    def kept(self) -> IntArray:
        """The boundaries that are worth their full price."""
        return search(self, self.boundaries, PENALTY + self.price)

    @property
    def is_doubtful(self) -> bool:
        """Whether some changes pay their own prices, but not those of new modes too."""
        kept, changes = self.kept, len(self.kept) - 2
        net = self(kept[:-1], kept[1:]).sum() - changes * (PENALTY + self.price)
        return changes > 0 and net < changes * self.mode_price


def run_trial(track: Track, views: Sequence[View]) -> Trial:
    evidence, equal = Evidence(views), np.full(len(views), 1 / len(views))
    tried = candidates(
        partial(_score, track, evidence, equal), len(track.points) - 1, TRIAL_PENALTY
    )
    table = Table(evidence, track.points, tried)
    boundaries = search(table.weighted(equal), tried, TRIAL_PENALTY)
    edges = track.points[boundaries]
    gains = evidence.by_view(edges[:-1], edges[1:])
    # The segments that make a view's case are the ones that must mix. With no case, all must.
    emphasis = np.maximum(gains, 0.0) + 1e-9 * np.diff(edges)
    localities = np.average([view.locality(edges) for view in views], axis=1, weights=emphasis)
    weights = equal * (1 - localities.clip(0, 1)) ** LOCALITY_POWER
    discounted = weights * [view.independence for view in views]
    narrow = [view for view in views if view.width <= PERSISTENT_WIDTH]
    return Trial(
        track,
        views,
        evidence,
        discounted,
        table.weighted(discounted),
        tried,
        boundaries,
        gain=max(float(weights @ gains.sum(axis=1)) - TRIAL_PENALTY * (len(edges) - 2), 0.0),
        locality=max(float(localities.mean()), 0.0),
        gradualness=float(np.average(localities, weights=emphasis.sum(axis=1))),
        persistence=max(float(np.mean([x.persistence(edges) for x in narrow])), 0.0),
    )


def _score(
    track: Track, evidence: Evidence, weights: FloatArray, starts: IntArray, ends: IntArray
) -> FloatArray:
    return evidence.total(weights, track.points[starts], track.points[ends])
