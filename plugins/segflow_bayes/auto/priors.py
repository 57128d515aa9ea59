"""Every prior of `auto`, in one table.

A candidate model's log posterior is its log evidence less these penalties, which are log prior odds
in nats. Each fitted coefficient also pays its Occam factor, where it is fitted.
"""

from functools import partial

import numpy as np

from segflow import FloatArray, IntArray, ScoreFunction
from segflow_bayes.common.least_squares import OPTION_PENALTY

# --- Penalties on the components of a whole channel's model

# A log or square-root transform.
TRANSFORM_PENALTY = OPTION_PENALTY
# Each seasonal cycle, beside the choice of its period.
CYCLE_PENALTY = 3.5
# Steps or a drift can pass for a cycle that the series holds fewer than ENOUGH_PERIODS times. A
# fitted period then pays this for each repeat that it lacks.
FEW_PERIODS_PENALTY, ENOUGH_PERIODS = 5.0, 4.5
# A polynomial trend. One kink looks much like a parabola, and this penalty favours the kink.
POLYNOMIAL_PENALTY = 16.0
# A trend in a count's rate. Without it, a faint step is as often taken for a trend.
RATE_TREND_PENALTY = 4.5
# AR(p) noise in place of AR(1).
AR_P_PENALTY = 2.0
# Student-t noise in place of normal.
STUDENT_PENALTY = 3.0
# A random walk with no change. Without it, one faint step would pass for a walk.
WALK_PENALTY = 4.0

# --- Penalties on other models

# A registered candidate, in place of all the channels' own models.
CANDIDATE_PENALTY = 5.0
# Per value: what forecasts from analogues must gain over plain ones. In noise they lose as much.
ANALOGUE_LEAD = 0.1

# --- Of one segment

# Its own slope, seasonal amplitude or noise variance each pays OPTION_PENALTY, updated by the other
# segments in `LineFit.priors`. So does its own correlation between two channels.
CORRELATION_PENALTY = OPTION_PENALTY
# Degrees of freedom of the inverse-gamma prior that ties its own noise variance to the series'.
OWN_NOISE_DOF = 3.0
# The same for the variances of two channels' sum and difference, which give their correlation.
CORRELATION_DOF = 4.0
# The Cauchy scale of the relative change in its seasonal amplitude.
AMPLITUDE_SCALE = 0.5
# In an autoregression: the variances of a lag's coefficient, and of the standardised intercept.
LAG_VARIANCE, INTERCEPT_VARIANCE = 0.25, 1.0
# The variance of its change in a log rate or log odds, per standard deviation of a regressor.
TILT_VARIANCE = 2.0
# The gamma shape of a rate, and the Dirichlet weight per category: Jeffreys's prior.
PRIOR_EVENTS = 0.5

# --- Of one row

# An outlier's log size is uniform, over an interval of this width.
OUTLIER_LOG_RANGE = 2.0
# A change has a prior rate of FIRST_RATE per series, since most have none. With k changes,
# it rises to k / EXPECTED_CHANGES, or to k - SURE_CHANGES if that is more.
FIRST_RATE, EXPECTED_CHANGES, SURE_CHANGES = 1 / 3, 4, 20


def change_penalty(rows: int, changes: int | IntArray) -> np.ndarray:
    """The log prior odds against a change at a given row, when there are `changes` already."""
    expected = np.maximum(
        np.maximum(FIRST_RATE, changes / EXPECTED_CHANGES), changes - SURE_CHANGES
    )
    return np.log(rows / expected)


def total_penalty(rows: int, changes: int) -> float:
    return float(change_penalty(rows, np.arange(changes)).sum())


def with_gaps(score: ScoreFunction, times: FloatArray) -> ScoreFunction:
    """`score`, with the odds of a change in a gap of g mean gaps raised by max(g / 2, 1)."""
    gaps = np.diff(times, prepend=times[0])
    odds = np.log(np.maximum(gaps * len(times) / max(gaps.sum(), 1e-300) / 2, 1.0))
    return partial(_with_odds, score, odds) if odds.any() else score


def _with_odds(
    score: ScoreFunction, odds: FloatArray, starts: IntArray, ends: IntArray
) -> FloatArray:
    return score(starts, ends) + odds.take(starts)
