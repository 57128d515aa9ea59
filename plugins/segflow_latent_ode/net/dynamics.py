"""The generative half of the Latent ODE: u′ = f(u, c) and mean = g(u, c), with c constant."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from segflow.variational import solve_at
from segflow_latent_ode.net import kernels

# The ODE time that one grid step spans. A field of order 1 is then well resolved.
STEP = 0.25
SOLVERS = ("compiled", "rk4", "dopri5", "adjoint")
# The decoder runs at every row of every particle, so it is narrow. Stored models fix its width.
DECODER_WIDTH = 32
# Initial weights: tanh starts unsaturated, random biases break the units' symmetry, and the vector
# field is small so that an untrained solve does not blow up.
TANH_GAIN = 0.5
BIAS_DEVIATION = 0.6
FIELD_GAIN = 0.5


class GatedLayer(nn.Module):
    """`W₂(tanh(a) · g)`, where a and g are affine in the state and the constants."""

    def __init__(self, state: int, constants: int, width: int, outputs: int, gain: float) -> None:
        super().__init__()
        self.state = state
        inner = torch.randn(state + constants + 1, 2 * width) / (state + constants) ** 0.5
        inner[:-1, :width] *= TANH_GAIN
        inner[-1] = torch.randn(2 * width) * BIAS_DEVIATION
        self.inner = nn.Parameter(inner)  # rows: state, constants, bias
        self.outer = nn.Parameter(torch.randn(outputs, width) * gain / width**0.5)

    def bind(self, constants: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Fold in the constants (B, P, S): bias (B, P, 2, H), inner (2, D, H), outer."""
        bias = constants @ self.inner[self.state : -1] + self.inner[-1]
        inner = self.inner[: self.state].unflatten(1, (2, -1)).transpose(0, 1).contiguous()
        return bias.unflatten(-1, (2, -1)), inner, self.outer

    def bind_arrays(self, constants: np.ndarray) -> tuple[np.ndarray, ...]:
        """`bind`, for arrays."""
        weights, inner, outer = self.arrays()
        # Rounded once, from float64, so that the result does not depend on the batch's size.
        flat = constants.reshape(-1, constants.shape[-1]).astype(np.float64)
        bias = (flat @ weights[self.state : -1]).astype(np.float32) + weights[-1]
        return bias.reshape(*constants.shape[:2], 2, -1), inner, outer

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All of `inner`, its state's rows as (2, D, H), and `outer`."""
        weights = _array(self.inner)
        inner = weights[: self.state].reshape(self.state, 2, -1).transpose(1, 0, 2).copy()
        return weights, inner, _array(self.outer)


def _apply(state: Tensor, bias: Tensor, inner: Tensor, outer: Tensor) -> Tensor:
    gate = torch.tanh(state @ inner[0] + bias[..., 0, :])
    return (gate * (state @ inner[1] + bias[..., 1, :])) @ outer.T


class Dynamics(nn.Module):
    """A latent vector is a state, which the field moves, and constants, which select the field.

    Constants cannot drift, so a long segment keeps the dynamics that it started with.
    """

    def __init__(self, state: int, constants: int, width: int, channels: int) -> None:
        super().__init__()
        self.state = state
        self.field = GatedLayer(state, constants, width, state, gain=FIELD_GAIN)
        self.decoder = GatedLayer(state, constants, DECODER_WIDTH, channels, gain=1.0)

    def curve(
        self,
        latent: Tensor,
        positions: Tensor,
        lengths: Tensor,
        solver: str = "compiled",
        backwards: bool = False,
        steps: int | None = None,
    ) -> Tensor:
        """Values (B, P, R, C) of latent (B, P, L) at positions (B, R), in grid steps from 0."""
        step = -STEP if backwards else STEP
        is_compiled = solver == "compiled" and latent.device.type == "cpu"
        if is_compiled and not torch.is_grad_enabled():
            return self._curve_in_numpy(_array(latent), positions, lengths, step)
        start, constants = latent[..., : self.state], latent[..., self.state :]
        field, decoder = self.field.bind(constants), self.decoder.bind(constants)
        if is_compiled:
            return _CompiledCurve.apply(positions, lengths, step, start, *field, *decoder)
        states = solve_at(
            lambda state: _apply(state, *field),
            start,
            positions,
            step,
            steps=steps,
            method="rk4" if solver in ("compiled", "rk4") else "dopri5",
            adjoint_parameters=field if solver == "adjoint" else None,
        )
        return _apply(states, decoder[0][:, :, None], *decoder[1:])

    def _curve_in_numpy(
        self, latent: np.ndarray, positions: Tensor, lengths: Tensor, step: float
    ) -> Tensor:
        """Scoring makes many small calls, in which torch's dispatch would be most of the time."""
        start, constants = latent[..., : self.state].copy(), latent[..., self.state :]
        layers = (self.field.bind_arrays(constants), self.decoder.bind_arrays(constants))
        grid = (_array(positions), _array(lengths), np.float32(step))
        return torch.from_numpy(kernels.curve(start, *layers, *grid))


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.detach().numpy())


class _CompiledCurve(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, positions: Tensor, lengths: Tensor, step: float, *weights: Tensor
    ) -> Tensor:
        start, *layers = map(_array, weights)
        grid = (_array(positions), _array(lengths), np.float32(step))
        context.arguments = (start, tuple(layers[:3]), tuple(layers[3:]), *grid)
        return torch.from_numpy(kernels.curve(*context.arguments))

    @staticmethod
    def backward(context: Any, *upstream: Tensor) -> tuple[Tensor | None, ...]:
        start, field, decoder = context.arguments[:3]
        grads = [np.zeros_like(array) for array in (start, *field, *decoder)]
        kernels.curve_gradient(
            *context.arguments, _array(upstream[0]), grads[0], tuple(grads[1:4]), tuple(grads[4:])
        )
        return (None, None, None, *map(torch.from_numpy, grads))
