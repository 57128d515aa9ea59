"""An ODE solved on a regular grid by torchdiffeq, with cubic Hermite dense output."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
import torchdiffeq
from torch import Tensor

# For adaptive methods: about as tight as float32 allows.
TOLERANCES = {"rtol": 1e-6, "atol": 1e-7}


def solve_at(
    field: Callable[[Tensor], Tensor],
    start: Tensor,
    positions: Tensor,
    step: float,
    *,
    steps: int | None = None,
    method: str = "rk4",
    adjoint_parameters: Sequence[Tensor] | None = None,
) -> Tensor:
    """States (B, P, R, D) from `start` (B, P, D) at `positions` (B, R), counted in steps from 0.

    `steps` bounds the positions; giving it saves reading them back from the device.
    """
    if steps is None:
        steps = max(1, math.ceil(float(positions.detach().max())))
    grid = torch.arange(steps + 1, device=start.device, dtype=start.dtype) * step
    options: dict[str, Any] = {"method": method, **TOLERANCES}
    solve = torchdiffeq.odeint
    if adjoint_parameters is not None:
        solve, options["adjoint_params"] = torchdiffeq.odeint_adjoint, tuple(adjoint_parameters)
    states = solve(lambda time, state: field(state), start, grid, **options)
    return interpolate(states, field(states) * step, positions)


def interpolate(states: Tensor, slopes: Tensor, positions: Tensor) -> Tensor:
    """Cubic Hermite interpolation of (nodes, B, P, D) at (B, R), giving (B, P, R, D)."""
    cells = positions.floor().clamp(0, len(states) - 2)
    part = (positions - cells)[:, :, None, None]
    segment = torch.arange(len(positions), device=positions.device)[:, None]
    left, right = cells.long(), cells.long() + 1
    before, rise = states[left, segment], states[right, segment] - states[left, segment]
    bend = (1 - part) * (slopes[left, segment] - rise) + part * (rise - slopes[right, segment])
    return (before + part * (rise + (1 - part) * bend)).transpose(1, 2)
