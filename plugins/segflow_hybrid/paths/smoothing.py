"""The smoothed path of known equations through a given split, and the states at its changes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.data.design import variables
from segflow_hybrid.data.traces import Traces
from segflow_hybrid.paths.extended_kalman import Filtered, Nodes, run_filter, smooth
from segflow_hybrid.paths.interpreter import Field, compiled, rates, workspace
from segflow_hybrid.regression.kalman import JUMP_VARIANCE, NOTHING, WHOLE
from segflow_hybrid.search.guards import Visits
from segflow_hybrid.search.splits import Split, precision, visits_of

# A step is at most this many mean gaps, and this share of the time scale.
STEP_GAPS, STEP_SHARE = 1.6, 0.3
# A jump that most changes of its kind do not have is believed only past this many deviations.
LONE_JUMP = 0.5


def longest_step(traces: Traces) -> float:
    return min(STEP_GAPS * traces.gap, STEP_SHARE * traces.time_scale)


def state_scales(traces: Traces, orders: IntArray) -> FloatArray:
    return np.append(traces.spread, traces.spread[orders == 2] / traces.time_scale)


class Changes(NamedTuple):
    """At each segment's start: the time, and (segments, D) the state and its rate on each side."""

    times: FloatArray
    before: FloatArray
    after: FloatArray
    rates_before: FloatArray
    rates_after: FloatArray


