"""A known series that may explain part of a channel: an input, or an effect of the calendar."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from segflow import FloatArray, Trajectory
from segflow.numerics import varies


@dataclass(frozen=True, eq=False)
class Regressor:
    """It enters a model centred, and in units of its own standard deviation.

    Attributes:
        values: At each row of the trajectory.
        follow: Its values at any times, under a schedule of inputs.
        kind: "input", "calendar", or "shape" for the way in which a cycle's shape varies.
        penalty: In nats, if it was fitted for some of a channel's candidate models only.
    """

    name: str
    kind: str
    values: FloatArray
    follow: Callable[[FloatArray, Trajectory | None], FloatArray]
    penalty: float = 0.0

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        return float(self.values.mean()), float(self.values.std())

    def standardised(self, values: FloatArray) -> FloatArray:
        return (values - self.moments[0]) / self.moments[1]


def input_regressors(trajectory: Trajectory) -> tuple[Regressor, ...]:
    """One for each input that varies."""
    if trajectory.inputs is None or trajectory.schedule is None:
        return ()
    schedule, names = trajectory.schedule, trajectory.schedule.names
    if names == Trajectory(schedule.times[:1], schedule.values[:1]).names:  # it has no names
        names = tuple(name.replace("value", "input") for name in names)
    named = enumerate(zip(names, trajectory.inputs.T, strict=True))
    return tuple(
        Regressor(name, "input", values, partial(_held, number))
        for number, (name, values) in named
        if varies(values)
    )


def _held(number: int, times: FloatArray, schedule: Trajectory | None) -> FloatArray:
    assert schedule is not None
    rows = np.maximum(np.searchsorted(schedule.times, times, "right") - 1, 0)
    return schedule.values[rows, number]
