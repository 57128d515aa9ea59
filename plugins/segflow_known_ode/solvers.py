"""RK4 solves of a user's equations: (B, P, R, D) from starts (B, P, D) and parameters (B, P, K)."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import torch
from numba.np.unsafe.ndarray import to_fixed_tuple
from torch import Tensor

from segflow.variational import solve_at

Rates = Callable[[Any, Any, Any], Sequence[Any]]


def solve_in_torch(
    rates: Rates, start: Tensor, parameters: Tensor, positions: Tensor, step: float
) -> Tensor:
    """`positions` (B, R) are in steps from the start, and not negative; `step` may be."""
    named = parameters.unbind(-1)

    def field(state: Tensor) -> Tensor:
        # The last variable is the time.
        *variables, time = state.unbind(-1)
        slopes = (*rates(time, tuple(variables), named), 1.0)
        return torch.stack([torch.as_tensor(x).to(time).expand_as(time) for x in slopes], dim=-1)

    timed = torch.nn.functional.pad(start, (0, 1))
    return solve_at(field, timed, positions, step)[..., :-1]


def solve_compiled(
    rates: Rates, start: Tensor, parameters: Tensor, positions: Tensor, step: float
) -> Tensor:
    """A loop that numba compiles on first use. Its plain reference is `solve_in_torch`."""
    arrays = (np.ascontiguousarray(tensor.numpy()) for tensor in (start, parameters, positions))
    return torch.from_numpy(_compile(rates, start.shape[-1])(*arrays, step))


@functools.cache
def _compile(rates: Rates, size: int) -> Callable[..., np.ndarray]:
    compiled_rates = numba.njit(error_model="numpy", inline="always")(rates)

    @numba.njit(error_model="numpy", fastmath={"contract"})
    def solve(
        start: np.ndarray, parameters: np.ndarray, positions: np.ndarray, step: float
    ) -> np.ndarray:
        segments, particles, _ = start.shape
        out = np.empty((segments, particles, positions.shape[1], size))
        states = np.empty((int(positions.max()) + 3, size))
        slopes, x = np.empty_like(states), np.empty(size)
        for b in range(segments):
            steps = int(positions[b].max()) + 1
            for p in range(particles):
                own = parameters[b, p]
                for d in range(size):
                    x[d] = start[b, p, d]
                for n in range(steps + 1):
                    # The 3/8 rule, as in torchdiffeq.
                    y = to_fixed_tuple(x, size)
                    k1 = compiled_rates(n * step, y, own)
                    for d in range(size):
                        states[n, d], slopes[n, d] = y[d], step * k1[d]
                        x[d] = y[d] + step / 3 * k1[d]
                    k2 = compiled_rates((n + 1 / 3) * step, to_fixed_tuple(x, size), own)
                    for d in range(size):
                        x[d] = y[d] - step / 3 * k1[d] + step * k2[d]
                    k3 = compiled_rates((n + 2 / 3) * step, to_fixed_tuple(x, size), own)
                    for d in range(size):
                        x[d] = y[d] + step * (k1[d] - k2[d]) + step * k3[d]
                    k4 = compiled_rates((n + 1) * step, to_fixed_tuple(x, size), own)
                    for d in range(size):
                        x[d] = y[d] + step / 8 * (k1[d] + 3 * (k2[d] + k3[d])) + step / 8 * k4[d]
                for r in range(positions.shape[1]):
                    n = int(positions[b, r])
                    part = positions[b, r] - n
                    for d in range(size):
                        rise = states[n + 1, d] - states[n, d]
                        bend = (1 - part) * (slopes[n, d] - rise) + part * (rise - slopes[n + 1, d])
                        out[b, p, r, d] = states[n, d] + part * (rise + (1 - part) * bend)
        return out

    return solve
