"""The posterior of a batch of segments under the Latent ODE and a residual model."""

import copy

import torch
from torch import Tensor

from segflow.variational import Quadratic, Target, standard_normal
from segflow_latent_ode.config import ResidualModel
from segflow_latent_ode.inputs.rows import Rows
from segflow_latent_ode.net.network import Network, log_standard_density
from segflow_latent_ode.scoring.whitening import Filter

# The finite-difference step in latent units. It balances float32 rounding against curvature.
NUDGE = 1e-3


def curves_at(
    network: Network, latent: Tensor, positions: Tensor, lengths: Tensor, solver: str
) -> Tensor:
    """Like `Dynamics.curve`, but positions may also lie before the start."""
    if float(positions.min()) >= 0:
        return network.dynamics.curve(latent, positions, lengths, solver)
    forwards = network.dynamics.curve(latent, positions.clamp(min=0), lengths, solver)
    backwards = network.dynamics.curve(latent, (-positions).clamp(min=0), lengths, solver, True)
    return torch.where(positions[:, None, :, None] < 0, backwards, forwards)


class CurveTarget(Target):
    def __init__(
        self, network: Network, rows: Rows, residuals: ResidualModel, solver: str | None = None
    ) -> None:
        self.network, self.rows, self.freedom = network, rows, residuals.freedom
        self._solver = solver or network.architecture.solver
        self._filter = Filter.of(residuals, rows)
        # Missing values have innovation 0, so their density there is taken off again.
        at_zero = log_standard_density(rows.values.new_zeros(()), self.freedom)
        precision = self._filter.precision
        self._offsets = torch.where(rows.seen > 0, precision.log(), -at_zero).sum(-1)

    def curves(self, latent: Tensor) -> Tensor:
        rows = self.rows
        return curves_at(self.network, latent, rows.positions, rows.lengths, self._solver)

    def innovations(self, curves: Tensor) -> Tensor:
        return self._filter.innovations(curves, self.rows.values)

    def terms_of(self, innovations: Tensor) -> Tensor:
        densities = log_standard_density(innovations.square(), self.freedom)
        # Adding slices is several times faster than a sum over so short an axis.
        return sum(densities.unbind(-1), self._offsets[:, None])

    def row_terms(self, latent: Tensor) -> Tensor:
        return self.terms_of(self.innovations(self.curves(latent)))

    def linearise(self, latent: Tensor) -> Quadratic:
        size = latent.shape[-1]
        nudges = torch.eye(size + 1, device=latent.device, dtype=latent.dtype)[:, 1:]
        innovations = self.innovations(self.curves(latent[:, None] + NUDGE * nudges))
        value = self.terms_of(innovations[:, :1]).sum((1, 2), dtype=torch.float64)
        here = innovations[:, :1].flatten(2).double()
        jacobian = (innovations[:, 1:].flatten(2) - here) / NUDGE
        weighted = jacobian
        if self.freedom is not None:
            weighted = jacobian * ((self.freedom + 1) / (self.freedom + here.square()))
        return Quadratic(
            value + standard_normal(latent),
            -(weighted @ here.mT)[:, :, 0] - latent,
            weighted @ jacobian.mT + nudges[1:],
        )

    def select(self, segments: Tensor) -> "CurveTarget":
        chosen = copy.copy(self)
        chosen.rows, chosen._filter = self.rows.select(segments), self._filter.select(segments)
        chosen._offsets = self._offsets[segments]
        return chosen
