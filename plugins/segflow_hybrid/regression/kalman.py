"""One channel's Kalman filter, given its rates f at the two ends of each gap h.

    order 1:  x += h (f₀ + f₁) / 2
    order 2:  x += h v + h² (2 f₀ + f₁) / 6,  v += h (f₀ + f₁) / 2

A mean is (x, v) and a covariance (xx, xv, vv). Rates are linear in the coefficients, so the same
steps whiten each regressor, and a segment's likelihood is then a quadratic form.
"""

import numpy as np

from segflow.numerics import njit

Mean = tuple[float, float]
Covariance = tuple[float, float, float]

# The variance of a jump, and of a trace's first state.
JUMP_VARIANCE = 4.0
# What jumps at a change: nothing, only a hidden velocity, or the channel's whole state.
NOTHING, VELOCITY, WHOLE = range(3)

# Past this many variances, an innovation's log density falls with its logarithm. With this power
# the slope is continuous there, as in Huber's loss.
TAIL_START = 8.0
TAIL_POWER = (TAIL_START - 1) / 2

compiled = njit(error_model="numpy", fastmath={"contract", "reassoc", "arcp"})


@compiled
def advance(order: int, gap: float, x: float, v: float, before: float, after: float) -> Mean:
    if order == 1:
        return x + gap * (before + after) / 2, 0.0
    return x + gap * (v + gap * (2 * before + after) / 6), v + gap * (before + after) / 2


@compiled
def widen(
    order: int, gap: float, p: Covariance, variance: float, jump: int, v: float
) -> Covariance:
    """`variance` is added to the highest state at some moment within the gap.

    A jump of the velocity `v` is in proportion to its size.
    """
    xx, xv, vv = p
    xx += JUMP_VARIANCE * (jump == WHOLE)
    if order == 1:
        return xx + variance, 0.0, 0.0
    variance += JUMP_VARIANCE * (1 + v * v) * (jump != NOTHING)
    xx += gap * (2 * xv + gap * (vv + variance / 3))
    return xx, xv + gap * (vv + variance / 2), vv + variance


@compiled
def robustified(p: Covariance, noise: float, error: float) -> tuple[Covariance, float]:
    """Heavy-tailed process noise: a covariance widened for the innovation, and its log prior."""
    ratio = error * error / (p[0] + noise) / TAIL_START
    if not ratio > 1:
        return p, 0.0
    return (p[0] + (ratio - 1) * (p[0] + noise), p[1], p[2]), -TAIL_POWER * np.log(ratio)


@compiled
def observe(p: Covariance, noise: float) -> tuple[Covariance, float, float, float]:
    """The new covariance, the gains of x and v, and the innovation's variance."""
    xx, xv, vv = p
    variance = xx + noise
    gain_x, gain_v = xx / variance, xv / variance
    return (gain_x * noise, gain_v * noise, max(vv - gain_v * xv, 0.0)), gain_x, gain_v, variance


@compiled
def timing_variance(gap: float, before: float, after: float) -> float:
    """Of the increment, if the rate switches at an unknown moment of the gap."""
    return (gap * (before - after)) ** 2 / 12


@compiled
def log_density(error: float, variance: float) -> float:
    return -(error * error / variance + np.log(2 * np.pi * variance)) / 2
