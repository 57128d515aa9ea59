"""Runs of an automaton from a state: one with its best estimates, or many from its posterior."""

import warnings

import numpy as np

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_hybrid.automaton.parts import Automaton
from segflow_hybrid.paths import simulation
from segflow_hybrid.paths.simulation import Events, Particles

# Steps in all, shared among the particles: a few seconds.
MOST_STEPS = 8_000_000
HELD = "The state is held from there on."
STOPS = {
    simulation.ZENO: f"The transitions come ever faster, as in chatter or a last bounce. {HELD}",
    simulation.RUNAWAY: f"The solution runs away from the known states. {HELD} Forecast less far.",
    simulation.TOO_LONG: f"Some times are too far ahead to solve for. {HELD} Check their unit.",
}
# A warning is given if more than this share of the particles stop.
STOPPED_SHARE = 0.25


def run(
    automaton: Automaton, states: FloatArray, mode: int, times: FloatArray, start: float,
    schedule: Trajectory | None, age: float = 0.0, seed: int | None = None, stays: bool = False,
) -> tuple[FloatArray, IntArray]:  # fmt: skip
    """States (P, times, D) and modes (P, times), at any `times` from `start` on.

    Without a `seed` nothing is random, so transitions that have no guard do not come. If it
    `stays` in its mode, neither do the others.
    """
    rng, count, chance = np.random.default_rng(seed or 0), len(states), float(seed is not None)
    a, size = automaton, len(automaton.scales)
    values = a.values + chance * draws(a.covariance, count, rng)
    coefficients = np.ascontiguousarray(np.c_[values, np.zeros(count)][:, a.slots])
    thresholds = a.thresholds + chance * a.threshold_errors * rng.normal(
        size=(count, len(a.sources))
    )
    resets = np.tile(a.resets, (count, 1, 1, 1))
    for place in np.ndindex(len(a.sources), size):
        resets[:, *place] += chance * draws(a.reset_covariances[place], count, rng)
    thresholds = np.where(a.is_guarded & (not stays), thresholds, np.nan)
    events = Events(
        a.sources, a.targets, a.weights, thresholds, chance * a.hazards, resets, chance * a.scatter
    )
    particles = Particles(
        coefficients, np.array(states, order="C"), chance * a.diffusion, int(mode), float(age)
    )
    stops, inputs = np.unique(times), np.zeros((len(np.unique(times)), 0))
    if schedule is not None:
        stops = np.union1d(
            stops, schedule.times[(schedule.times > start) & (schedule.times < stops[-1])]
        )
        held = np.searchsorted(schedule.times, np.append(start, stops[:-1]), side="right") - 1
        inputs = schedule.values[held.clip(0)]
    found, modes, reasons = simulation.simulate(
        a.field, events, particles, stops - start, inputs, a.step, MOST_STEPS // count, rng
    )
    for reason, text in STOPS.items():
        if np.mean(reasons == reason) > STOPPED_SHARE:
            warnings.warn(text, segflow.MisfitWarning, stacklevel=3)
    places = np.searchsorted(stops, times)
    return found[:, places], modes[:, places]


def draws(covariance: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    """Centred normal vectors. The covariance may be singular, with entries of any size."""
    sizes = np.sqrt(np.abs(covariance.diagonal()))
    safe = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    return rng.normal(size=(count, len(sizes))) * np.sqrt(values.clip(0)) @ vectors.T * sizes
