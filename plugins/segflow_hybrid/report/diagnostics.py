"""Warnings about a learned system, or about a series that a trained one was given."""

import numpy as np

from segflow import FloatArray
from segflow_hybrid.automaton.parts import Automaton
from segflow_hybrid.learning import Learned

# In nats: under this, the best systems with and without switches are about as likely.
CLOSE_ODDS = 4.0
# As shares of a channel's deviation. With more noise, switches are missed. With more diffusion over
# a time scale, the equations say little about where the state goes.
MOST_NOISE, MOST_DIFFUSION = 0.1, 0.12
# This many switches with no guard, among this many modes, suggest pieces of a smooth curve.
MANY_SWITCHES, MANY_MODES = 5, 3
# Changes with under this many rows between them, on average, leave too little to fit.
LEAST_MEAN_ROWS = 8
# A trained system should fit a new series about as closely as its own, to within this factor.
WORSE_FIT = 3.0
# An error under this share of the spread is small, however clean the training traces were.
LEAST_ERROR = 0.01

CLOSE = (
    "smooth equations with no switch explain the series about as well as ones with switches, so "
    "there may be {}. Give more traces to `segflow.train`, or add the terms that you expect."
)
NOISY = (
    "the noise is {:.0%} of the spread of {!r}. From about 10% on, switches are missed. Average "
    "neighbouring rows if there are many, or use 'auto:pieces=lines'."
)
RANDOM = (
    "the equations explain little of how {!r} moves, so the changes may be invented. Give any "
    "inputs that drive it, or use 'auto:pieces=lines'."
)
PIECES = (
    "{} switches have no guard. A missing channel or input can make a smooth series look like "
    "that. Give those if you have them, and look at the plot."
)
CROWDED = (
    "changes come every {:.0f} rows, too often to learn equations between. Use 'auto:pieces=lines'."
)
UNLIKE = (
    "the trained equations fit {!r} far worse than the series that they were learned on. Check the "
    "units and the columns' order, or learn it afresh with the model 'hybrid'."
)


def diagnose(learned: Learned, is_new: bool) -> list[str]:
    return _of_new_system(learned) if is_new else _of_trained_system(learned)


def _of_new_system(learned: Learned) -> list[str]:
    automaton, found = learned.automaton, []
    noise, drift = _errors(automaton, automaton.variance, automaton.diffusion)
    if abs(learned.switch_odds) < CLOSE_ODDS:
        found.append(CLOSE.format("none" if len(automaton.slots) > 1 else "some"))
    if noise.max() > MOST_NOISE:
        found.append(NOISY.format(noise.max(), automaton.names[noise.argmax()]))
    elif drift.max() > MOST_DIFFUSION:
        found.append(RANDOM.format(automaton.names[drift.argmax()]))
    is_unexplained = ~automaton.is_guarded & (automaton.sources != automaton.targets)
    unexplained = automaton.counts[is_unexplained].sum()
    if unexplained >= MANY_SWITCHES and len(automaton.slots) >= MANY_MODES:
        found.append(PIECES.format(unexplained))
    if (rows := len(learned.fit.design.traces) / len(learned.fit.split.modes)) < LEAST_MEAN_ROWS:
        found.append(CROWDED.format(rows))
    return found


def _of_trained_system(learned: Learned) -> list[str]:
    automaton, path, traces = learned.automaton, learned.path, learned.fit.design.traces
    known = np.hypot(*_errors(automaton, automaton.variance, automaton.diffusion))
    found = np.hypot(*_errors(automaton, path.variance, path.diffusion))
    # The filter's heavy tails can absorb a gross misfit, which the median innovation still shows.
    innovations = np.median(np.abs(path.filtered.errors[path.layout.rows]), axis=0) / traces.spread
    ratios = np.maximum(found, innovations) / np.maximum(known, LEAST_ERROR)
    return [] if ratios.max() <= WORSE_FIT else [UNLIKE.format(automaton.names[ratios.argmax()])]


def _errors(automaton: Automaton, variance: FloatArray, diffusion: FloatArray) -> FloatArray:
    """(2, C) The noise, and the diffusion over a time scale, as shares of each channel's spread."""
    drift = diffusion * automaton.time_scale ** (2 * automaton.orders - 1)
    return np.sqrt([variance, drift]) / automaton.scales[: len(automaton.names)]
