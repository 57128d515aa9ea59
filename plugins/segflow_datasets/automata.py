"""Classic hybrid automata, and smooth systems that a learner of them must leave whole."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import segflow
from segflow import FloatArray

# Functions of the state's components.
Formula = Callable[..., Any]
# A reset puts the state this far off its guard, so that the same event is not found again.
CLEAR = 1e-9


class Exit(NamedTuple):
    """Taken when `guard` rises through zero."""

    guard: Formula
    target: int
    reset: Formula | None = None


class System(NamedTuple):
    """`starts` are the ranges of the first state, in mode 0."""

    duration: float
    rows: int
    starts: Sequence[tuple[float, float]]
    flows: Sequence[Formula]
    exits: Sequence[Sequence[Exit]] = ((),)


def _hysteresis(level: Formula, low: float, high: float) -> list[list[Exit]]:
    return [[Exit(lambda *z: level(*z) - high, 1)], [Exit(lambda *z: low - level(*z), 0)]]


def _first(x: float, *_: float) -> float:
    return x


SYSTEMS = {
    "thermostat": System(
        70,
        600,
        [(12, 22)],
        [lambda x: [(30 - x) / 10], lambda x: [0.15 * (14 - x)]],
        _hysteresis(_first, 18, 23),
    ),
    "ball": System(
        16,
        600,
        [(8, 14), (0, 0)],
        [lambda x, v: [v, -9.81]],
        [[Exit(lambda x, v: -x, 0, lambda x, v: [CLEAR, -0.93 * v])]],
    ),
    # Izhikevich's model, with a low spike threshold.
    "neuron": System(
        300,
        3000,
        [(-65, -65), (-13, -3)],
        [lambda v, u: [0.04 * v * v + 5 * v + 150 - u, 0.004 * v - 0.02 * u]],
        [[Exit(lambda v, u: v + 30, 0, lambda v, u: [-65, u + 8])]],
    ),
    "hopper": System(
        18,
        700,
        [(0.45, 0.65), (0, 0)],
        [lambda x, v: [v, 9 - 10 * x], lambda x, v: [v, -1]],
        _hysteresis(_first, 1, 1),
    ),
    "relay": System(
        25,
        800,
        [(-1, 0), (-1, 1)],
        [lambda x, v: [v, 1 - x - 0.3 * v], lambda x, v: [v, -2 - 3 * x - 0.1 * v]],
        _hysteresis(_first, -0.6, 0.6),
    ),
    "predators": System(
        30,
        900,
        [(0.35, 0.55), (0.6, 0.8)],
        [
            lambda x, y: [x - x * y, 0.8 * (x * y - y)],
            lambda x, y: [1.8 * (x - x * y), 0.9 * (x * y - y)],
        ],
        _hysteresis(_first, 0.8, 1.2),
    ),
    "tank": System(
        70,
        700,
        [(0.2, 2)],
        [lambda h: [1 - abs(h) ** 0.5 / 2], lambda h: [-0.6 * abs(h) ** 0.5]],
        _hysteresis(_first, 0.5, 3),
    ),
    "slanted": System(
        50,
        800,
        [(-2, 0), (0, 0)],
        [lambda x, v: [v, 1 - 0.3 * v], lambda x, v: [v, -1 - 0.3 * v]],
        _hysteresis(lambda x, v: x + 0.3 * v, -1, 1),
    ),
    "wall": System(
        30,
        700,
        [(1.5, 2.5), (0, 0)],
        [lambda x, v: [v, -np.sin(x)]],
        [[Exit(lambda x, v: -0.3 - x, 0, lambda x, v: [CLEAR - 0.3, -0.9 * v])]],
    ),
    "integrate-and-fire": System(
        120,
        600,
        [(0, 0.8)],
        [lambda v: [0.13 - v / 10]],
        [[Exit(lambda v: v - 1, 0, lambda v: [0])]],
    ),
    "two-pumps": System(
        70,
        900,
        [(0, 2), (0, 2)],
        [
            lambda x, y: [1 - x / 10, -0.3 * y],
            lambda x, y: [-x / 5, 1 - y / 10],
            lambda x, y: [-x / 5, -0.3 * y],
        ],
        [
            [Exit(lambda x, y: x - 4, 1)],
            [Exit(lambda x, y: y - 3, 2)],
            [Exit(lambda x, y: 1 - x, 0)],
        ],
    ),
    "friction": System(
        24,
        700,
        [(1.1, 1.3), (-CLEAR, -CLEAR)],
        [lambda x, v: [v, 0.06 - x], lambda x, v: [v, -0.06 - x]],
        _hysteresis(lambda x, v: v, 0, 0),
    ),
    "damped": System(25, 800, [(0.8, 1.2), (0, 0)], [lambda x, v: [v, -4 * x - v / 5]]),
    "van-der-pol": System(
        35, 800, [(0.4, 0.6), (0, 0)], [lambda x, v: [v, 1.5 * (1 - x * x) * v - x]]
    ),
    "pendulum": System(50, 800, [(1.8, 2.8), (0, 0)], [lambda x, v: [v, -np.sin(x) - 0.03 * v]]),
    "lorenz": System(
        8,
        800,
        [(4, 6), (4, 6), (20, 30)],
        [lambda x, y, z: [10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3]],
    ),
    "drag": System(40, 800, [(2.4, 3.6), (0, 0)], [lambda x, v: [v, -x - 0.3 * v * abs(v)]]),
    "soft-spring": System(
        50, 800, [(1.6, 2.4), (0, 0)], [lambda x, v: [v, -np.tanh(2 * x) - 0.03 * v]]
    ),
    # Rosenzweig and MacArthur's predators, whose appetite saturates.
    "saturating": System(
        90,
        800,
        [(0.8, 1.2)] * 2,
        [lambda x, y: [x - x * x / 3 - x * y / (0.5 + x), y * (x / (0.5 + x) - 0.55)]],
    ),
}


class Automata(segflow.Dataset):
    """Traces of one system, with their true changes and modes.

    Args:
        system: Its name.
        noise: As a share of each channel's standard deviation.
        uneven: Whether the times are drawn uniformly, and not evenly spaced.
        channels: How many of the first states are measured. The default is all.
    """

    train_size, validation_size, test_size = 6, 20, 20

    def __init__(
        self,
        system: str = "thermostat",
        noise: float = 0.02,
        uneven: bool = False,
        channels: int | None = None,
    ) -> None:
        if system not in SYSTEMS:
            raise segflow.SegflowError(f"system is {system!r}. Use one of {', '.join(SYSTEMS)}.")
        self._system, self._noise, self._uneven, self._channels = (
            SYSTEMS[system],
            noise,
            uneven,
            channels,
        )
        states = len(self._system.starts)
        if not 0 <= noise < np.inf or channels not in (None, *range(1, states + 1)):
            raise segflow.SegflowError(f"Give a noise of 0 or more, and 1 to {states} channels.")

    def example(self, split: str, index: int, rng: np.random.Generator) -> segflow.Example:
        system = self._system
        shares = (
            np.sort(rng.random(system.rows)) if self._uneven else np.linspace(0, 1, system.rows)
        )
        times = system.duration * shares
        states, visits, modes = _solve(system, rng.uniform(*np.transpose(system.starts)), times)
        clean, changes = states[:, : self._channels], 1 + np.flatnonzero(np.diff(visits))
        values = clean + self._noise * clean.std(axis=0) * rng.normal(size=clean.shape)
        return segflow.Example(
            times, values, changes.tolist(), modes=modes[np.append(0, changes)].tolist()
        )


def _solve(
    system: System, state: FloatArray, times: FloatArray
) -> tuple[FloatArray, FloatArray, segflow.IntArray]:
    """Per time: the state, when its visit to a mode began, and that mode."""
    states, visits, modes = np.empty((len(times), len(state))), 0 * times, np.zeros(len(times), int)
    now, mode = times[0], 0
    while True:
        flow, exits = system.flows[mode], system.exits[mode]
        solution = solve_ivp(
            lambda _, z, flow=flow: flow(*z),
            (now, times[-1]),
            state,
            "DOP853",
            dense_output=True,
            events=[_event(x.guard) for x in exits],
            rtol=1e-8,
            atol=1e-10,
            max_step=system.duration / 200,
        )
        if (is_inside := (now <= times) & (times <= solution.t[-1])).any():
            states[is_inside], visits[is_inside], modes[is_inside] = (
                solution.sol(times[is_inside]).T,
                now,
                mode,
            )
        now, state = solution.t[-1], solution.y[:, -1]
        if now >= times[-1]:
            return states, visits, modes
        taken = next(x for x, found in zip(exits, solution.t_events, strict=True) if len(found))
        mode, state = taken.target, state if taken.reset is None else np.array(taken.reset(*state))


def _event(guard: Formula) -> Any:
    def event(_: float, state: FloatArray) -> float:
        return float(guard(*state))

    vars(event).update(terminal=True, direction=1)
    return event
