"""The Latent ODE's log joint: a standard normal prior, and Student-t innovations about a curve."""

import copy
import math
from functools import cached_property, partial, reduce

import numpy as np
import torch
from torch import Tensor

from segflow.variational import Laplace, Quadratic, Target, best_guess, climb, standard_normal
from segflow_latent_ode.config import ResidualModel
from segflow_latent_ode.inputs.rows import ScaledRows
from segflow_latent_ode.net.network import Network
from segflow_latent_ode.scoring.map_fit.compiled_target import (
    CompiledTarget,
    Segments,
    with_differences,
)
from segflow_latent_ode.scoring.map_fit.fit_kernels import DIFF_STEP
from segflow_latent_ode.scoring.noise.whitening import Filter

# In the compiled loops, a Student-t with this many degrees of freedom stands in for a normal.
NORMAL_FREEDOM = 1e10


def curves_at(
    network: Network,
    latent: Tensor,
    positions: Tensor,
    lengths: Tensor,
    solver: str,
    forcing: Tensor,
) -> Tensor:
    """Like `Dynamics.curve`, but positions may also lie before the start."""
    curve = partial(network.dynamics.curve, latent, forcing=forcing)
    if float(positions.min()) >= 0:
        return curve(positions, lengths, solver)
    forwards = curve(positions.clamp(min=0), lengths, solver)
    backwards = curve((-positions).clamp(min=0), lengths, solver, True)
    return torch.where(positions[:, None, :, None] < 0, backwards, forwards)


class CurveTarget(Target):
    def __init__(
        self,
        network: Network,
        rows: ScaledRows,
        residuals: ResidualModel,
        solver: str | None = None,
    ) -> None:
        self.network, self.rows, self.freedom = network, rows, residuals.freedom
        self.finite_freedom = float(residuals.freedom or NORMAL_FREEDOM)
        self._solver = solver or network.architecture.solver
        self.filter = Filter.of(residuals, rows)
        self.residuals, self.limit = residuals, residuals.outlier_limit

    def curves(self, latent: Tensor) -> Tensor:
        if self._compiled is not None:
            return torch.from_numpy(self._compiled.curves(_floats(latent)))
        rows = self.rows
        return curves_at(
            self.network, latent, rows.positions, rows.lengths, self._solver, rows.forcing
        )

    def innovations(self, curves: Tensor) -> Tensor:
        return self.filter.innovations(curves, self.rows.values, self.limit)

    def terms_of(self, innovations: Tensor) -> Tensor:
        squares, largest = innovations.square(), self.limit**2
        usual = squares.clamp(max=largest) if math.isfinite(largest) else squares
        if self.freedom is None:
            losses = usual / 2
        else:
            losses = (self.freedom + 1) / 2 * torch.log(1 + usual / self.freedom)
        if math.isfinite(largest):
            losses = losses + (squares / largest).clamp(min=1).log()
        # Subtracting slices is several times faster than a sum over so short an axis.
        return reduce(torch.sub, losses.unbind(-1), self.filter.log_normaliser[:, None])

    def row_terms(self, latent: Tensor) -> Tensor:
        return self.terms_of(self.innovations(self.curves(latent)))

    def log_joint(self, latent: Tensor) -> Tensor:
        if self._compiled is None:
            return super().log_joint(latent)
        return torch.from_numpy(self._compiled.log_joint(_floats(latent)))

    def maximise(self, guesses: Tensor, steps: int) -> Laplace:
        """Up to `steps` steps from the best of each segment's `guesses` (B, P, L)."""
        if self._compiled is None:
            return climb(self, best_guess(self, guesses), steps)
        found = self._compiled.maximise(_floats(guesses), steps)
        return Laplace(*map(torch.from_numpy, found))

    def perturbed_innovations(self, latent: Tensor) -> Tensor:
        """(B, L + 1, R, C): at `latent` (B, L), and then a `DIFF_STEP` along each of its axes."""
        if self._compiled is not None:
            return torch.from_numpy(self._compiled.innovations(with_differences(_floats(latent))))
        axes = torch.eye(latent.shape[-1] + 1, device=latent.device, dtype=latent.dtype)[:, 1:]
        return self.innovations(self.curves(latent[:, None] + DIFF_STEP * axes))

    def linearise(self, latent: Tensor) -> Quadratic:
        innovations = self.perturbed_innovations(latent)
        value = self.terms_of(innovations[:, :1]).sum((1, 2), dtype=torch.float64)
        here = innovations[:, :1].flatten(2).double()
        jacobian = (innovations[:, 1:].flatten(2) - here) / DIFF_STEP
        weighted = jacobian
        # Iteratively reweighted least squares. Outliers keep Student's weights, which are small.
        if self.freedom is not None:
            weighted = jacobian * ((self.freedom + 1) / (self.freedom + here.square()))
        gradient = -(weighted @ here.mT)[:, :, 0] - latent
        curvature = weighted @ jacobian.mT + torch.eye(latent.shape[-1], device=latent.device)
        return Quadratic(value + standard_normal(latent), gradient, curvature)

    def select(self, segments: Tensor) -> "CurveTarget":
        chosen = copy.copy(self)
        chosen.rows, chosen.filter = self.rows.select(segments), self.filter.select(segments)
        vars(chosen).pop("_compiled", None)
        return chosen

    @cached_property
    def _compiled(self) -> CompiledTarget | None:
        """None unless the compiled loops apply: on the CPU, with their own solver."""
        rows, dynamics, kalman = self.rows, self.network.dynamics, self.filter
        if self._solver != "compiled" or not rows.values.is_cpu:
            return None
        tensors = (rows.positions, rows.lengths, rows.values, *vars(kalman).values())
        *arrays, log_normalisers = (tensor.contiguous().numpy() for tensor in tensors)
        # A running sum adds the rows in order, so padding cannot change its last bits.
        totals = log_normalisers.cumsum(axis=1, dtype=float)[:, -1].copy()
        segments = Segments._make([*arrays, totals])
        layers = [dynamics.field.arrays(), dynamics.decoder.arrays()]
        reaches_back = bool(segments.positions.min() < 0)
        drives = [
            _floats(dynamics.drive_of(rows.forcing, x)) for x in (False, True)[: 1 + reaches_back]
        ]
        return CompiledTarget(layers, segments, self.finite_freedom, self.limit, drives)


def _floats(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.detach().numpy(), dtype=np.float32)
