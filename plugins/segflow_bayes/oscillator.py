"""The damped oscillator kernel, and its Kalman filter, which gives evidence in linear time."""

from dataclasses import dataclass

import numpy as np

from segflow import FloatArray, IntArray
from segflow.numerics import njit

Triple = tuple[float, float, float]
# Logarithms are slow, so one is taken per product of this many variances, too few to underflow.
ROWS_PER_LOG = 16
# Uneven times have as many distinct gaps as rows. Batching them bounds the temporary arrays.
GAPS_AT_ONCE = 16_384
_FAST = {"contract", "arcp"}
_inlined = njit(error_model="numpy", fastmath=_FAST, forceinline=True)


@dataclass(frozen=True)
class Kernels:
    """A bank of kernels, each a noise-driven oscillator plus a level plus white noise.

    Near-critical damping gives Matérn-3/2 smoothness, and light damping a steady oscillation.
    """

    frequency: FloatArray
    damping: FloatArray
    amplitude: FloatArray
    noise: FloatArray

    def select(self, chosen: IntArray | list[int]) -> "Kernels":
        return Kernels(*(column[chosen] for column in vars(self).values()))

    def transitions(self, gaps: FloatArray) -> FloatArray:
        """(gaps, 3, kernels): the state transition matrix [[a, b], [-b, d]], as a, b, d."""
        shapes, which = np.unique([self.frequency, self.damping], axis=1, return_inverse=True)
        frequency, damping = shapes
        ringing = np.sqrt(1 - damping**2)
        moves = np.empty((len(gaps), 3, len(self.frequency)))
        for first in range(0, len(gaps), GAPS_AT_ONCE):
            batch = slice(first, first + GAPS_AT_ONCE)
            angles = np.abs(gaps[batch])[:, None] * frequency
            fade, phases = np.exp(-damping * angles), ringing * angles
            cosine, sine = fade * np.cos(phases), fade * np.sin(phases) / ringing
            entries = np.stack([cosine + damping * sine, sine, cosine - damping * sine], axis=1)
            moves[batch] = entries[:, :, which.ravel()]
        return moves


def plain_filter(
    values: FloatArray, moves: FloatArray, variance: float, noise: float
) -> tuple[float, float]:
    """The reference for `filter_segments`: one segment and one kernel, with `moves` (rows, 3).

    The state is the oscillator's position and velocity, and the level.
    """
    H = np.array([1.0, 0.0, 1.0])
    stationary = np.diag([variance, variance, 1.0])
    m, P = np.zeros(3), stationary
    square = log_determinant = 0.0
    for y, (a, b, d) in zip(values, moves, strict=True):
        A = np.array([[a, b, 0], [-b, d, 0], [0, 0, 1]])
        Q = stationary - A @ stationary @ A.T
        m, P = A @ m, A @ P @ A.T + Q
        v, S = y - H @ m, H @ P @ H + noise
        K = P @ H / S
        m, P = m + K * v, P - S * np.outer(K, K)
        square += v**2 / S
        log_determinant += np.log(S)
    return square, log_determinant


@_inlined
def _move_mean(move: Triple, position: float, velocity: float) -> tuple[float, float]:
    """The predicted state mean, A m."""
    a, b, d = move
    return a * position + b * velocity, d * velocity - b * position


@_inlined
def _move_covariance(move: Triple, p00: float, p01: float, p11: float) -> Triple:
    """A P Aᵀ, as its three distinct entries."""
    a, b, d = move
    return (
        a * a * p00 + 2 * a * b * p01 + b * b * p11,
        -a * b * p00 + (a * d - b * b) * p01 + b * d * p11,
        b * b * p00 - 2 * b * d * p01 + d * d * p11,
    )


@_inlined
def _filter_mean(
    move: Triple, gain: tuple[float, float], position: float, velocity: float, observed: float
) -> Triple:
    """The position and velocity after one more row, and that row's innovation."""
    position, velocity = _move_mean(move, position, velocity)
    innovation = observed - position
    return position + gain[0] * innovation, velocity + gain[1] * innovation, innovation


@_inlined
def _filter_covariance(
    move: Triple, excess: Triple, variance: float, noise: float
) -> tuple[Triple, tuple[float, float], float]:
    """The excess after one more row, that row's Kalman gain, and its innovation's variance.

    The excess is the covariance less its stationary value, so no process noise appears.
    """
    p00, p01, p11 = _move_covariance(move, *excess)
    position_variance = p00 + variance
    innovation_variance = position_variance + noise
    precision = 1.0 / innovation_variance
    gain = (position_variance * precision, p01 * precision)
    excess = (p00 - gain[0] * position_variance, p01 - gain[0] * p01, p11 - gain[1] * p01)
    return excess, gain, innovation_variance


@njit(error_model="numpy", fastmath=_FAST)
def filter_segments(
    values: FloatArray,
    transitions: FloatArray,
    gap_numbers: IntArray,
    variance: FloatArray,
    noise: FloatArray,
    starts: IntArray,
    ends: IntArray,
) -> FloatArray:
    """(2, kernels, segments): each segment's squared Mahalanobis distance and log determinant.

    Its reference is `plain_filter`. Here segments sorted by start, then end, share one pass per
    start. The level has prior N(0, 1), and is integrated out by filtering a column of ones beside
    the values.
    """
    kernels = len(variance)
    out = np.empty((2, kernels, len(starts)))
    # One array per quantity, so that the loop over kernels vectorises.
    state = np.zeros((12, kernels))
    position, velocity, ones_position, ones_velocity = state[:4]
    excess00, excess01, excess11 = state[4:7]
    # Sums of products of the two columns' standardised innovations.
    value_value, ones_value, ones_ones = state[7:10]
    log_determinant, unlogged = state[10:]
    row = 0
    for number in range(len(starts)):
        if number == 0 or starts[number] != starts[number - 1]:
            row = starts[number]
            state[:] = 0.0
            unlogged[:] = 1.0
        while row < ends[number]:
            moves, value = transitions[gap_numbers[row]], values[row]
            for k in range(kernels):
                move = (moves[0, k], moves[1, k], moves[2, k])
                excess, gain, innovation_variance = _filter_covariance(
                    move, (excess00[k], excess01[k], excess11[k]), variance[k], noise[k]
                )
                excess00[k], excess01[k], excess11[k] = excess
                position[k], velocity[k], innovation = _filter_mean(
                    move, gain, position[k], velocity[k], value
                )
                ones_position[k], ones_velocity[k], ones_innovation = _filter_mean(
                    move, gain, ones_position[k], ones_velocity[k], 1.0
                )
                precision = 1.0 / innovation_variance
                value_value[k] += innovation * innovation * precision
                ones_value[k] += ones_innovation * innovation * precision
                ones_ones[k] += ones_innovation * ones_innovation * precision
                unlogged[k] *= innovation_variance
            row += 1
            if row % ROWS_PER_LOG == 0:
                for k in range(kernels):
                    log_determinant[k] += np.log(unlogged[k])
                    unlogged[k] = 1.0
        for k in range(kernels):
            level_precision = 1 + ones_ones[k]
            out[0, k, number] = max(value_value[k] - ones_value[k] ** 2 / level_precision, 0.0)
            out[1, k, number] = log_determinant[k] + np.log(unlogged[k] * level_precision)
    return out
