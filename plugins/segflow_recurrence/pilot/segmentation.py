"""A pilot segmentation of one channel, from which its graphs' weights and its penalties follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from segflow import FloatArray, IntArray
from segflow_recurrence.graph.edges import KnnGraph
from segflow_recurrence.likelihood.ratio import LikelihoodRatio
from segflow_recurrence.pilot.search import candidates, search
from segflow_recurrence.preprocessing.channels import ResampledChannel

# Penalties are in units of the graphs' mean log ratio. Every change pays PENALTY. The pilot's is
# lower, since a real change that it missed would be measured as drift.
PENALTY = 0.45
PILOT_PENALTY = 0.25
# Under drift any cut gains something, and more in a longer series. So a change also pays this per
# point and unit of locality, for up to GRAPH_REACH points, about the span of the widest graph.
LOCALITY_PENALTY = 0.005
GRAPH_REACH = 20_000
# A longer series has more chance cuts, so a change pays this per doubling past GRAPH_REACH points.
LENGTH_PENALTY = 0.25
# In chaos one close return looks like a regime. So each change, and each mode after the first, pays
# this per unit of persistence, measured at widths to PERSISTENT_WIDTH, which have most edges.
PERSISTENCE_PENALTY = 22.0
PERSISTENT_WIDTH = 32
# A graph's weight is (1 - its locality) to this power.
LOCALITY_POWER = 2.0


@dataclass(frozen=True)
class Pilot:
    """A channel's weighted evidence, and what its pilot showed.

    Attributes:
        weights: Per graph.
        candidates: The rows among which the pilot searched.
        boundaries: Those that it chose, from 0 to the end.
        gain: Their log ratio, less the pilot's penalties.
        locality: The mean `KnnGraph.locality` of their segments.
        gradualness: The same, with each graph weighted by its segments' positive log ratios.
        persistence: The mean `KnnGraph.persistence` of the narrow graphs.
    """

    channel: ResampledChannel
    graphs: Sequence[KnnGraph]
    evidence: LikelihoodRatio
    weights: FloatArray
    candidates: IntArray
    boundaries: IntArray
    gain: float
    locality: float
    gradualness: float
    persistence: float

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        return _score(self.channel, self.evidence, self.weights, starts, ends)

    @property
    def extra_penalty(self) -> float:
        """What a change pays beyond PENALTY, for this channel's drift, chaos and length."""
        points = len(self.channel.values)
        return (
            LOCALITY_PENALTY * min(points, GRAPH_REACH) * self.locality
            + PERSISTENCE_PENALTY * self.persistence
            + LENGTH_PENALTY * max(np.log2(points / GRAPH_REACH), 0.0)
        )

    @property
    def mode_penalty(self) -> float:
        """What a new mode pays. A false regime in chaos seldom returns, so returns are free."""
        return PERSISTENCE_PENALTY * self.persistence

    @cached_property
    def kept(self) -> IntArray:
        """The boundaries that are worth their full penalty."""
        return search(self, self.boundaries, PENALTY + self.extra_penalty)

    @property
    def may_be_chaos(self) -> bool:
        """Whether the kept changes beat their own penalties, but not those of new modes as well."""
        kept, changes = self.kept, len(self.kept) - 2
        net = self(kept[:-1], kept[1:]).sum() - changes * (PENALTY + self.extra_penalty)
        return changes > 0 and net < changes * self.mode_penalty


def run_pilot(channel: ResampledChannel, graphs: Sequence[KnnGraph]) -> Pilot:
    evidence, equal = LikelihoodRatio(graphs), np.full(len(graphs), 1 / len(graphs))
    score = partial(_score, channel, evidence, equal)
    tried = candidates(score, len(channel.points) - 1, PILOT_PENALTY)
    boundaries = search(score, tried, PILOT_PENALTY)
    points = channel.points[boundaries]
    gains = evidence.by_graph(points[:-1], points[1:])
    # A graph's locality is weighted towards the segments where it gains, or else by length.
    emphasis = np.maximum(gains, 0.0) + 1e-9 * np.diff(points)
    localities = np.average([x.locality(points) for x in graphs], axis=1, weights=emphasis)
    weights = equal * (1 - localities.clip(0, 1)) ** LOCALITY_POWER
    narrow = [graph for graph in graphs if graph.width <= PERSISTENT_WIDTH]
    return Pilot(
        channel,
        graphs,
        evidence,
        weights * [graph.independence for graph in graphs],
        tried,
        boundaries,
        gain=max(float(weights @ gains.sum(axis=1)) - PILOT_PENALTY * (len(boundaries) - 2), 0.0),
        locality=max(float(localities.mean()), 0.0),
        gradualness=float(np.average(localities, weights=emphasis.sum(axis=1))),
        persistence=max(float(np.mean([x.persistence(points) for x in narrow])), 0.0),
    )


def _score(
    channel: ResampledChannel,
    evidence: LikelihoodRatio,
    weights: FloatArray,
    starts: IntArray,
    ends: IntArray,
) -> FloatArray:
    return evidence.total(weights, channel.points[starts], channel.points[ends])
