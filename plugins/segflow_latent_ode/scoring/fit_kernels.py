"""The CPU form of a `CurveTarget`'s log joint, and of `climb` on it, as compiled loops.

A climb is dozens of operations on a few numbers each, so in torch its time goes to dispatch. Here
each segment is fitted on its own, from start to finish.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from segflow_latent_ode.net.kernels import Array, compiled, curve
from segflow_latent_ode.scoring.whitening import whiten

# The finite-difference step in latent units. It balances float32 rounding against curvature.
NUDGE = 1e-3
# As in `segflow.variational.climb`, which the tests hold these loops to.
DAMPINGS = np.array([0.0, 1e-4, 2e-3, 4e-2, 1.0])
TOLERANCE = 0.3
# A running product gives up its logarithm here, far short of overflow. That saves most logarithms.
LARGE_PRODUCT = 1e150
LOG_2PI = float(np.log(2 * np.pi))


class Problem(NamedTuple):
    """A `CurveTarget` as arrays.

    Attributes:
        field, decoder: Each layer's `GatedLayer.arrays`.
        positions, lengths, values: As in `Rows`.
        decay, gain, precision, peak: As in `Filter`.
        freedom, limit: The innovations' degrees of freedom, and their `outlier_limit`.
    """

    field: tuple[Array, Array, Array]
    decoder: tuple[Array, Array, Array]
    step: f32
    positions: Array
    lengths: Array
    values: Array
    decay: Array
    gain: Array
    precision: Array
    peak: Array
    freedom: float
    limit: float


@compiled
def _bind(layer: tuple, latent: Array) -> tuple:
    weights, inner, outer = layer
    bias = np.empty((len(latent), weights.shape[1]), f32)
    for p in range(len(latent)):
        for h in range(weights.shape[1]):
            bias[p, h] = weights[-1, h]
        for d in range(inner.shape[1], latent.shape[1]):
            constant = latent[p, d]
            for h in range(weights.shape[1]):
                bias[p, h] += constant * weights[d, h]
    return bias.reshape(1, len(latent), 2, inner.shape[2]), inner, outer


@compiled
def _curves(problem: Problem, b: int, latent: Array) -> Array:
    """(P, R, C) for segment `b`, without padding. Rows before the origin are solved backwards."""
    rows, size = problem.lengths[b : b + 1], problem.field[1].shape[1]
    start = latent[:, :size].copy().reshape(1, len(latent), size)
    field, decoder = _bind(problem.field, latent), _bind(problem.decoder, latent)
    positions, reach = problem.positions[b], np.empty((1, rows[0]), f32)
    is_any_earlier = False
    for r in range(rows[0]):
        reach[0, r] = max(positions[r], 0)
        is_any_earlier |= positions[r] < 0
    out = curve(start, field, decoder, reach, rows, problem.step)[0]
    if is_any_earlier:
        for r in range(rows[0]):
            reach[0, r] = max(-positions[r], 0)
        earlier = curve(start, field, decoder, reach, rows, -problem.step)[0]
        for p in range(len(latent)):
            for r in range(rows[0]):
                for c in range(out.shape[2]):
                    out[p, r, c] = earlier[p, r, c] if positions[r] < 0 else out[p, r, c]
    return out


@compiled
def _innovations(problem: Problem, b: int, latent: Array) -> Array:
    out, x = _curves(problem, b, latent), problem
    whiten(out, x.values[b], x.decay[b], x.gain[b], x.precision[b], x.limit)
    return out


@compiled
def _height(problem: Problem, b: int, innovations: Array, latent: Array) -> float:
    """The log joint of one latent vector, given its innovations; -inf if it blew up."""
    freedom, largest = problem.freedom, problem.limit**2
    total, usual, outlying = 0.0, 1.0, 1.0
    for x in innovations.ravel():
        square = np.float64(x) * x
        if square > largest:
            square, outlying = largest, outlying * square / largest
        usual *= 1 + square / freedom
        if usual * outlying > LARGE_PRODUCT:
            total -= (freedom + 1) / 2 * np.log(usual) + np.log(outlying)
            usual = outlying = 1.0
    total -= (freedom + 1) / 2 * np.log(usual) + np.log(outlying)
    for r in range(len(innovations)):
        total += problem.peak[b, r]
    for z in latent:
        total -= (np.float64(z) * z + LOG_2PI) / 2
    return total if np.isfinite(total) else -np.inf


@compiled
def _heights(problem: Problem, b: int, latent: Array) -> Array:
    innovations, heights = _innovations(problem, b, latent), np.empty(len(latent))
    for p in range(len(latent)):
        heights[p] = _height(problem, b, innovations[p], latent[p])
    return heights


@compiled
def log_joint(problem: Problem, latent: Array) -> Array:
    """(B, P, L) to (B, P). Its plain reference is `Target.log_joint`."""
    heights = np.empty(latent.shape[:2])
    for b in range(len(latent)):
        for p, height in enumerate(_heights(problem, b, latent[b])):
            heights[b, p] = height
    return heights


@compiled
def _nudged(latent: Array) -> Array:
    points = np.empty((len(latent) + 1, len(latent)), f32)
    for p in range(len(latent) + 1):
        for d in range(len(latent)):
            points[p, d] = latent[d] + f32(NUDGE) * f32(p == d + 1)
    return points


@compiled
def _linearise(problem: Problem, b: int, latent: Array, gradient: Array, curvature: Array) -> float:
    """Fill in the gradient and the curvature's lower triangle, and return the value."""
    size, freedom = len(latent), problem.freedom
    innovations = _innovations(problem, b, _nudged(latent))
    flat = innovations.reshape(size + 1, -1)
    count = flat.shape[1]
    weights, slopes, total = np.empty(count), np.empty((size, count)), 0.0
    for n in range(count):
        weights[n] = (freedom + 1) / (freedom + np.float64(flat[0, n]) ** 2)
    for i in range(size):
        pull = 0.0
        for n in range(count):
            slopes[i, n] = (np.float64(flat[i + 1, n]) - flat[0, n]) / NUDGE
            pull += weights[n] * slopes[i, n] * flat[0, n]
        gradient[i] = -pull - latent[i]
        for j in range(i + 1):
            bend = 0.0
            for n in range(count):
                bend += weights[n] * slopes[i, n] * slopes[j, n]
            curvature[i, j] = bend + (i == j)
        total += pull + curvature[i, i]
    if not np.isfinite(total):
        gradient[:] = 0
        _set_identity(curvature)
    return _height(problem, b, innovations[0], latent)


