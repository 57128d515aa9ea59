"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight matrix's gradient covariance.

Fitting a vector field is badly conditioned, and these matrices are small enough that the rotation
is nearly free.
"""

from collections.abc import Mapping

import torch
from torch import Tensor

# Moving averages over about 20 and 100 updates: short, as a whole training has only thousands.
MOMENTUM = 0.95
VARIANCE_DECAY = 0.99
# Updates between new eigenbases. Each costs a QR factorisation, and the covariance moves slowly.
REFRESH_EVERY = 20
# Clips the normalised step: after a new basis, a direction's variance estimate may be far too low.
MAX_DIRECTION = 3
# Keeps a weight with no gradient from dividing by zero.
EPSILON = 1e-12
# Added to the covariance's diagonal, relative to its trace, so that low rank still gives a basis.
RIDGE = 1e-10


class Soap:
    """The optimiser. `state` is a flat dictionary of tensors, so it saves without pickling."""

    def __init__(self, parameters: Mapping[str, Tensor]) -> None:
        self._parameters = dict(parameters)
        self.state: dict[str, Tensor] = {}
        for name, weight in self._parameters.items():
            self.state[f"{name}/mean"] = torch.zeros_like(weight)
            self.state[f"{name}/square"] = torch.zeros_like(weight)
            for axis, size in enumerate(weight.shape if weight.ndim == 2 else ()):
                self.state[f"{name}/covariance{axis}"] = weight.new_zeros(size, size)
                self.state[f"{name}/basis{axis}"] = weight.new_ones(size).diag()

    @torch.no_grad()
    def step(self, rate: float, number: int) -> None:
        """Apply and clear the gradients. `number` counts updates from 1."""
        rate *= (1 - VARIANCE_DECAY**number) ** 0.5 / (1 - MOMENTUM**number)
        for name, weight in self._parameters.items():
            gradient, weight.grad = weight.grad, None
            if gradient is None:
                continue
            mean = self.state[f"{name}/mean"].lerp_(gradient, 1 - MOMENTUM)
            square = self.state[f"{name}/square"]
            if weight.ndim != 2:
                square.lerp_(gradient.square(), 1 - VARIANCE_DECAY)
                weight.addcdiv_(mean, square.sqrt() + EPSILON, value=-rate)
                continue
            for axis, matrix in enumerate((gradient, gradient.T)):
                self.state[f"{name}/covariance{axis}"].addmm_(matrix, matrix.T, beta=VARIANCE_DECAY)
                if number % REFRESH_EVERY == 1:
                    self._refresh_basis(name, axis, first=number == 1)
            left, right = self.state[f"{name}/basis0"], self.state[f"{name}/basis1"]
            square.lerp_((left.T @ gradient @ right).square(), 1 - VARIANCE_DECAY)
            direction = left.T @ mean @ right / (square.sqrt() + EPSILON)
            direction.clamp_(-MAX_DIRECTION, MAX_DIRECTION)
            weight.addmm_(left @ direction, right.T, alpha=-rate)

    def _refresh_basis(self, name: str, axis: int, first: bool) -> None:
        covariance = self.state[f"{name}/covariance{axis}"].double()
        basis, square = self.state[f"{name}/basis{axis}"], self.state[f"{name}/square"]
        covariance = covariance / (covariance.trace() + 1e-30)
        covariance.diagonal().add_(RIDGE)
        if first:
            basis.copy_(torch.linalg.eigh(covariance).eigenvectors.flip(1))
            return
        # One power iteration keeps the basis close to the one that `square` was measured in.
        image = covariance @ basis.double()
        order = (basis * image).sum(0).argsort(descending=True)
        square.copy_(square.index_select(axis, order))
        basis.copy_(torch.linalg.qr(image[:, order]).Q)
