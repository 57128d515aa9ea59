"""Every rule by which `auto` overrides the evidence, each with its reason.

They are judgement, not inference. Each stays because switching it off did harm on fresh data.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from segflow import FloatArray, IntArray
from segflow_bayes.auto.priors import ENOUGH_PERIODS
from segflow_bayes.common.least_squares import LineFit

# --- Steps in place of a cycle. Evenly spaced steps score better as a sawtooth plus a slope, or as
# a square wave, but people see the steps.

PHASES = 64
# Cycle plus slope may be a staircase if the period is this long and, over one period, their
# standard deviation is under this share of the slope's alone. A sinusoid can reach 0.62.
LEAST_STEP_ROWS, STEP_FLATNESS = 13, 0.75
# Levels that each last this many rows are regimes, even if they recur.
LONG_LEVEL = 75
# A profile jumps if it moves this share of its range between adjacent phases. A sine moves 0.05.
JUMP_SHARE = 0.15
# Steps fit as well as a cycle if their noise is within this ratio of the cycle's.
NOISE_RATIO = 1.05
# A cycle with jumps must repeat ENOUGH_PERIODS times, or this often if its period is a natural one.
ENOUGH_NATURAL_PERIODS = 1.9


def may_be_steps(
    cycle: Callable[[FloatArray], FloatArray], period: float, lines: LineFit, natural: list[float]
) -> bool:
    """Whether to refit without this cycle. `natural` are calendar and other cycles' periods."""
    multiples = period / np.array(natural)
    if np.isclose(multiples, multiples.round(), rtol=0.01).any():
        return False
    phases = np.arange(2 * PHASES) / PHASES * period
    profile, line = cycle(phases), np.average(lines.slopes, weights=lines.pieces.sizes) * phases
    deviations = sliding_window_view(profile + line, PHASES).std(axis=1)
    if period >= LEAST_STEP_ROWS and deviations.min() < STEP_FLATNESS * line[:PHASES].std():
        return True
    has_jumps = np.abs(np.diff(profile)).max() > JUMP_SHARE * np.ptp(profile)
    return bool(has_jumps and period >= 2 * LONG_LEVEL)


def steps_replace_cycle(steps: LineFit, with_cycle: LineFit) -> bool:
    """If flat levels leave no more noise than the cycle did, and form a staircase or are long."""
    is_flat = np.average(steps.slopes == 0, weights=steps.pieces.sizes) > 0.9
    are_regimes = with_cycle.slopes.any() or np.quantile(steps.pieces.sizes, 0.25) >= LONG_LEVEL
    return bool(is_flat and are_regimes and steps.scale < NOISE_RATIO * with_cycle.scale)


def jumps_repeat_enough(period: float, span: float, natural: Sequence[float]) -> bool:
    """Whether a cycle with jumps is allowed at all: a few equal steps are no cycle."""
    multiples = period / np.array(natural)
    is_natural = np.isclose(multiples, multiples.round()).any()
    return span >= (ENOUGH_NATURAL_PERIODS if is_natural else ENOUGH_PERIODS) * period


# --- Steps in place of correlated noise. Frequent steps each pay a penalty, where AR(1) noise pays
# once. But steps cut from true AR(1) noise leave correlated residuals, and real ones do not.

# Frequent steps of a standard deviation or more pass for noise with at least this correlation.
STEPS_CORRELATION = 0.25
# At least MIN_STEPS steps are real if their residuals' lag-one correlation is under WHITE. They are
# worth fitting if a first split leaves under NEARLY_WHITE.
MIN_STEPS, WHITE, NEARLY_WHITE = 4, 0.1, 0.15
# In nats: what each such step adds to its model's log posterior.
STEP_BONUS = 3.5


def are_real_steps(residuals: FloatArray, edges: IntArray, most: float = WHITE) -> bool:
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    return bool(len(edges) - 2 >= MIN_STEPS and correlation < most)


# --- Vetoes of a whole candidate.

# AR(p) noise never replaces a cycle that explains this share of the variance. It would absorb a
# change in the cycle's amplitude.
CLEAR_CYCLE_SHARE = 1 / 3


def vetoes_counts(count_edges: IntArray, lines: LineFit) -> bool:
    """A segment's rate has no slope, so counts would trace a ramp in several false steps."""
    return bool(lines.slopes.any() and len(count_edges) > max(len(lines.pieces.edges), 3))


def vetoes_piecewise_ar(ar_edges: IntArray, lines: LineFit) -> bool:
    """An autoregression with no change may only replace cuts that are not real steps.

    It can absorb real steps, and where there are no cuts it only makes the description vaguer.
    """
    edges = lines.pieces.edges
    return len(ar_edges) == 2 and (len(edges) == 2 or are_real_steps(lines.residuals, edges))


# --- A misspecified model overstates its evidence.

MISSPECIFIED_FACTOR = 2.0


def penalty_factor(are_misspecified: Sequence[bool]) -> float:
    """The factor on each change's penalty, raised if every channel wanders or fails diagnostics."""
    return MISSPECIFIED_FACTOR if all(are_misspecified) else 1.0


# --- The piecewise-linear fallback. A random walk explains a price with no change, yet people mark
# its larger turns. So `trend` gives those, with a warning.


def wants_turns(wanders: Sequence[bool], has_firm_change: Sequence[bool]) -> bool:
    """Whether to report turning points. Chance explains any, so a firmer change rules them out."""
    return any(wanders) and not any(has_firm_change)


# --- Routing. `recurrence` has no likelihood to compare, so it takes over by these rules alone.

# With this many cuts or more, a model may be cutting a repeating pattern into its parts.
MANY_CUTS = 6
# Two changes are the same within this share of the series.
NEAR_SHARE = 0.03


class Diagnosis(NamedTuple):
    """Of one channel's selected model.

    Attributes:
        fails: Its residuals have enough structure for a warning.
        is_suspect: They have weaker structure at least, or its cuts follow a repeating pattern.
        is_periodic: What it fails to explain is itself periodic.
        oscillates: It has a cycle, or is an autoregression.
    """

    fails: bool
    is_suspect: bool
    is_periodic: bool
    oscillates: bool


def recurrence_wins(
    channels: Sequence[Diagnosis], own: IntArray | None, theirs: IntArray, rows: int
) -> bool:
    """`own` are the selected models' changes, None under the fallback; `theirs`, recurrence's."""
    found, fails = len(theirs), any(x.fails for x in channels)
    if own is None:
        return found > 0 and fails and any(x.oscillates for x in channels)
    # Recurrence finds more changes, or finds some where the models are known to be wrong.
    if found > len(own) or (found > 0 and (fails or any(x.is_periodic for x in channels))):
        return True
    is_missed = any(np.abs(own - row).min() > NEAR_SHARE * rows for row in theirs)
    if is_missed and any(x.is_suspect and x.oscillates for x in channels):
        return True
    # Many extra cuts are false, unless a lone channel fits well: recurrence misses short regimes.
    is_doubtful = any(x.is_suspect for x in channels) or (found > 0 and len(channels) > 1)
    return is_doubtful and len(own) >= found + MANY_CUTS
