"""Each change's profile likelihood by row, and its gain over none, with the equations fixed."""

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.regression.segments import follow, run
from segflow_hybrid.search.fitting import Fit, change_penalty

# In time scales, and bounded in rows: how far a change is moved, and followed after that.
REACH, REACH_ROWS = 1.0, (8, 60)
FOLLOWED = 4
# In nats. A guard can favour a change that its own rows do not, and it is then just kept.
LEAST_ODDS = 1.0


class ChangeProfiles:
    """Changes are numbered by the segment that they start.

    Attributes:
        totals: At each edge, the log likelihood of the rows before it, in the user's units.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, split, traces = fit, fit.split, fit.design.traces
        self._states = follow(
            fit.design.rows, fit.rates, fit.noise, split.edges, split.modes, split.jumps, False
        )
        jacobians = np.append(0.0, (~np.isnan(traces.values) @ np.log(traces.spread)).cumsum())
        self.totals = self._states[:, :, -1].sum(axis=1) - jacobians[split.edges]

    def log_odds(self, segments: IntArray) -> FloatArray:
        """Against either neighbour's mode going on through both, with no jump between."""
        fit, (edges, modes) = self._fit, (self._fit.split.edges, self._fit.split.modes)
        odds = []
        for s in segments:
            joined = (
                self._run(self._states[s - 1], s - 1, x, edges[s - 1], edges[s + 1])
                for x in {*modes[s - 1 : s + 1]}
            )
            odds.append(self._states[s + 1, :, -1].sum() - max(x[:, -1].sum() for x in joined))
        return np.maximum(
            np.nan_to_num(odds) - change_penalty(fit.design, fit.split), LEAST_ODDS
        ).clip(max=1e6)

    def by_row(self, segment: int) -> tuple[IntArray, FloatArray]:
        traces, edges, modes = self._fit.design.traces, self._fit.split.edges, self._fit.split.modes
        row, reach = edges[segment], int(np.clip(REACH * traces.scale_rows, *REACH_ROWS))
        if traces.is_first[row]:
            return np.array([row]), np.zeros(1)
        rows = np.arange(
            max(row - reach, edges[segment - 1] + 1), min(row + reach + 1, edges[segment + 1])
        )
        end, earlier = min(row + FOLLOWED * reach, edges[segment + 1]), modes[segment - 1]
        state, totals = (
            self._run(self._states[segment - 1], segment - 1, earlier, edges[segment - 1], rows[0]),
            [],
        )
        for start in rows:
            totals.append(self._run(state, segment, modes[segment], start, end)[:, -1].sum())
            state = self._run(state, -1, earlier, start, start + 1)
        return rows, np.nan_to_num(totals, nan=-np.inf, neginf=-np.inf)

    def _run(self, states: FloatArray, entry: int, mode: int, start: int, end: int) -> FloatArray:
        """The states after these rows, which begin as segment `entry` does; with -1, carry on."""
        fit, states = self._fit, states.copy()
        source = fit.split.modes[max(entry - 1, 0)] if entry >= 0 else mode
        for channel, state in enumerate(states):
            jump = fit.split.jumps[entry, channel] if entry >= 0 else 0
            run(
                fit.design.rows,
                fit.rates,
                fit.noise,
                channel,
                start,
                end,
                source,
                mode,
                jump,
                state,
            )
        return states