class Layout:
    """The nodes of a split. Times are on a clock that runs through all the traces.

    Attributes:
        rows: Each row's node. `events` has each segment's first, which is its event.
        jumps: (segments, D) The states that jump at each segment's start.
    """

    def __init__(self, traces: Traces, orders: IntArray, split: Split) -> None:
        self.traces, self.orders, self.split = traces, orders, split
        firsts, self._scales = split.edges[:-1], state_scales(traces, orders)
        self.is_start, gaps = traces.is_first[firsts], traces.gaps
        # A change divides its gap, and each part gets half of the steps.
        steps = np.ceil(gaps / longest_step(traces)).astype(np.int64).clip(1)
        steps[firsts] += steps[firsts] % 2
        counts = steps + np.isin(np.arange(len(traces)), firsts)
        self.rows, owners = counts.cumsum() - 1, np.repeat(np.arange(len(traces)), counts)
        self.events = self.rows[firsts] - np.where(self.is_start, steps[firsts], steps[firsts] // 2)
        shares = np.full(len(traces), 0.5)
        shares[firsts] = split.shares
        is_later = np.arange(len(owners)) > self.rows[owners] - steps[owners] // 2
        self.gaps = (2 * gaps / steps)[owners] * np.where(
            is_later, 1 - shares[owners], shares[owners]
        )
        self.inputs = traces.inputs[owners]
        self.gaps[self.events] = 0.0
        self.times = self.gaps.cumsum()
        self.modes = np.repeat(split.modes, np.diff([*self.events, len(owners)]))
        self.values = np.full((len(owners), len(orders)), np.nan)
        self.values[self.rows] = traces.values
        self._measured = variables(traces, orders)[:, : len(self._scales)]
        self.jumps = self._jumps()

    def first_guess(self, field: Field) -> Changes:
        firsts = self.split.edges[:-1]
        return self.changes(
            field, self.times[self.events], self._measured[firsts - 1], self._measured[firsts]
        )

    def changes(
        self, field: Field, times: FloatArray, before: FloatArray, after: FloatArray
    ) -> Changes:
        modes, inputs = self.split.modes, self.inputs[self.events]
        earlier = rates_at(field, np.roll(modes, 1), np.hstack([before, inputs]))
        return Changes(
            times, before, after, earlier, rates_at(field, modes, np.hstack([after, inputs]))
        )

    def kicks(self, changes: Changes) -> tuple[FloatArray, FloatArray]:
        """How a change that comes later moves the state after it, and the variance of its time."""
        gaps = self.traces.gaps[self.split.edges[:-1]]
        # A jump shows which gap it is in. A switch may also be a row or two away.
        further = np.where(self.jumps.any(axis=1), 0.0, precision(self.traces) * self.traces.gap)
        kicks = np.nan_to_num(changes.rates_before - changes.rates_after, posinf=0.0, neginf=0.0)
        return kicks, (gaps**2 / 12 + further**2) * ~self.is_start

    def nodes(self, changes: Changes) -> Nodes:
        (kicks, variances), is_start = self.kicks(changes), self.is_start[:, None]
        shifts = np.where(is_start, changes.after, self.jumps * (changes.after - changes.before))
        free = (self.jumps | is_start) * JUMP_VARIANCE * self._scales**2
        identity = np.eye(len(self._scales))
        spreads = np.einsum("e,ea,eb->eab", variances, kicks, kicks) + free[:, None] * identity
        events = np.full(len(self.gaps), -1)
        events[self.events] = np.arange(len(self.events))
        by_event = ~is_start[:, None] * identity, np.ascontiguousarray(shifts), spreads
        return Nodes(self.gaps, self.modes, self.values, self.inputs, events, *by_event)

    def _jumps(self) -> np.ndarray:
        """Changes of one kind mostly agree, and a slight jump can be missed or invented in one."""
        kinds, firsts = self.split.jumps, self.split.edges[:-1]
        jumps = np.hstack([kinds == WHOLE, (kinds != NOTHING)[:, self.orders == 2]])
        is_large = (
            np.abs(self._measured[firsts] - self._measured[firsts - 1]) > LONE_JUMP * self._scales
        )
        for kind in self.split.kinds(self.traces):
            own = kind.fired + 1
            usual = jumps[own].mean(axis=0) >= 0.5
            if usual.any() or kind.source != kind.target:
                jumps[own] = usual | (jumps[own] & is_large[own])
        return jumps & ~self.is_start[:, None]


@dataclass(frozen=True)
class Path:
    """A filter's pass, under per-channel noise `variance` and `diffusion` in the user's units."""

    layout: Layout
    field: Field
    variance: FloatArray
    diffusion: FloatArray
    guess: Changes
    nodes: Nodes
    filtered: Filtered
    log_likelihood: float

    @classmethod
    def of(
        cls,
        layout: Layout,
        field: Field,
        variance: FloatArray,
        diffusion: FloatArray,
        guess: Changes,
    ) -> "Path":
        nodes = layout.nodes(guess)
        filtered, total = run_filter(field, nodes, variance, diffusion)
        return cls(
            layout,
            field,
            variance,
            diffusion,
            guess,
            nodes,
            filtered,
            total if np.isfinite(total) else -np.inf,
        )

    @cached_property
    def smoothed(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        return smooth(self.filtered)

    @cached_property
    def variable_scales(self) -> FloatArray:
        """The typical sizes of the states and the inputs."""
        spread = self.layout.traces.inputs.std(axis=0)
        return np.append(self.field.scales, np.where(spread > 0, spread, 1.0))

    @cached_property
    def visits(self) -> Visits:
        layout, changes, sizes = self.layout, self.changes, self.variable_scales
        traces, edges = layout.traces, layout.split.edges
        # A segment's end is the next one's start, unless that starts a trace.
        is_change, no_inputs = (
            np.append(~layout.is_start[1:], False),
            0 * traces.inputs[edges[:-1]],
        )
        ends = np.where(
            is_change, np.roll(changes.times, -1), layout.times[layout.rows[edges[1:] - 1]]
        )
        last, slopes = (
            np.hstack([np.roll(x, -1, axis=0), no_inputs]) / sizes
            for x in (changes.before, changes.rates_before)
        )
        path = np.hstack([self.smoothed[0][layout.rows], traces.inputs]) / sizes
        return visits_of(traces, path, edges, ends / traces.gap, last, slopes * traces.gap)

    @property
    def jump_odds(self) -> FloatArray:
        """Per segment, about the log Bayes factor for its jumps, by the Savage-Dickey ratio."""
        events, (means, covariances, _) = self.layout.events, self.smoothed
        variances = (
            np.abs((covariances[events] + covariances[events - 1]).diagonal(axis1=1, axis2=2))
            / self.field.scales**2
            + 1e-20
        )
        sizes = (means[events] - means[events - 1]) / self.field.scales
        return (self.layout.jumps * (sizes**2 / variances + np.log(variances / JUMP_VARIANCE))).sum(
            axis=1
        ) / 2

    @cached_property
    def changes(self) -> Changes:
        """At the changes' smoothed times, which lie between rows."""
        layout, (means, _, slopes) = self.layout, self.smoothed
        kicks, variances = layout.kicks(self.guess)
        late = variances * (kicks * slopes[layout.events]).sum(axis=1)
        near = layout.changes(self.field, late, means[layout.events - 1], means[layout.events])
        before = near.before + late[:, None] * near.rates_before
        after = np.where(
            layout.jumps | layout.is_start[:, None],
            near.after + late[:, None] * near.rates_after,
            before,
        )
        return layout.changes(self.field, layout.times[layout.events] + late, before, after)


@compiled
def rates_at(field: Field, modes: IntArray, points: FloatArray) -> FloatArray:
    size = len(field.scales)
    out, work = np.empty((len(points), size)), workspace(field, 0)
    for k in range(len(points)):
        rates(field, field.coefficients[modes[k]], points[k], out[k], work[5])
    return out
