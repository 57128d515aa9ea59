"""A split into segments with modes and jumps, and its prior."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.data.traces import Traces
from segflow_hybrid.search.guards import Guard, Visits, find_guard, hazard_evidence

# In nats, for each mode after the first, beside its coefficients' Occam factors.
MODE_PENALTY = 2.0
# A change can be placed to about this share of the time scale, but no better than a row.
PRECISION_SHARE = 0.03
# With more variables than this, the search does not try each pair for a slanted guard.
MAX_SLANTED = 3


class Kind(NamedTuple):
    """Changes from a mode to another, or to itself by a jump. They end the segments `fired`."""

    source: int
    target: int
    in_mode: IntArray
    fired: IntArray


Guards = list[tuple[Kind, Guard | None]]


@dataclass(frozen=True)
class Split:
    """`edges` run from 0 to the end, and hold those of the traces. `jumps` is (segments, C).

    `shares` say how far through the gap before its first row each segment starts.
    """

    edges: IntArray
    modes: IntArray
    jumps: IntArray
    shares: FloatArray | float = 0.5

    def starts_anew(self, traces: Traces) -> np.ndarray:
        """Per segment, whether it starts a trace or a mode, and so needs no jump to be a change."""
        return traces.is_first[self.edges[:-1]] | (np.diff(self.modes, prepend=-1) != 0)

    def kinds(self, traces: Traces) -> Iterator[Kind]:
        ending = np.flatnonzero(~traces.is_first[self.edges[1:-1]])
        sources, targets = self.modes[ending], self.modes[ending + 1]
        for source, target in sorted(set(zip(sources.tolist(), targets.tolist(), strict=True))):
            fired = ending[(sources == source) & (targets == target)]
            yield Kind(source, target, np.flatnonzero(self.modes == source), fired)


def log_prior(traces: Traces, visits: Visits, split: Split) -> tuple[float, Guards]:
    """Each kind of change has a guard or a constant hazard, whichever is likelier."""
    modes, lengths = int(split.modes.max()) + 1, np.diff(split.edges)
    total, guards = -MODE_PENALTY * (modes - 1), []
    for kind in split.kinds(traces):
        guard = find_guard(
            visits, kind.in_mode, kind.fired, visits.path.shape[1] <= MAX_SLANTED + 1
        )
        total += hazard_evidence(len(kind.fired), lengths[kind.in_mode].sum()) - np.log(modes)
        total += guard.log_odds if guard else 0.0
        guards.append((kind, guard))
    return total, guards


def precision(traces: Traces) -> float:
    return max(PRECISION_SHARE * traces.scale_rows, 1.0)


def measured_visits(traces: Traces, variables: FloatArray, edges: IntArray) -> Visits:
    """Each segment's end is extrapolated by a line through its last rows."""
    times, width = traces.gaps.cumsum() / traces.gap, 5
    rows = np.maximum(edges[1:, None] - np.arange(1, width + 1), edges[:-1, None])
    ends = (times[rows[:, 0]] + times.take(edges[1:], mode="clip")) / 2
    offsets, seen = times[rows] - times[rows].mean(axis=1, keepdims=True), variables[rows]
    slopes = (offsets[:, :, None] * seen).sum(axis=1) / (
        np.square(offsets).sum(axis=1)[:, None] + 1e-9
    )
    last = seen.mean(axis=1) + slopes * (ends - times[rows].mean(axis=1))[:, None]
    return visits_of(traces, variables, edges, ends, last, slopes)


def visits_of(
    traces: Traces,
    path: FloatArray,
    edges: IntArray,
    ends: FloatArray,
    last: FloatArray,
    slopes: FloatArray,
) -> Visits:
    """With a timer added. The inputs are the last variables, and are read across each change."""
    times, near = traces.gaps.cumsum() / traces.gap, int(np.ceil(2 * precision(traces)))
    if inputs := traces.inputs.shape[1]:
        before, after = (
            path[:, -inputs:].take(edges[1:] + x, axis=0, mode="clip") for x in (-near, near)
        )
        last, slopes = last.copy(), slopes.copy()
        last[:, -inputs:], slopes[:, -inputs:] = (before + after) / 2, (after - before) / (2 * near)
    starts = np.where(traces.is_first[edges[:-1]], np.nan, np.roll(ends, 1))
    timer = times - np.repeat(starts, np.diff(edges))
    last, slopes = np.c_[last, ends - starts], np.c_[slopes, np.ones(len(ends))]
    return Visits(np.c_[path, timer], times, edges, ends, last, slopes, precision(traces))
