"""Runge-Kutta with stiffness switching, and an extended Kalman filter if there is diffusion.

Particles are solved one by one, so that one which diverges costs the others nothing. The plain
reference is in `torch_solver.py`.
"""

import numpy as np

from segflow_known_ode.solvers.compiled import steps
from segflow_known_ode.solvers.compiled.steps import (
    COVARIANCE,
    DIFF_STEP,
    DRIFT,
    INVERSE,
    K1,
    K2,
    K3,
    LARGEST,
    NEW,
    NEW_SLOPE,
    POINT,
    PRODUCT,
    SLOPE,
    STATE,
    TRANSITION,
    Array,
    call,
    compiled,
)
from segflow_known_ode.solvers.problem import Problem, Solution

# A particle may take this many implicit steps, and so many more for each `step` that it advances.
# Past that, or across a gap of too many steps, it has diverged.
FIRST_ALLOWANCE, ALLOWANCE_PER_STEP, MOST_STEPS = 3_000.0, 100.0, 2e6
# Step-size control for implicit steps: bounds on the resizing factor, and a safety factor.
LEAST_FACTOR, MOST_FACTOR, SAFETY = 0.2, 5.0, 0.9
# A step is stiff if its size times the Jacobian's spectral radius passes this. RK4 fails near 2.8.
STIFF = 2.0
# A large error that the Jacobian cannot explain is a jump in the rates, which no step resolves. It
# is crossed at this share of `step`.
JUMP_SHARE, SMOOTH = 1 / 16, 0.02
# An implicit step below this share of `step` means a singularity, so the particle has diverged.
SHORTEST = 1e-13
# The most halvings of a Kalman update that leaves the observation's domain, as by a negative count.
MOST_HALVINGS = 6
# Entries of one particle's control: its implicit step size, its remaining allowance of steps, and
# whether it is stiff. The last counts the implicit steps of all particles.
SIZE, ALLOWANCE, IS_STIFF, IMPLICIT_STEPS = range(4)


@compiled
def solve(
    rates: int,
    moments: int,
    problem: Problem,
    out: Solution,
    v: Array,
    m: Array,
    w: Array,
    control: Array,
) -> None:
    """`out` starts as NaN. `v`, `m` and `control` are working space, as is `w` (D + 2, 2 C)."""
    for b in range(problem.start.shape[0]):
        for n in range(problem.start.shape[1]):
            _solve_one(rates, moments, problem, out, b, n, v, m, w, control)


@compiled
def _solve_one(
    rates: int, moments: int, problem: Problem, out: Solution, b: int, n: int,
    v: Array, m: Array, w: Array, control: Array,
) -> None:  # fmt: skip
    size, rows, step = v.shape[1], problem.times.shape[1], problem.step
    switches, changes, origin = problem.switches[b, n], problem.input_times, problem.origins[b]
    for d in range(size):
        v[STATE, d], v[LARGEST, d] = problem.start[b, n, d], abs(problem.start[b, n, d])
        for e in range(size):
            m[COVARIANCE, d, e] = 0.0
    control[SIZE], control[ALLOWANCE], control[IS_STIFF] = abs(step), FIRST_ALLOWANCE, 0.0
    t, part, has_slope = 0.0, 0, False
    held = max(np.searchsorted(changes, origin, side="right") - 1, 0)
    for r in range(rows):
        while t < problem.times[b, r]:
            while part < len(switches) and switches[part] <= t:
                part, has_slope = part + 1, False
            while held + 1 < len(changes) and changes[held + 1] - origin <= t:
                held, has_slope = held + 1, False
            stop = problem.times[b, r]
            if part < len(switches):
                stop = min(stop, switches[part])
            if held + 1 < len(changes):
                stop = min(stop, changes[held + 1] - origin)
            p, u = problem.parameters[b, n, part], problem.inputs[held]
            now, noise = problem.clocks[b] + np.sign(step) * t, problem.diffusion[b, n, part]
            if not has_slope:
                call(rates, now, v[STATE], p, u, v[SLOPE])
            if not _advance(rates, now, stop - t, step, p, u, noise, v, m, control):
                return
            t, has_slope = stop, True
        if problem.increments.shape[2]:
            for d in range(size):
                v[STATE, d] += problem.increments[b, n, r, d]
            has_slope = False
        if problem.diffusion.shape[3]:
            _kalman_update(moments, problem, out, b, n, r, problem.parameters[b, n, part], v, m, w)
            has_slope = False
        for d in range(size):
            out.states[b, n, r, d] = v[STATE, d]
        if problem.every_covariance or r == rows - 1:
            kept = out.covariances[b, n, r if problem.every_covariance else 0]
            for d in range(size):
                for e in range(size):
                    kept[d, e] = m[COVARIANCE, d, e]


@compiled
def _advance(
    rates: int, t: float, duration: float, step: float, p: Array, u: Array, noise: Array,
    v: Array, m: Array, control: Array,
) -> bool:  # fmt: skip
    """In equal steps. Returns False if the particle diverges."""
    if not duration / abs(step) <= MOST_STEPS:
        return False
    count = max(1, int(np.ceil(duration / abs(step) - 1e-9)))
    h = np.sign(step) * duration / count
    for k in range(count):
        control[ALLOWANCE] += ALLOWANCE_PER_STEP * h / step + 1
        if not control[IS_STIFF] and steps.explicit_step(rates, t + k * h, h, p, u, v):
            _accept(rates, t + k * h, h, p, u, noise, v, m)
        elif not _implicit_steps(rates, t + k * h, h, abs(step), p, u, noise, v, m, control):
            return False
    return True


