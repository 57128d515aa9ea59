"""A trial segmentation of one track, which shows how far its views and its cuts can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from segflow import FloatArray, IntArray, ScoreFunction
from segflow_recurrence.graph.edges import KnnGraph
from segflow_recurrence.likelihood.cache import ScoreCache
from segflow_recurrence.likelihood.ratio import LikelihoodRatio
from segflow_recurrence.pilot.search import candidates, search
from segflow_recurrence.preprocessing.channels import ResampledChannel

# Prices are in the mean log ratio of the views. Every change pays PENALTY. The trial charges less,
# so that no real change is left to pass for a drift.
PENALTY = 0.45
PILOT_PENALTY = 0.25
# Where segments do not mix, any cut gains something, and more in a longer series. A change pays
# this much per point and unit of locality, up to about the reach of the views' links.
LOCALITY_PENALTY = 0.005
GRAPH_REACH = 20_000
# Beyond that there are ever more places for luck, and a change pays this much per doubling.
LENGTH_PENALTY = 0.25
# Where matches persist, as in chaos, one accident looks like a regime. Each change, and each mode
# after the first, pays this much per unit of persistence. That is read from the narrow views,
# which have the most links.
PERSISTENCE_PENALTY = 22.0
PERSISTENT_WIDTH = 32
# A view's weight is (1 - its locality) to this power.
LOCALITY_POWER = 2.0


@dataclass(frozen=True)
class Pilot:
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

    channel: ResampledChannel
    graphs: Sequence[KnnGraph]
    evidence: LikelihoodRatio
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
    def extra_penalty(self) -> float:
        """What a change must gain, beyond the penalty, to be more than this track's accidents."""
        points = len(self.channel.values)
        return (
            LOCALITY_PENALTY * min(points, GRAPH_REACH) * self.locality
            + PERSISTENCE_PENALTY * self.persistence
            + LENGTH_PENALTY * max(np.log2(points / GRAPH_REACH), 0.0)
        )

    @property
    def mode_penalty(self) -> float:
        """What a mode must gain beyond its changes. An accident seldom comes back."""
        return PERSISTENCE_PENALTY * self.persistence

    @cached_property
    def kept(self) -> IntArray:
        """The boundaries that are worth their full price."""
        return search(self, self.boundaries, PENALTY + self.extra_penalty)

    @property
    def may_be_chaos(self) -> bool:
        """Whether some changes pay their own prices, but not those of new modes too."""
        kept, changes = self.kept, len(self.kept) - 2
        net = self(kept[:-1], kept[1:]).sum() - changes * (PENALTY + self.extra_penalty)
        return changes > 0 and net < changes * self.mode_penalty


def run_pilot(channel: ResampledChannel, graphs: Sequence[KnnGraph]) -> Pilot:
    evidence, equal = LikelihoodRatio(graphs), np.full(len(graphs), 1 / len(graphs))
    tried = candidates(
        partial(_score, channel, evidence, equal), len(channel.points) - 1, PILOT_PENALTY
    )
    table = ScoreCache(evidence, channel.points, tried)
    boundaries = search(table.weighted(equal), tried, PILOT_PENALTY)
    boundaries = channel.points[boundaries]
    gains = evidence.by_graph(boundaries[:-1], boundaries[1:])
    # The segments that make a view's case are the ones that must mix. With no case, all must.
    emphasis = np.maximum(gains, 0.0) + 1e-9 * np.diff(boundaries)
    localities = np.average(
        [graph.locality(boundaries) for graph in graphs], axis=1, weights=emphasis
    )
    weights = equal * (1 - localities.clip(0, 1)) ** LOCALITY_POWER
    discounted = weights * [graph.independence for graph in graphs]
    narrow = [graph for graph in graphs if graph.width <= PERSISTENT_WIDTH]
    return Pilot(
        channel,
        graphs,
        evidence,
        discounted,
        table.weighted(discounted),
        tried,
        boundaries,
        gain=max(float(weights @ gains.sum(axis=1)) - PILOT_PENALTY * (len(boundaries) - 2), 0.0),
        locality=max(float(localities.mean()), 0.0),
        gradualness=float(np.average(localities, weights=emphasis.sum(axis=1))),
        persistence=max(float(np.mean([x.persistence(boundaries) for x in narrow])), 0.0),
    )


def _score(
    channel: ResampledChannel,
    evidence: LikelihoodRatio,
    weights: FloatArray,
    starts: IntArray,
    ends: IntArray,
) -> FloatArray:
    return evidence.total(weights, channel.points[starts], channel.points[ends])
