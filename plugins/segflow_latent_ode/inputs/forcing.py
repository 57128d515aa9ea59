"""Known inputs as the solver meets them: averaged about each time at which RK4 asks for them.

The 3/8 rule looks at every third of a step. Each look gets the inputs' mean over as much of the
step as its weight, so a switch between two looks still acts for exactly its duration.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from segflow import FloatArray, SegflowError, Trajectory
from segflow_latent_ode.config import Scaling

LOOKS = 3
# In steps from a node: where each look's share of time begins.
SHARES_BEGIN = np.array([-1 / 8, 1 / 8, 1 / 2])
LAST_SHARE_ENDS = 7 / 8
# Steps past the furthest row: its own cell's end, and the step after it that the encoder reads.
SPARE_STEPS = 2


@dataclass(frozen=True)
class Forcing:
    """Scaled `values` (rows, inputs), each held from its position. The first also holds before."""

    positions: FloatArray
    values: FloatArray

    @classmethod
    def of(
        cls, schedule: Trajectory | None, origin: float, scaling: Scaling, steps: int
    ) -> "Forcing":
        """Positions are grid steps since the time `origin`."""
        needed, given = len(scaling.input_centres), 0 if schedule is None else schedule.channels
        if needed and needed != given:
            raise SegflowError(
                f"The model was trained with {needed} input(s), but the data has {given}. Give the "
                "inputs that it was trained on, in order."
            )
        if schedule is None or not needed:
            return NO_FORCING
        values = (schedule.values - scaling.input_centres) / scaling.input_spreads
        return cls((schedule.times - origin) * (steps / scaling.time_scale), values)

    @classmethod
    def joined(
        cls, parts: Sequence["Forcing"], durations: FloatArray, origins: FloatArray
    ) -> "Forcing":
        """Each part's own stretch, moved to its origin. They must lie over SPARE_STEPS apart."""
        if not parts[0].values.shape[1]:
            return NO_FORCING
        positions, values = [], []
        for part, duration, origin in zip(parts, durations, origins, strict=True):
            first, end = np.searchsorted(part.positions, [0, duration], "right")
            positions.append(origin + np.append(-1.0, part.positions[first:end]))
            values.append(part.values[np.append(max(first - 1, 0), np.arange(first, end))])
        return cls(np.concatenate(positions), np.concatenate(values))

    def around(self, origins: FloatArray, furthest: float) -> FloatArray:
        """(B, 2, looks, inputs): forwards from each origin and backwards, to `furthest` steps."""
        if not self.values.shape[1]:
            return np.zeros((len(origins), 2, 0, 0))
        nodes = np.arange(int(furthest) + SPARE_STEPS)
        edges = np.append(nodes[:, None] + SHARES_BEGIN, nodes[-1] + LAST_SHARE_ENDS)
        at = origins[:, None, None] + np.array([edges, -edges])
        rows = np.maximum(np.searchsorted(self.positions, at, "right") - 1, 0)
        integrals = (
            self._integrals[rows] + (at - self.positions[rows])[..., None] * self.values[rows]
        )
        return np.diff(integrals, axis=2) / np.diff(at, axis=2)[..., None]

    @cached_property
    def _integrals(self) -> FloatArray:
        """From the first row to each."""
        areas = np.diff(self.positions)[:, None] * self.values[:-1]
        return np.pad(areas.cumsum(axis=0), ((1, 0), (0, 0)))


NO_FORCING = Forcing(np.zeros(1), np.zeros((1, 0)))
