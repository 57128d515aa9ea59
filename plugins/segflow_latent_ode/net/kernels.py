"""The CPU form of `Dynamics.curve`, and its gradient, as compiled loops.

A solve is hundreds of tiny dependent operations, so in torch the time goes to dispatch. These loops
take the same steps as torchdiffeq's `rk4`, the 3/8 rule, and tests hold the two together.

A gated layer maps x to `outer @ (tanh(a) * g)`, where `(a, g) = bias + x @ inner`. Shapes: `bias`
(2, H), `inner` (2, D, H), `outer` (outputs, H). D is a multiple of 4. Known inputs add a `drive`
(looks, 2, H) to the field's bias, at each third of a step. Without them it has no looks.
"""

import numpy as np
from numpy import float32 as f32

from segflow.numerics import njit

Array = np.ndarray
Four = tuple[f32, f32, f32, f32]
# Reordering sums lets them vectorise. NaN and infinity keep their meaning.
_FAST = {"reassoc", "contract", "arcp", "nsz"}
compiled = njit(fastmath=_FAST, error_model="numpy", nogil=True)
# Reference counting in the helpers would cost as much as their arithmetic.
helper = njit(fastmath=_FAST, error_model="numpy", _nrt=False, forceinline=True)

# Particles solved together: enough to pipeline their work, while their RK4 stages stay small.
GROUP = 12
# Near here the approximant of tanh reaches 1, which it would then overshoot.
TANH_LIMIT = 6.3
# The 3/8 rule's tableau: row s builds stage s + 1, and the last row builds the step.
TABLEAU = np.array(
    [[1 / 3, 0, 0, 0], [-1 / 3, 1, 0, 0], [1, -1, 1, 0], [1 / 8, 3 / 8, 3 / 8, 1 / 8]], dtype=f32
)


@helper
def tanh(x: f32) -> f32:
    """The [9/8] Padé approximant, within 1e-5. Unlike the library call, it vectorises."""
    x = min(max(x, f32(-TANH_LIMIT)), f32(TANH_LIMIT))
    s = x * x
    top = f32(34459425) + s * (f32(4729725) + s * (f32(135135) + s * (f32(990) + s)))
    bottom = f32(34459425) + s * (
        f32(16216200) + s * (f32(945945) + s * (f32(13860) + s * f32(45)))
    )
    return x * top / bottom


@helper
def _activate(x: Array, bias: Array, inner: Array, hidden: Array) -> None:
    """Fill `hidden` (3, H) with tanh(a), g and their product."""
    width = inner.shape[2]
    for side in range(2):
        x0, x1, x2, x3 = x[0], x[1], x[2], x[3]
        for h in range(width):
            hidden[side, h] = (
                bias[side, h]
                + x0 * inner[side, 0, h]
                + x1 * inner[side, 1, h]
                + x2 * inner[side, 2, h]
                + x3 * inner[side, 3, h]
            )
        for d in range(4, len(x), 4):
            x0, x1, x2, x3 = x[d], x[d + 1], x[d + 2], x[d + 3]
            for h in range(width):
                hidden[side, h] += (
                    x0 * inner[side, d, h]
                    + x1 * inner[side, d + 1, h]
                    + x2 * inner[side, d + 2, h]
                    + x3 * inner[side, d + 3, h]
                )
    for h in range(width):
        gate = tanh(hidden[0, h])
        hidden[0, h] = gate
        hidden[2, h] = gate * hidden[1, h]


@helper
def _gated(x: Array, bias: Array, inner: Array, outer: Array, hidden: Array, out: Array) -> None:
    _activate(x, bias, inner, hidden)
    for o in range(len(out)):
        total = f32(0)
        for h in range(outer.shape[1]):
            total += outer[o, h] * hidden[2, h]
        out[o] = total


@helper
def _gated4(x: Four, bias: Array, inner: Array, outer: Array) -> Four:
    """`_gated` for the usual four inputs and outputs, in one pass that stays in registers."""
    out0 = out1 = out2 = out3 = f32(0)
    for h in range(outer.shape[1]):
        a = bias[0, h] + x[0] * inner[0, 0, h] + x[1] * inner[0, 1, h]
        g = bias[1, h] + x[0] * inner[1, 0, h] + x[1] * inner[1, 1, h]
        a += x[2] * inner[0, 2, h] + x[3] * inner[0, 3, h]
        g += x[2] * inner[1, 2, h] + x[3] * inner[1, 3, h]
        unit = tanh(a) * g
        out0 += outer[0, h] * unit
        out1 += outer[1, h] * unit
        out2 += outer[2, h] * unit
        out3 += outer[3, h] * unit
    return out0, out1, out2, out3


@helper
def _moved(x: Four, by: f32, slope: Four) -> Four:
    return x[0] + by * slope[0], x[1] + by * slope[1], x[2] + by * slope[2], x[3] + by * slope[3]


@helper
def _look(number: int) -> int:
    """The third of a step at which stage `number` falls."""
    return number - number // 4


