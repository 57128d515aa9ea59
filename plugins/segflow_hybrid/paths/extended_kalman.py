"""The extended Kalman filter, its Bryson-Frazier smoother, and its innovations' sensitivities.

They run over nodes: the rows, further times that keep each RK4 step short, and the changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.paths.interpreter import Field, compiled, rates, rk4, workspace
from segflow_hybrid.regression.kalman import TAIL_POWER, TAIL_START
from segflow_hybrid.terms.expressions import Term, evaluate

# In a state's typical sizes: the finite-difference step, and the most that one step may move it.
DIFF_STEP, MOST_MOVE = 1e-5, 10.0
# An innovation counts as heavy-tailed later than in the search, since this model fits more closely.
TAIL = 2 * TAIL_START


class Nodes(NamedTuple):
    """A node either follows a gap, in its mode and under its inputs, or is an event.

    Attributes:
        values: (N, C) NaN where nothing is observed.
        events: (N,) Its number among the events, or -1.
        maps: (E, D, D) What the event multiplies the state by: 0 if it starts a trace.
        shifts: (E, D) What it then adds on average; `spreads` (E, D, D) is the covariance.
    """

    gaps: FloatArray
    modes: IntArray
    values: FloatArray
    inputs: FloatArray
    events: IntArray
    maps: FloatArray
    shifts: FloatArray
    spreads: FloatArray


class Filtered(NamedTuple):
    """Per node. Channels update the state one at a time.

    Attributes:
        predicted: (N, D) With its `covariances`, before the node's values; `updated` is after.
        moves: (N, D, D) The Jacobian of the step from the node before.
        gains: (N, C, D)
        weights: (N, C) One over each innovation's deviation, or 0; `errors` are the innovations.
    """

    predicted: FloatArray
    covariances: FloatArray
    updated: FloatArray
    moves: FloatArray
    gains: FloatArray
    weights: FloatArray
    errors: FloatArray


def run_filter(
    field: Field, nodes: Nodes, variance: FloatArray, diffusion: FloatArray
) -> tuple[Filtered, float]:
    """With the log likelihood. `variance` and `diffusion` are per channel."""
    (n, c), d = nodes.values.shape, len(field.scales)
    out = Filtered(
        *map(np.zeros, [(n, d), (n, d, d), (n, d), (n, d, d), (n, c, d), (n, c), (n, c)])
    )
    return out, _filter(field, nodes, variance, diffusion, out)


@compiled
def _filter(
    field: Field, nodes: Nodes, variance: FloatArray, diffusion: FloatArray, out: Filtered
) -> float:
    size, inputs = len(field.scales), nodes.inputs.shape[1]
    point, before, work = np.zeros(size + inputs), np.zeros(size + inputs), workspace(field, inputs)
    p, total = np.zeros((size, size)), 0.0
    for k in range(len(nodes.gaps)):
        event, move, gap = nodes.events[k], out.moves[k], nodes.gaps[k]
        for u in range(inputs):
            point[size + u] = nodes.inputs[k, u]
        if event >= 0:
            moved = nodes.maps[event] @ point[:size].copy()
            p = nodes.maps[event] @ p @ nodes.maps[event].T
            for a in range(size):
                point[a] = moved[a] + nodes.shifts[event, a]
                for b in range(size):
                    move[a, b] = nodes.maps[event, a, b]
                    p[a, b] += nodes.spreads[event, a, b]
        else:
            _step(field, field.coefficients[nodes.modes[k]], point, before, gap, move, work)
            # Half of the diffusion comes before the step, and half after: the trapezoid rule.
            for c, d in enumerate(field.driven):
                p[d, d] += diffusion[c] * gap / 2
            p = move @ p @ move.T
            for c, d in enumerate(field.driven):
                p[d, d] += diffusion[c] * gap / 2
        for c in range(len(variance)):
            ratio = (nodes.values[k, c] - point[c]) ** 2 / (p[c, c] + variance[c]) / TAIL
            if ratio > 1:
                p[c, c] += (ratio - 1) * (p[c, c] + variance[c])
                total -= TAIL_POWER * np.log(ratio)
        for a in range(size):
            out.predicted[k, a] = point[a]
            for b in range(size):
                out.covariances[k, a, b] = p[a, b] = (p[a, b] + p[b, a]) / 2
        for c in range(len(variance)):
            error, spread, gain = (
                nodes.values[k, c] - point[c],
                p[c, c] + variance[c],
                out.gains[k, c],
            )
            if not np.isnan(error):
                out.errors[k, c], out.weights[k, c] = error, spread**-0.5
                total -= (error * error / spread + np.log(2 * np.pi * spread)) / 2
                for a in range(size):
                    gain[a] = p[a, c] / spread
                for a in range(size):
                    point[a] += gain[a] * error
                    for b in range(size):
                        p[a, b] -= gain[a] * gain[b] * spread
        for a in range(size):
            out.updated[k, a] = point[a]
    return total


@compiled
def _step(
    field: Field, coefficients: FloatArray, point: FloatArray, middle: FloatArray, gap: float,
    move: FloatArray, work: FloatArray,
) -> None:  # fmt: skip
    """Advance `point`, and set `move` to exp(A gap), with the Jacobian A taken half way."""
    size, is_sound = len(move), True
    for d in range(len(point)):
        middle[d] = point[d]
    rk4(field, coefficients, point, gap, work)
    for d in range(size):
        is_sound &= abs(point[d] - middle[d]) < MOST_MOVE * field.scales[d]
    # A step that blows up is not taken, and the values then pull the state along.
    for d in range(size):
        point[d] = point[d] if is_sound else middle[d]
        middle[d], move[d, d] = (middle[d] + point[d]) / 2, 1.0
    if not is_sound:
        return
    slope = np.empty((size, size))
    rates(field, coefficients, middle, work[0], work[5])
    for b in range(size):
        at, step = middle[b], DIFF_STEP * field.scales[b]
        middle[b] = at + step
        rates(field, coefficients, middle, work[1], work[5])
        middle[b] = at
        for a in range(size):
            ratio = gap * (work[1, a] - work[0, a]) / step
            slope[a, b] = ratio if np.isfinite(ratio) else 0.0
    for power in (3, 2, 1):
        term = slope @ move
        for a in range(size):
            for b in range(size):
                move[a, b] = (a == b) + term[a, b] / power


@compiled
def smooth(found: Filtered) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Per node: the state's mean and covariance given all values, and the adjoint vector λ."""
    count, channels, size = found.gains.shape
    means, covariances, slopes = (
        found.predicted.copy(),
        found.covariances.copy(),
        np.zeros((count, size)),
    )
    slope, information = np.zeros(size), np.zeros((size, size))
    for k in range(count - 1, -1, -1):
        for c in range(channels - 1, -1, -1):
            keep, precision = np.eye(size), found.weights[k, c] ** 2
            for a in range(size):
                keep[a, c] -= found.gains[k, c, a]
            slope, information = slope @ keep, keep.T @ information @ keep
            slope[c] += precision * found.errors[k, c]
            information[c, c] += precision
        p = found.covariances[k]
        shift, explained = slope @ p, p @ information @ p
        for a in range(size):
            means[k, a], slopes[k, a] = means[k, a] + shift[a], slope[a]
            for b in range(size):
                covariances[k, a, b] -= explained[a, b]
        slope, information = slope @ found.moves[k], found.moves[k].T @ information @ found.moves[k]
    return means, covariances, slopes


