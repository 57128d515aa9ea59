"""The CPU form of `Encoder.sweep`, as a compiled loop.

Each segment is read on its own, so no answer depends on the batch, even in its last bits.
"""

import numpy as np
from numpy import float32 as f32

from segflow_latent_ode.net.kernels import Array, compiled, helper, tanh


@helper
def _affine(x: Array, weights: Array, out: Array) -> None:
    """`weights` has a row per input, and then the bias."""
    size, whole = len(x), len(x) // 4 * 4
    for o in range(len(out)):
        out[o] = weights[size, o]
    for i in range(0, whole, 4):
        x0, x1, x2, x3 = x[i], x[i + 1], x[i + 2], x[i + 3]
        for o in range(len(out)):
            early = x0 * weights[i, o] + x1 * weights[i + 1, o]
            out[o] += early + x2 * weights[i + 2, o] + x3 * weights[i + 3, o]
    for i in range(whole, size):
        x0 = x[i]
        for o in range(len(out)):
            out[o] += x0 * weights[i, o]


@helper
def _sigmoid(x: f32) -> f32:
    return f32(0.5) + f32(0.5) * tanh(f32(0.5) * x)


@compiled
def sweep(
    inputs: Array,
    durations: Array,
    lengths: Array,
    flow: Array,
    input_weights: Array,
    hidden_weights: Array,
) -> Array:
    """The GRU-ODE's states (B, R, width).

    Its plain reference is `Encoder.sweep` with gradients enabled.
    """
    width = flow.shape[1]
    states = np.zeros((inputs.shape[0], inputs.shape[1], width), f32)
    state, drift = np.empty(width, f32), np.empty(width, f32)
    from_input, from_state = np.empty(3 * width, f32), np.empty(3 * width, f32)
    # One row per gate, since index arithmetic would keep their loop from vectorising.
    new, old = from_input.reshape(3, width), from_state.reshape(3, width)
    for b in range(len(inputs)):
        state[:] = 0
        for r in range(lengths[b] - 1, -1, -1):
            _affine(state, flow, drift)
            duration = durations[b, r]
            for h in range(width):
                state[h] += duration * tanh(drift[h])
            _affine(inputs[b, r], input_weights, from_input)
            _affine(state, hidden_weights, from_state)
            for h in range(width):
                fresh = tanh(new[2, h] + _sigmoid(new[0, h] + old[0, h]) * old[2, h])
                state[h] = fresh + _sigmoid(new[1, h] + old[1, h]) * (state[h] - fresh)
            for h in range(width):
                states[b, r, h] = state[h]
    return states
