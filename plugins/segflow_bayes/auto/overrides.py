"""Every rule by which `auto` overrides the evidence, each with its reason.

They are judgement, not inference. Each stays because switching it off did harm on fresh data.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from segflow import FloatArray, IntArray
from segflow.metrics import count_matches
from segflow_bayes.auto.priors import ENOUGH_PERIODS
from segflow_bayes.common.ar1 import AR1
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


def is_multiple(period: float, others: Sequence[float], within: float = 0.01) -> bool:
    multiples = period / np.array(others)
    return bool(np.isclose(multiples, multiples.round(), rtol=within).any())


def may_be_steps(
    cycle: Callable[[FloatArray], FloatArray], period: float, lines: LineFit, natural: list[float]
) -> bool:
    """Whether to refit without this cycle. `natural` are calendar and other cycles' periods."""
    if is_multiple(period, natural):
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
    is_natural = is_multiple(period, natural, 1e-5)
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


# --- Bursts and small shifts that occur throughout are noise. They are real, but nobody's question.

# So many of a kind occur throughout.
THROUGHOUT = 4
# A shift is small under this many deviations of the noise, if the largest is DWARFING times it.
# They must outnumber the large lasting ones, or they are only the lower end of a range of sizes.
SMALL_SHIFT, DWARFING = 3.0, 5.0
# A burst has up to so many rows. It is at most BURST_RATIO times as long as the others, which are
# as many times shorter than the levels between them.
MAX_BURST, BURST_RATIO = 20, 4


def least_shift(sizes: FloatArray, lengths: IntArray) -> float:
    """The size under which these changes are noise, or 0. `lengths` are the segments'."""
    largest = sizes.max() / DWARFING
    is_small = sizes < min(SMALL_SHIFT, largest)
    is_lasting = np.minimum(lengths[:-1], lengths[1:]) > MAX_BURST
    if (count := is_small.sum()) < max(THROUGHOUT, (is_lasting & ~is_small).sum()):
        return 0.0
    # The largest of n normal shifts grows as √log n.
    return float(min(SMALL_SHIFT * np.sqrt(np.log(count) / np.log(THROUGHOUT)), largest))


def longest_burst(spans: IntArray, lasting: IntArray) -> int:
    """0 if bursts do not occur throughout. All are in rows: of excursions, and of levels."""
    brief = np.sort(spans[spans <= MAX_BURST])
    if len(brief) < THROUGHOUT or BURST_RATIO * np.median(brief) > np.mean(lasting):
        return 0
    return int(min(BURST_RATIO * brief[-THROUGHOUT], MAX_BURST))


def longest_passage(noise: AR1) -> float:
    """In rows. Whatever smoothed the noise also smears a step, over about as many."""
    return min(noise.variance_inflation, MAX_BURST / 2)


# --- Vetoes of a whole candidate.

# AR(p) noise never replaces a cycle that explains this share of the variance. It would absorb a
# change in the cycle's shape.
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


# --- Recordings. `recurrence` compares shapes, and has no likelihood.

# It can overlook the plainest step. So one is kept if it is STEP_SPREADS times the spread of the
# LASTING_ROWS on either side. A shorter level may be part of a pattern.
STEP_SPREADS, LASTING_ROWS = 6.0, 192
# Two changes are the same within this share of the series.
NEAR_SHARE = 0.03


def recurrence_wins(own: list[int], theirs: list[int], rows: int, fails: bool) -> bool:
    """`own` are the changes of the selected models, which may fail their diagnostics.

    If so, even finding none beats cutting a pattern into its parts. If not, and the two agree, the
    selected models place and describe the changes better.
    """
    if not theirs:
        return fails and len(own) >= THROUGHOUT
    return fails or count_matches(own, theirs, int(NEAR_SHARE * rows)) < max(len(own), len(theirs))
