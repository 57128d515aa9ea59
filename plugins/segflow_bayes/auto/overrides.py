"""Many steps can be cheaper as a cycle or as correlated noise, but people see the steps."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from segflow import FloatArray, IntArray
from segflow_bayes.auto.components.profiles import Cycle
from segflow_bayes.common.least_squares import LineFit

PHASES = 64
# A staircase's steps are at least so many rows long, and vary by under this share of what the
# slope alone would. One wave can bring that to 0.62.
LEAST_STAIR, STAIR_TILT = 13, 0.75
# Levels that each last this many rows are regimes, even if they come round again.
LONG_LEVEL = 75
# A profile jumps if it crosses this share of its range between two phases. A sine crosses 0.05.
JUMP_SHARE = 0.15
# Steps fit as well as a cycle if their noise is within this ratio of its.
NOISE_RATIO = 1.05
# Frequent steps of a deviation or more pass for noise with at least this correlation.
HIDING = 0.25
# Steps cut from a true drift leave a correlation of 0.15 or more. At least so many that leave
# under WHITE are real, and may trail by so many nats each. A first split may leave up to ROUGH.
MIN_STEPS, WHITE, ROUGH, STEP_BONUS = 4, 0.1, 0.15, 3.5


def may_be_steps(cycle: Cycle, lines: LineFit, natural: Sequence[float]) -> bool:
    """`natural` are the calendar's periods and the other cycles'. Their multiples are cycles."""
    multiples = cycle.period / np.array(natural)
    if np.isclose(multiples, multiples.round(), rtol=0.01).any():
        return False
    phases = np.arange(2 * PHASES) / PHASES * cycle.period
    profile, line = cycle(phases), np.average(lines.slopes, weights=lines.pieces.sizes) * phases
    treads = sliding_window_view(profile + line, PHASES).std(axis=1)
    if cycle.period >= LEAST_STAIR and treads.min() < STAIR_TILT * line[:PHASES].std():
        return True
    has_jumps = np.abs(np.diff(profile)).max() > JUMP_SHARE * np.ptp(profile)
    return bool(has_jumps and cycle.period >= 2 * LONG_LEVEL)


def are_steps(steps: LineFit, cycling: LineFit) -> bool:
    """Whether plain levels fit as well as the cycle did, and either climb or last."""
    is_level = np.average(steps.slopes == 0, weights=steps.pieces.sizes) > 0.9
    lasts = cycling.slopes.any() or np.quantile(steps.pieces.sizes, 0.25) >= LONG_LEVEL
    return bool(is_level and lasts and steps.scale < NOISE_RATIO * cycling.scale)


def are_many_and_white(residuals: FloatArray, edges: IntArray, most: float) -> bool:
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    return bool(len(edges) - 2 >= MIN_STEPS and correlation < most)