@compiled
def _implicit_steps(
    rates: int, t: float, span: float, step: float, p: Array, u: Array, noise: Array,
    v: Array, m: Array, control: Array,
) -> bool:  # fmt: skip
    """One step's `span`, in implicit steps."""
    left, sign, fastest = abs(span), np.sign(span), 0.0
    while left > 0:
        fastest = steps.linearise(rates, t, STATE, p, u, v, m)
        call(rates, t + DIFF_STEP * span, v[STATE], p, u, v[DRIFT])
        for d in range(v.shape[1]):
            v[DRIFT, d] = (v[DRIFT, d] - v[SLOPE, d]) / (DIFF_STEP * span)
        while True:
            h = min(control[SIZE], left)
            control[ALLOWANCE] -= 1
            control[IMPLICIT_STEPS] += 1
            if control[ALLOWANCE] < 0 or control[SIZE] < SHORTEST * step:
                return False
            error = steps.implicit_step(rates, t, sign * h, p, u, v, m)
            factor = SAFETY / np.cbrt(error) if error < np.inf else LEAST_FACTOR
            is_jump = 1 < error < np.inf and h <= JUMP_SHARE * step and h * fastest < SMOOTH
            if not (is_jump or (error <= 1 and h < control[SIZE])):
                control[SIZE] = min(h * min(max(factor, LEAST_FACTOR), MOST_FACTOR), step)
            if error <= 1 or is_jump:
                break
        call(rates, t + sign * h, v[NEW], p, u, v[NEW_SLOPE])
        _accept(rates, t, sign * h, p, u, noise, v, m)
        t, left = t + sign * h, left - h
    control[IS_STIFF] = abs(span) * fastest > STIFF
    return True


@compiled
def _accept(
    rates: int, t: float, h: float, p: Array, u: Array, noise: Array, v: Array, m: Array
) -> None:
    if len(noise):
        _kalman_predict(rates, t, h, p, u, noise, v, m)
    for d in range(v.shape[1]):
        v[STATE, d], v[SLOPE, d] = v[NEW, d], v[NEW_SLOPE, d]
        v[LARGEST, d] = max(v[LARGEST, d], abs(v[NEW, d]))


@compiled
def _kalman_predict(
    rates: int, t: float, h: float, p: Array, u: Array, noise: Array, v: Array, m: Array
) -> None:
    """P becomes F P F' + h A Q A', with A = (I - h J / 2)^-1 and F = 2 A - I: stable at any h."""
    size, covariance, product = v.shape[1], m[COVARIANCE], m[PRODUCT]
    inverse, transition = m[INVERSE], m[TRANSITION]
    for d in range(size):
        v[K1, d] = (v[STATE, d] + v[NEW, d]) / 2
    call(rates, t + h / 2, v[K1], p, u, v[K2])
    steps.linearise(rates, t + h / 2, K1, p, u, v, m)
    steps.invert_shifted(m, h / 2)
    for i in range(size):
        for j in range(size):
            transition[i, j] = 2 * inverse[i, j] - (1.0 if i == j else 0.0)
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += transition[i, k] * covariance[k, j]
            product[i, j] = total
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(size):
                total += product[i, k] * transition[j, k]
                total += abs(h) * noise[k] ** 2 * inverse[i, k] * inverse[j, k]
            covariance[i, j] = covariance[j, i] = total


@compiled
def _kalman_update(
    moments: int, problem: Problem, out: Solution, b: int, n: int, r: int, p: Array,
    v: Array, m: Array, w: Array,
) -> None:  # fmt: skip
    """Update with one row, channel by channel. `moments` gives their means, then their spreads."""
    size, channels, u = v.shape[1], problem.values.shape[2], problem.row_inputs[b, r]
    values, seen, covariance = problem.values[b, r], problem.seen[b, r], m[COVARIANCE]
    here, point, move, gain = w[size], v[POINT], v[K2], v[K3]
    call(moments, 0.0, v[STATE], p, u, here)
    for d in range(size):
        point[d], move[d] = v[STATE, d], 0.0
    for d in range(size):
        delta = steps.difference_step(v, d)
        point[d] += delta
        call(moments, 0.0, point, p, u, w[d])
        point[d] = v[STATE, d]
        for c in range(channels):
            w[d, c] = (w[d, c] - here[c]) / delta
    for c in range(channels):
        mean, variance = here[c] + _along(w, c, move), here[channels + c] ** 2 + 1e-300
        for d in range(size):
            gain[d] = _along(w, c, covariance[d])
        variance += _along(w, c, gain)
        out.means[b, n, r, c], out.variances[b, n, r, c] = mean, variance
        if seen[c]:
            for d in range(size):
                move[d] += gain[d] * (values[c] - mean) / variance
                for e in range(size):
                    covariance[d, e] -= gain[d] * gain[e] / variance
    for _ in range(MOST_HALVINGS):
        for d in range(size):
            point[d] = v[STATE, d] + move[d]
        call(moments, 0.0, point, p, u, w[size + 1])
        if not np.isnan(w[size + 1].sum()):
            break
        for d in range(size):
            move[d] /= 2
    for c in range(channels):
        own, whole = here[channels + c] ** 2 + 1e-300, out.variances[b, n, r, c]
        before, after = values[c] - out.means[b, n, r, c], values[c] - here[c] - _along(w, c, move)
        out.corrections[b, n, r, c] = (after**2 / own - before**2 / whole - np.log(whole / own)) / 2
    for d in range(size):
        v[STATE, d] = point[d]


@compiled
def _along(slopes: Array, channel: int, vector: Array) -> float:
    total = 0.0
    for d in range(len(vector)):
        total += slopes[d, channel] * vector[d]
    return total