@compiled
def _set_identity(matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            matrix[i, j] = i == j


@compiled
def _factorise(matrix: Array, ridge: float, root: Array) -> None:
    """Cholesky's factor of `matrix` plus `ridge` on its diagonal; the identity if there is none."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j] + ridge * (i == j)
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j and not rest > 0:
                _set_identity(root)
                return
            root[i, j] = np.sqrt(rest) if i == j else rest / root[j, j]


@compiled
def _solve(root: Array, right: Array) -> Array:
    x = right.copy()
    for i in range(len(x)):
        for k in range(i):
            x[i] -= root[i, k] * x[k]
        x[i] /= root[i, i]
    for i in range(len(x) - 1, -1, -1):
        for k in range(i + 1, len(x)):
            x[i] -= root[k, i] * x[k]
        x[i] /= root[i, i]
    return x


@compiled
def climb(problem: Problem, guesses: Array, steps: int) -> tuple[Array, Array]:
    """From the best of `guesses` (B, P, L) to a `Laplace`'s two parts.

    Its plain reference is `best_guess` followed by `segflow.variational.climb`.
    """
    segments, _, size = guesses.shape
    modes, roots = np.empty((segments, size), f32), np.zeros((segments, size, size))
    gradient, curvature = np.empty(size), np.empty((size, size))
    trials = np.empty((len(DAMPINGS), size), f32)
    for b in range(segments):
        here = guesses[b, _heights(problem, b, guesses[b]).argmax()].copy()
        for _ in range(steps):
            value, mean = _linearise(problem, b, here, gradient, curvature), 0.0
            for d in range(size):
                mean += curvature[d, d] / size
            for trial in range(len(DAMPINGS)):
                _factorise(curvature, mean * DAMPINGS[trial], roots[b])
                move = _solve(roots[b], gradient)
                for d in range(size):
                    trials[trial, d] = here[d] + move[d]
            reached = _heights(problem, b, trials)
            best = reached.argmax()
            if reached[best] > value:
                here = trials[best].copy()
            if not reached[best] > value + TOLERANCE:
                break
        _factorise(curvature, 0.0, roots[b])
        for d in range(size):
            modes[b, d] = here[d]
    return modes, roots


@compiled
def nudged_innovations(problem: Problem, latent: Array) -> Array:
    """(B, L + 1, R, C). Its plain reference is `CurveTarget.nudged_innovations` off the CPU."""
    segments, rows, channels = problem.values.shape
    out = np.zeros((segments, latent.shape[1] + 1, rows * channels), f32)
    for b in range(segments):
        own = _innovations(problem, b, _nudged(latent[b])).reshape(out.shape[1], -1)
        for p in range(len(own)):
            for n in range(own.shape[1]):
                out[b, p, n] = own[p, n]
    return out.reshape(segments, -1, rows, channels)
