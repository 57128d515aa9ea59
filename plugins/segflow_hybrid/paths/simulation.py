"""Simulation of a hybrid automaton: RK4 with event location, one particle at a time."""

from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.paths.interpreter import Field, compiled, rk4, workspace

# Why a particle stopped. From then on it holds its state.
RUNNING, ZENO, RUNAWAY, TOO_LONG = range(4)
# So many events in a row, each within this share of a step, are chattering or ever faster bounces.
ZENO_EVENTS, ZENO_SHARE = 12, 0.5
# In typical sizes of a state: the most that a step should move it, and how far is a runaway.
STEP_MOVE, RUNAWAY_DISTANCE = 0.15, 100.0
SHORTEST_STEP = 1e-3
# Secant steps towards the moment of a crossing.
SECANTS = 3


class Events(NamedTuple):
    """Per transition. Leading axes of size P differ between particles.

    Attributes:
        weights: (transitions, D + U + 1) Of the state, the inputs and the time in the mode.
        thresholds: (P, transitions) NaN where there is no guard, and only the `hazards` act.
        resets: (P, transitions, D, D + 1) The new state, from the old one and then 1.
        scatter: (transitions, D) The deviation of the new state about that.
    """

    sources: IntArray
    targets: IntArray
    weights: FloatArray
    thresholds: FloatArray
    hazards: FloatArray
    resets: FloatArray
    scatter: FloatArray


class Particles(NamedTuple):
    """`coefficients` is (P, modes, C, T), `states` (P, D) and `diffusion` (C,).

    They start at time 0, in `mode`, which they entered `age` before.
    """

    coefficients: FloatArray
    states: FloatArray
    diffusion: FloatArray
    mode: int
    age: float


@compiled
def simulate(
    field: Field, events: Events, particles: Particles, times: FloatArray, inputs: FloatArray,
    longest: float, most_steps: int, rng: np.random.Generator,
) -> tuple[FloatArray, IntArray, IntArray]:  # fmt: skip
    """States (P, times, D), modes (P, times), and why each particle stopped.

    `times` increase from 0, and each row of `inputs` holds until its time.
    """
    count, size = particles.states.shape
    out, modes = np.empty((count, len(times), size)), np.empty((count, len(times)), np.int64)
    stops, work = np.zeros(count, np.int64), workspace(field, inputs.shape[1])
    point, old = np.zeros(size + inputs.shape[1]), np.zeros(size + inputs.shape[1])
    for n in range(count):
        for d in range(size):
            point[d] = particles.states[n, d]
        now, mode, entered, quick, steps, step = (
            0.0,
            particles.mode,
            -particles.age,
            0,
            0,
            longest / 8,
        )
        for k in range(len(times)):
            for u in range(inputs.shape[1]):
                point[size + u] = inputs[k, u]
            while now < times[k] and stops[n] == RUNNING:
                taken, coefficients = min(step, times[k] - now), particles.coefficients[n, mode]
                _advance(field, coefficients, point, old, taken, work)
                fired, taken = _first_event(
                    field,
                    coefficients,
                    events,
                    n,
                    mode,
                    now - entered,
                    old,
                    point,
                    taken,
                    work,
                    rng,
                )
                now, steps, step = min(now + taken, times[k]), steps + 1, longest
                for d in range(size):
                    step = min(
                        step,
                        max(STEP_MOVE * field.scales[d] / abs(work[0, d]), SHORTEST_STEP * longest),
                    )
                    if (
                        not abs(point[d] - particles.states[n, d])
                        < RUNAWAY_DISTANCE * field.scales[d]
                    ):
                        stops[n] = RUNAWAY
                for d in range(size * (stops[n] == RUNAWAY)):
                    point[d] = old[d]
                for c, d in enumerate(field.driven):
                    point[d] += np.sqrt(particles.diffusion[c] * taken) * rng.normal()
                if fired >= 0:
                    _reset(events, n, fired, point, old, rng)
                    quick = quick + 1 if now - entered < ZENO_SHARE * longest else 0
                    mode, entered, step = events.targets[fired], now, longest / 8
                if quick >= ZENO_EVENTS or steps > most_steps + k:
                    stops[n] = ZENO if quick >= ZENO_EVENTS else TOO_LONG
            modes[n, k] = mode
            for d in range(size):
                out[n, k, d] = point[d]
    return out, modes, stops


@compiled
def _advance(
    field: Field,
    coefficients: FloatArray,
    point: FloatArray,
    old: FloatArray,
    step: float,
    work: FloatArray,
) -> None:
    for d in range(len(point)):
        old[d] = point[d]
    rk4(field, coefficients, point, step, work)


@compiled
def _first_event(
    field: Field, coefficients: FloatArray, events: Events, n: int, mode: int, age: float,
    old: FloatArray, point: FloatArray, step: float, work: FloatArray, rng: np.random.Generator,
) -> tuple[int, float]:  # fmt: skip
    """The transition that fires in the step from `old` to `point`, or -1; and the step up to it.

    `point` is moved back to that moment. A guard that is already passed fires only while rising.
    """
    fired, size = -1, len(field.scales)
    for e in range(len(events.sources)):
        if events.sources[e] != mode:
            continue
        weights, threshold = events.weights[e], events.thresholds[n, e]
        low, high = (
            _level(weights, old, age) - threshold,
            _level(weights, point, age + step) - threshold,
        )
        if np.isnan(threshold):
            fired = e if rng.random() < events.hazards[e] * step else fired
        elif high >= 0 and (high > low or not weights[:size].any()):
            fired = e
            for _ in range(SECANTS):
                step *= low / (low - high) if low < min(high, 0.0) else 0.0
                for d in range(size):
                    point[d] = old[d]
                rk4(field, coefficients, point, step, work)
                high = _level(weights, point, age + step) - threshold
    return fired, step


@compiled
def _level(weights: FloatArray, point: FloatArray, age: float) -> float:
    total = weights[-1] * age
    for d in range(len(point)):
        total += weights[d] * point[d]
    return total


@compiled
def _reset(
    events: Events, n: int, fired: int, point: FloatArray, old: FloatArray, rng: np.random.Generator
) -> None:
    reset = events.resets[n, fired]
    for d in range(len(reset)):
        old[d] = point[d]
    for a in range(len(reset)):
        point[a] = reset[a, -1] + events.scatter[fired, a] * rng.normal()
        for b in range(len(reset)):
            point[a] += reset[a, b] * old[b]