def sensitivities(
    found: Filtered, nodes: Nodes, driven: IntArray, terms: Sequence[Term], slots: IntArray,
    pushes: FloatArray,
) -> FloatArray:  # fmt: skip
    """(N × C, P) How each standardised prediction moves with each of P parameters.

    `slots` (modes, C, terms) numbers those that are coefficients, with -1 for none. `pushes`
    (E, D, P) is how the parameters move each event's shift.
    """
    used, ends = np.flatnonzero((slots >= 0).any(axis=(0, 1))), []
    for states in (np.roll(found.updated, 1, axis=0), found.predicted):
        points, table = np.hstack([states, nodes.inputs]), np.zeros((len(states), len(used)))
        for column, number in enumerate(used.tolist()):
            table[:, column] = evaluate(terms[number], points)
        ends.append(np.nan_to_num(table, posinf=0.0, neginf=0.0))
    slots = np.ascontiguousarray(slots[:, :, used])
    return _sensitivities(found, nodes, driven, slots, *ends, pushes)


@compiled
def _sensitivities(
    found: Filtered, nodes: Nodes, driven: IntArray, slots: IntArray, before: FloatArray,
    after: FloatArray, pushes: FloatArray,
) -> FloatArray:  # fmt: skip
    """`before` and `after` (N, T) are the terms at the ends of each step."""
    (steps, channels, size), count = found.gains.shape, pushes.shape[2]
    out, response = np.zeros((steps * channels, count)), np.zeros((size, count))
    for k in range(steps):
        own = slots[nodes.modes[k]]
        for side, terms in enumerate((before, after)):
            for c in range(channels):
                for term in range(own.shape[1]):
                    if own[c, term] >= 0:
                        response[driven[c], own[c, term]] += nodes.gaps[k] / 2 * terms[k, term]
            if side == 0:
                response = found.moves[k] @ response
        for a in range(size * (nodes.events[k] >= 0)):
            for j in range(count):
                response[a, j] += pushes[nodes.events[k], a, j]
        for c in range(channels):
            for j in range(count):
                seen = response[c, j]
                out[k * channels + c, j] = found.weights[k, c] * seen
                for a in range(size):
                    response[a, j] -= found.gains[k, c, a] * seen
    return out
