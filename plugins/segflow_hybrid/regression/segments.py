"""Passes over a given split: its likelihood, and each segment's normal equations.

A segment starts from the state that the earlier ones left, filtered under their present equations.
Given that state its statistics are its own, so those of a mode are simply summed.
"""

from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.data.design import Rows
from segflow_hybrid.regression import kalman
from segflow_hybrid.regression.kalman import NOTHING, VELOCITY, WHOLE, compiled

# In nats, beyond the jump's Occam factor. It breaks near ties in favour of continuity.
JUMP_PENALTY = 1.0
# A state is x, v and their covariance, then the log likelihood so far.
STATE = 6


class Noise(NamedTuple):
    """Per channel: the variance of a measurement, and the diffusion of its highest state."""

    variance: FloatArray
    diffusion: FloatArray


class Rates(NamedTuple):
    """(modes, N, C) Each mode's rates at both ends of each gap, and the variance they add."""

    before: FloatArray
    after: FloatArray
    variance: FloatArray


@compiled
def run(
    rows: Rows, rates: Rates, noise: Noise, c: int, start: int, end: int, source: int, mode: int,
    jump: int, state: FloatArray,
) -> None:  # fmt: skip
    """Filter channel `c` from `start` to `end` in `mode`, which it enters from `source`."""
    x, v, p, total, order = (
        state[0],
        state[1],
        (state[2], state[3], state[4]),
        state[5],
        rows.orders[c],
    )
    for k in range(start, end):
        gap, before, after = rows.gaps[k], rates.before[source, k, c], rates.after[mode, k, c]
        variance = noise.diffusion[c] * gap + rows.errors[k, c] + rates.variance[mode, k, c]
        if rows.is_first[k]:
            x, v, p, jump = 0.0, 0.0, (0.0, 0.0, 0.0), WHOLE
        elif k == start:
            variance += kalman.timing_variance(gap, before, after)
        p, source, jump = kalman.widen(order, gap, p, variance, jump, v), mode, NOTHING
        x, v = kalman.advance(order, gap, x, v, before, after)
        error = rows.values[k, c] - x
        if not np.isnan(error):
            p, log_prior = kalman.robustified(p, noise.variance[c], error)
            p, gain_x, gain_v, variance = kalman.observe(p, noise.variance[c])
            x, v = x + gain_x * error, v + gain_v * error
            total += kalman.log_density(error, variance) + log_prior
    state[0], state[1], state[2], state[3], state[4], state[5] = x, v, p[0], p[1], p[2], total


@compiled
def follow(
    rows: Rows, rates: Rates, noise: Noise, edges: IntArray, modes: IntArray, jumps: IntArray,
    chooses_jumps: bool,
) -> FloatArray:  # fmt: skip
    """(segments + 1, C, STATE) The state before each segment, and at the end.

    With `chooses_jumps`, each entry of `jumps` (segments, C) is first set to its likeliest kind.
    """
    states = np.zeros((len(edges), len(rows.orders), STATE))
    tried = np.zeros(STATE)
    for s in range(len(modes)):
        for c in range(len(rows.orders)):
            best, given = -np.inf, jumps[s, c]
            for jump in range(WHOLE + 1):
                is_possible = jump != VELOCITY or rows.orders[c] == 2
                if is_possible if chooses_jumps else jump == given:
                    for i in range(STATE):
                        tried[i] = states[s, c, i]
                    source = modes[max(s - 1, 0)]
                    run(
                        rows, rates, noise, c, edges[s], edges[s + 1], source, modes[s], jump, tried
                    )
                    total = tried[5] - JUMP_PENALTY * (jump != NOTHING)
                    if total > best:
                        best, jumps[s, c] = total, jump
                        for i in range(STATE):
                            states[s + 1, c, i] = tried[i]
    return states


@compiled
def whiten(
    rows: Rows, noise: Noise, c: int, start: int, end: int, state: FloatArray, jump: int,
    entry: tuple[float, float], added: FloatArray, present: FloatArray, out: FloatArray,
    log_scales: FloatArray,
) -> None:  # fmt: skip
    """Fill `out` with the standardised innovations of its first terms, and last of the values.

    `entry` has the earlier mode's rate at the start of the first gap, and this mode's at its end.
    Rows are reweighted by their innovations under the `present` coefficients, unless that is empty.
    """
    terms, order = out.shape[1] - 1, rows.orders[c]
    x, v, p = state[0], state[1], (state[2], state[3], state[4])
    # How x and v respond to each coefficient.
    xs, vs = np.zeros(terms), np.zeros(terms)
    for k in range(start, end):
        gap, known, own = rows.gaps[k], 0.0, 1.0
        variance = noise.diffusion[c] * gap + rows.errors[k, c] + added[k, c]
        if rows.is_first[k]:
            x, v, p, jump = 0.0, 0.0, (0.0, 0.0, 0.0), WHOLE
        elif k == start:
            known, own = entry[0], 0.0
            variance += kalman.timing_variance(gap, entry[0], entry[1])
        p, jump = kalman.widen(order, gap, p, variance, jump, v), NOTHING
        x, v = kalman.advance(order, gap, x, v, known, 0.0)
        for j in range(terms):
            xs[j], vs[j] = kalman.advance(
                order, gap, xs[j], vs[j], own * rows.before[k, j], rows.after[k, j]
            )
        error, gain_x, gain_v, weight = rows.values[k, c] - x, 0.0, 0.0, 0.0
        if np.isnan(error):
            error = log_scales[k - start] = 0.0
        else:
            left = error * (len(present) > 0)
            for j in range(len(present)):
                left -= present[j] * xs[j]
            p, log_prior = kalman.robustified(p, noise.variance[c], left)
            p, gain_x, gain_v, variance = kalman.observe(p, noise.variance[c])
            weight, log_scales[k - start] = (
                variance**-0.5,
                kalman.log_density(0.0, variance) + log_prior,
            )
        x, v, out[k - start, terms] = x + gain_x * error, v + gain_v * error, weight * error
        for j in range(terms):
            xs[j], vs[j], out[k - start, j] = (
                (1 - gain_x) * xs[j],
                vs[j] - gain_v * xs[j],
                weight * xs[j],
            )


@compiled
def normal_equations(
    rows: Rows, rates: Rates, noise: Noise, edges: IntArray, modes: IntArray, jumps: IntArray,
    states: FloatArray, present: FloatArray,
) -> tuple[FloatArray, float]:  # fmt: skip
    """(segments, C, T + 1, T + 1) Gram matrices of the terms and values, and the log normaliser."""
    size = rows.before.shape[1] + 1
    grams = np.empty((len(modes), len(rows.orders), size, size))
    out, log_scales, total = np.empty((len(rows.gaps), size)), np.empty(len(rows.gaps)), 0.0
    for s in range(len(modes)):
        start, end, source = edges[s], edges[s + 1], modes[max(s - 1, 0)]
        for c in range(len(rows.orders)):
            entry = rates.before[source, start, c], rates.after[modes[s], start, c]
            whiten(
                rows,
                noise,
                c,
                start,
                end,
                states[s, c],
                jumps[s, c],
                entry,
                rates.variance[modes[s]],
                present[modes[s], c],
                out,
                log_scales,
            )
            np.dot(out[: end - start].T, out[: end - start], grams[s, c])
            total += log_scales[: end - start].sum()
    return grams, total
