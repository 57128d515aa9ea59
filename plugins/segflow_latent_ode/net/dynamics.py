"""The generative half of the Latent ODE: u′ = f(u, c, inputs) and mean = g(u, c), c constant."""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from segflow.variational import solve_at
from segflow_latent_ode.inputs.forcing import LOOKS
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
DRIVE_GAIN = 0.3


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


def _driven(field: tuple[Tensor, Tensor, Tensor], drive: Tensor, timed: Tensor) -> Tensor:
    """The slope of a state whose last variable is a clock. The drive is linear between looks."""
    looks = (timed[..., -1].detach().abs() * (LOOKS / STEP)).clamp(max=drive.shape[1] - 1)
    earlier = looks.long().clamp(max=drive.shape[1] - 2)
    segments = torch.arange(len(drive), device=drive.device)[:, None]
    part = (looks - earlier)[..., None, None]
    bias = field[0] + torch.lerp(drive[segments, earlier], drive[segments, earlier + 1], part)
    return nn.functional.pad(_apply(timed[..., :-1], bias, *field[1:]), (0, 1), value=1.0)


class Dynamics(nn.Module):
    """A latent vector is a state, which the field moves, and constants, which select the field.

    Constants cannot drift, so a long segment keeps the dynamics that it started with.
    """

    def __init__(
        self, state: int, constants: int, width: int, channels: int, inputs: int = 0
    ) -> None:
        super().__init__()
        self.state = state
        self.field = GatedLayer(state, constants, width, state, gain=FIELD_GAIN)
        self.decoder = GatedLayer(state, constants, DECODER_WIDTH, channels, gain=1.0)
        self.drive = nn.Parameter(torch.randn(inputs, 2 * width) * DRIVE_GAIN) if inputs else None

    def drive_of(self, forcing: Tensor | None, backwards: bool) -> Tensor:
        """(B, looks, 2, H): what the known inputs add to the field's bias. With none, no looks."""
        if self.drive is None or forcing is None:
            return self.field.inner.new_zeros(1, 0, 2, self.field.outer.shape[1])
        # Summed input by input, so that its last bits do not depend on the batch's size.
        columns = forcing[:, int(backwards), :, :, None].unbind(2)
        terms = [x * weights for x, weights in zip(columns, self.drive, strict=True)]
        return sum(terms[1:], terms[0]).unflatten(-1, (2, -1))

    def curve(
        self,
        latent: Tensor,
        positions: Tensor,
        lengths: Tensor,
        solver: str = "compiled",
        backwards: bool = False,
        steps: int | None = None,
        forcing: Tensor | None = None,
    ) -> Tensor:
        """Values (B, P, R, C) of latent (B, P, L) at positions (B, R), in grid steps from 0."""
        step, drive = -STEP if backwards else STEP, self.drive_of(forcing, backwards)
        is_compiled = solver == "compiled" and latent.device.type == "cpu"
        if is_compiled and not torch.is_grad_enabled():
            return self._curve_in_numpy(_array(latent), positions, lengths, step, drive)
        start, constants = latent[..., : self.state], latent[..., self.state :]
        field, decoder = self.field.bind(constants), self.decoder.bind(constants)
        if is_compiled:
            return _CompiledCurve.apply(positions, lengths, step, drive, start, *field, *decoder)
        is_driven = drive.shape[1] > 0
        states = solve_at(
            partial(_driven, field, drive) if is_driven else lambda state: _apply(state, *field),
            nn.functional.pad(start, (0, int(is_driven))),
            positions,
            step,
            steps=steps,
            method="rk4" if solver in ("compiled", "rk4") else "dopri5",
            adjoint_parameters=(*field, *[drive] * is_driven) if solver == "adjoint" else None,
        )
        return _apply(states[..., : self.state], decoder[0][:, :, None], *decoder[1:])

    def _curve_in_numpy(
        self, latent: np.ndarray, positions: Tensor, lengths: Tensor, step: float, drive: Tensor
    ) -> Tensor:
        """Scoring makes many small calls, in which torch's dispatch would be most of the time."""
        start, constants = latent[..., : self.state].copy(), latent[..., self.state :]
        layers = (self.field.bind_arrays(constants), self.decoder.bind_arrays(constants))
        grid = (_array(positions), _array(lengths), np.float32(step))
        return torch.from_numpy(kernels.curve(start, *layers, *grid, _array(drive)))


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.detach().numpy())


class _CompiledCurve(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, positions: Tensor, lengths: Tensor, step: float, *weights: Tensor
    ) -> Tensor:
        drive, start, *layers = map(_array, weights)
        grid = (_array(positions), _array(lengths), np.float32(step))
        context.arguments = (start, tuple(layers[:3]), tuple(layers[3:]), *grid, drive)
        return torch.from_numpy(kernels.curve(*context.arguments))

    @staticmethod
    def backward(context: Any, *upstream: Tensor) -> tuple[Tensor | None, ...]:
        start, field, decoder, *_, drive = context.arguments
        grads = [np.zeros_like(array) for array in (drive, start, *field, *decoder)]
        layers = (tuple(grads[2:5]), tuple(grads[5:]))
        kernels.curve_gradient(*context.arguments, _array(upstream[0]), *grads[:2], *layers)
        return (None, None, None, *map(torch.from_numpy, grads))
