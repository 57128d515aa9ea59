"""The part of a path that a model keeps, for its figure."""

from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.paths.smoothing import Path


class Shown(NamedTuple):
    """A path to draw. `values` are NaN where none was measured, and `age` is the last mode's."""

    times: FloatArray
    values: FloatArray
    states: FloatArray
    modes: IntArray
    inputs: FloatArray
    age: float

    @classmethod
    def of(cls, path: Path) -> "Shown":
        """Its first trace."""
        layout, changes, end = path.layout, path.changes, path.layout.traces.edges[1]
        nodes, segments = slice(layout.rows[end - 1] + 1), np.searchsorted(layout.split.edges, end)
        times, states, events = (
            layout.times.copy(),
            path.smoothed[0].copy(),
            layout.events[1:segments],
        )
        times[events - 1] = times[events] = changes.times[1:segments]
        states[events - 1], states[events] = changes.before[1:segments], changes.after[1:segments]
        age = times[nodes][-1] - changes.times[segments - 1]
        return cls(
            times[nodes],
            layout.values[nodes],
            states[nodes],
            layout.modes[nodes],
            layout.inputs[nodes],
            age,
        )
