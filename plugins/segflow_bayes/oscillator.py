"""The damped oscillator kernel, and its Kalman filter, which gives evidence in linear time."""

from dataclasses import dataclass

import numba
import numpy as np

from segflow import FloatArray, IntArray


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
        """(gaps, 3, kernels): the matrix [[a, b], [-b, d]] that moves the state, as a, b, d."""
        shapes, which = np.unique([self.frequency, self.damping], axis=1, return_inverse=True)
        frequency, damping = shapes
        ringing = np.sqrt(1 - damping**2)
        angles = np.abs(gaps)[:, None] * frequency
        fade = np.exp(-damping * angles)
        cosine, sine = fade * np.cos(ringing * angles), fade * np.sin(ringing * angles) / ringing
        entries = np.stack([cosine + damping * sine, sine, cosine - damping * sine], axis=1)
        return np.ascontiguousarray(entries[:, :, which.ravel()])


@numba.njit(cache=True, error_model="numpy", fastmath={"contract", "arcp"})
def filter_segments(
    values: FloatArray,
    transitions: FloatArray,
    gap_numbers: IntArray,
    variance: FloatArray,
    noise: FloatArray,
    starts: IntArray,
    ends: IntArray,
) -> FloatArray:
    """(2, kernels, segments): each segment's Mahalanobis square and log determinant.

    Segments sorted by start, then end, share one pass per start. The level has prior N(0, 1), and
    is integrated out by filtering a column of ones beside the values.
    """
    count = len(variance)
    out = np.empty((2, count, len(starts)))
    y0, y1, u0, u1, p00, p01, p11, yy, uy, uu, product, logs = np.zeros((12, count))
    row = 0
    for number in range(len(starts)):
        if number == 0 or starts[number] != starts[number - 1]:
            row = starts[number]
            for state in (y0, y1, u0, u1, p00, p01, p11, yy, uy, uu, logs):
                state[:] = 0.0
            product[:] = 1.0
        while row < ends[number]:
            move, value = transitions[gap_numbers[row]], values[row]
            for k in range(count):
                # p is the covariance less its stationary value, so no process noise appears.
                a, b, d = move[0, k], move[1, k], move[2, k]
                q00 = a * a * p00[k] + 2 * a * b * p01[k] + b * b * p11[k]
                q01 = -a * b * p00[k] + (a * d - b * b) * p01[k] + b * d * p11[k]
                q11 = b * b * p00[k] - 2 * b * d * p01[k] + d * d * p11[k]
                my0, my1 = a * y0[k] + b * y1[k], d * y1[k] - b * y0[k]
                mu0, mu1 = a * u0[k] + b * u1[k], d * u1[k] - b * u0[k]
                own = q00 + variance[k]
                total = own + noise[k]
                inverse = 1.0 / total
                ry, ru, g0, g1 = value - my0, 1.0 - mu0, own * inverse, q01 * inverse
                y0[k], y1[k] = my0 + g0 * ry, my1 + g1 * ry
                u0[k], u1[k] = mu0 + g0 * ru, mu1 + g1 * ru
                p00[k], p01[k], p11[k] = q00 - g0 * own, q01 - g0 * q01, q11 - g1 * q01
                yy[k] += ry * ry * inverse
                uy[k] += ru * ry * inverse
                uu[k] += ru * ru * inverse
                product[k] *= total
            row += 1
            if row % 16 == 0:
                for k in range(count):
                    logs[k] += np.log(product[k])
                    product[k] = 1.0
        for k in range(count):
            out[0, k, number] = max(yy[k] - uy[k] ** 2 / (1 + uu[k]), 0.0)
            out[1, k, number] = logs[k] + np.log(product[k] * (1 + uu[k]))
    return out