@helper
def _bias_at(number: int, bias: Array, drive: Array, scratch: Array) -> Array:
    """For helpers only: a `compiled` caller would free the uncounted array that it got."""
    if not len(drive):
        return bias
    look = _look(number)
    for side in range(2):
        for h in range(bias.shape[1]):
            scratch[side, h] = bias[side, h] + drive[look, side, h]
    return scratch


@helper
def _integrate4(field: tuple, step: f32, steps: int, points: Array, slopes: Array) -> None:
    """`_integrate` for four state variables and a leading axis of particles.

    Particles take each stage in turn, so the processor can overlap their chains of operations.
    """
    bias, inner, outer, drive, scratch = field
    for number in range(4 * steps + 1):
        stage = number % 4
        first = number - stage
        for p in range(len(points)):
            x = _four(points, p, number)
            slope = _gated4(x, _bias_at(number, bias[p], drive, scratch), inner, outer)
            for d in range(4):
                slopes[p, number, d] = slope[d]
        if number < 4 * steps:
            for p in range(len(points)):
                x = _four(points, p, first)
                for earlier in range(stage + 1):
                    x = _moved(x, step * TABLEAU[stage, earlier], _four(slopes, p, first + earlier))
                for d in range(4):
                    points[p, number + 1, d] = x[d]


@helper
def _four(stages: Array, p: int, number: int) -> Four:
    return stages[p, number, 0], stages[p, number, 1], stages[p, number, 2], stages[p, number, 3]


@helper
def _gated_gradient(
    x: Array, layer: tuple, grads: tuple, hidden: Array, upstream: Array, grad_x: Array
) -> None:
    """Add the layer's gradients to `grads`, and set `grad_x`. `hidden` keeps those of the bias."""
    bias, inner, outer = layer
    grad_bias, grad_inner, grad_outer = grads
    width = inner.shape[2]
    _activate(x, bias, inner, hidden)
    for h in range(width):
        hidden[3, h] = 0
    for o in range(len(upstream)):
        pull = upstream[o]
        for h in range(width):
            grad_outer[o, h] += pull * hidden[2, h]
            hidden[3, h] += pull * outer[o, h]
    for h in range(width):
        gate, pull = hidden[0, h], hidden[3, h]
        hidden[0, h] = pull * hidden[1, h] * (f32(1) - gate * gate)
        hidden[1, h] = pull * gate
    for d in range(len(x)):
        grad_x[d] = 0
    for side in range(2):
        for h in range(width):
            grad_bias[side, h] += hidden[side, h]
        for d in range(len(x)):
            total, value = f32(0), x[d]
            for h in range(width):
                grad_inner[side, d, h] += value * hidden[side, h]
                total += inner[side, d, h] * hidden[side, h]
            grad_x[d] += total


@helper
def _field_gradient(
    number: int,
    x: Array,
    field: tuple,
    grads: tuple,
    hidden: Array,
    upstream: Array,
    grad_x: Array,
    grad_drive: Array,
) -> None:
    """`_gated_gradient` at stage `number`, which also adds to `grad_drive`."""
    bias, inner, outer, drive, scratch = field
    layer = (_bias_at(number, bias, drive, scratch), inner, outer)
    _gated_gradient(x, layer, grads, hidden, upstream, grad_x)
    for side in range(2 if len(drive) else 0):
        for h in range(bias.shape[1]):
            grad_drive[_look(number), side, h] += hidden[side, h]


@helper
def _integrate(
    field: tuple, step: f32, steps: int, points: Array, slopes: Array, hidden: Array
) -> None:
    """Fill each stage's input and slope, (4 * steps + 1, D), from the start in `points[0]`."""
    bias, inner, outer, drive, scratch = field
    for number in range(4 * steps + 1):
        now = _bias_at(number, bias, drive, scratch)
        _gated(points[number], now, inner, outer, hidden, slopes[number])
        stage = number % 4
        first = number - stage
        if number < 4 * steps:
            for d in range(points.shape[1]):
                move = f32(0)
                for earlier in range(stage + 1):
                    move += TABLEAU[stage, earlier] * slopes[first + earlier, d]
                points[number + 1, d] = points[first, d] + step * move


@helper
def _hermite(position: f32, steps: int, step: f32) -> tuple[int, f32, f32, f32]:
    """The left node's stage number, and the weights of the rise and of both slopes."""
    cell = min(int(position), steps - 1)
    part = position - f32(cell)
    rest = f32(1) - part
    rise = part * part * (f32(3) - f32(2) * part)
    return 4 * cell, rise, step * part * rest * rest, -step * part * part * rest


@helper
def _read(position: f32, steps: int, step: f32, points: Array, slopes: Array, x: Array) -> None:
    node, rise, leaving, arriving = _hermite(position, steps, step)
    for d in range(len(x)):
        x[d] = (
            points[node, d]
            + rise * (points[node + 4, d] - points[node, d])
            + leaving * slopes[node, d]
            + arriving * slopes[node + 4, d]
        )


@helper
def _decode(
    decoder: tuple,
    positions: Array,
    step: f32,
    steps: int,
    points: Array,
    slopes: Array,
    hidden: Array,
    x: Array,
    values: Array,
) -> None:
    """The decoder's `outer` has at least four rows."""
    bias, inner, outer = decoder
    for r in range(len(positions)):
        _read(positions[r], steps, step, points, slopes, x)
        if len(x) == 4 and values.shape[1] <= 4:
            decoded = _gated4((x[0], x[1], x[2], x[3]), bias, inner, outer)
            for c in range(values.shape[1]):
                values[r, c] = decoded[c]
        else:
            _gated(x, bias, inner, outer, hidden, values[r])


@compiled
def curve(
    start: Array,
    field: tuple,
    decoder: tuple,
    positions: Array,
    lengths: Array,
    step: f32,
    drive: Array,
) -> Array:
    """Decoded values (B, P, R, C) at `positions` (B, R); zero past each segment's length.

    Its plain reference is `Dynamics.curve` with the solver "rk4".
    """
    segments, particles, size = start.shape
    channels, width = decoder[2].shape
    out = np.zeros((segments, particles, positions.shape[1], channels), f32)
    padded = np.concatenate((decoder[2], np.zeros((4, width), f32)))
    points = np.empty((GROUP, 4 * int(positions.max() + 1) + 1, size), f32)
    slopes, x = np.empty_like(points), np.empty(size, f32)
    hidden = np.empty((3, max(field[1].shape[2], width)), f32)
    scratch = np.empty((2, field[1].shape[2]), f32)
    for b in range(segments):
        steps = int(positions[b].max() + 1)
        shared = (field[1], field[2], drive[b if drive.shape[1] else 0], scratch)
        for first in range(0, particles, GROUP):
            count = min(GROUP, particles - first)
            for p in range(count):
                for d in range(size):
                    points[p, 0, d] = start[b, first + p, d]
            biases = field[0][b, first : first + count]
            if size == 4:
                _integrate4((biases, *shared), step, steps, points[:count], slopes)
            for p in range(count):
                if size != 4:
                    own_field = (biases[p], *shared)
                    _integrate(own_field, step, steps, points[p], slopes[p], hidden)
                own_decoder = (decoder[0][b, first + p], decoder[1], padded)
                wanted, values = positions[b, : lengths[b]], out[b, first + p]
                _decode(own_decoder, wanted, step, steps, points[p], slopes[p], hidden, x, values)
    return out


@compiled
def curve_gradient(
    start: Array,
    field: tuple,
    decoder: tuple,
    positions: Array,
    lengths: Array,
    step: f32,
    drive: Array,
    upstream: Array,
    grad_drive: Array,
    grad_start: Array,
    grad_field: tuple,
    grad_decoder: tuple,
) -> None:
    """Add the gradients of `(curve * upstream).sum()` to the `grad_` arrays.

    Its plain reference is autograd through `Dynamics.curve` with the solver "rk4".
    """
    segments, particles, size = start.shape
    points = np.empty((4 * int(positions.max() + 1) + 1, size), f32)
    slopes, grad_points, grad_slopes = points.copy(), points.copy(), points.copy()
    x, grad_x = np.empty(size, f32), np.empty(size, f32)
    hidden = np.empty((4, max(field[1].shape[2], decoder[1].shape[2])), f32)
    scratch = np.empty((2, field[1].shape[2]), f32)
    for b in range(segments):
        steps = int(positions[b].max() + 1)
        shared = (field[1], field[2], drive[b if drive.shape[1] else 0], scratch)
        for p in range(particles):
            for d in range(size):
                points[0, d] = start[b, p, d]
            own_field = (field[0][b, p], *shared)
            _integrate(own_field, step, steps, points, slopes, hidden)
            grad_points[:] = 0
            grad_slopes[:] = 0
            own_decoder = (decoder[0][b, p], decoder[1], decoder[2])
            grads = (grad_decoder[0][b, p], grad_decoder[1], grad_decoder[2])
            for r in range(lengths[b]):
                _read(positions[b, r], steps, step, points, slopes, x)
                _gated_gradient(x, own_decoder, grads, hidden, upstream[b, p, r], grad_x)
                node, rise, leaving, arriving = _hermite(positions[b, r], steps, step)
                for d in range(size):
                    grad_points[node, d] += (f32(1) - rise) * grad_x[d]
                    grad_points[node + 4, d] += rise * grad_x[d]
                    grad_slopes[node, d] += leaving * grad_x[d]
                    grad_slopes[node + 4, d] += arriving * grad_x[d]
            grads = (grad_field[0][b, p], grad_field[1], grad_field[2])
            for number in range(4 * steps, -1, -1):
                pulls = (grad_slopes[number], grad_x, grad_drive[b if drive.shape[1] else 0])
                _field_gradient(number, points[number], own_field, grads, hidden, *pulls)
                stage = (number - 1) % 4
                first = number - 1 - stage
                for d in range(size):
                    pull = grad_points[number, d] + grad_x[d]
                    if number == 0:
                        grad_start[b, p, d] += pull
                        continue
                    grad_points[first, d] += pull
                    for earlier in range(stage + 1):
                        grad_slopes[first + earlier, d] += step * TABLEAU[stage, earlier] * pull
