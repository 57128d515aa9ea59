"""Independent priors on single numbers, over a roughly standard normal latent vector."""

import math
import numbers
from collections.abc import Mapping

import torch
from torch import Tensor
from torch.distributions import Distribution, LogNormal, Normal, biject_to

import segflow
from segflow.variational import Whitening, seeded, unchecked_float64

# Prior draws that standardise the latent vector. They come in one batch, so many cost little.
DRAWS = 4000
# Latents are clamped at this many prior deviations, so that none rounds onto its support's edge.
MAX_LATENT = 30

Prior = Distribution | float


class Priors:
    """A plain number is known. It keeps a standard normal latent value, which moves nothing."""

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        self.names = list(priors)
        self._others: dict[int, Distribution] = {}
        columns = []
        for number, (name, prior) in enumerate(priors.items()):
            _check(name, prior)
            # Normal once unconstrained, so handled in bulk: a call each would outlast the solve.
            if isinstance(prior, Normal | LogNormal):
                columns.append([float(prior.loc), float(prior.scale), isinstance(prior, LogNormal)])
            elif isinstance(prior, Distribution):
                self._others[number] = prior
                columns.append([*_centre_and_width(prior), False])
            else:
                columns.append([float(prior), 0.0, False])
        self._columns = torch.tensor(columns, dtype=torch.float64, device="cpu").reshape(-1, 3).T

    def values(self, latent: Tensor) -> Tensor:
        """(..., N) to the first N priors' own values."""
        free, is_log = self._free(latent), self._columns[2, : latent.shape[-1]].to(latent.device)
        values = torch.where(is_log > 0, free.exp(), free)
        for number, prior in self._others.items():
            if number < latent.shape[-1]:
                values[..., number] = biject_to(prior.support)(free[..., number].cpu())
        return values

    def log_densities(self, latent: Tensor) -> Tensor:
        """(..., L), of each latent value."""
        densities = -(latent.square() + math.log(2 * math.pi)) / 2
        free = self._free(latent).cpu() if self._others else latent
        for number, prior in self._others.items():
            link, column = biject_to(prior.support), free[..., number]
            with unchecked_float64():
                value = link(column)
                inside = link.codomain.check(value) & (latent[..., number].cpu().abs() < MAX_LATENT)
                safe = torch.where(inside, value, link(0 * column))
                density = prior.log_prob(safe) + link.log_abs_det_jacobian(column, safe)
            log_width = self._columns[1, number].log()
            densities[..., number] = torch.where(inside, density, -torch.inf) + log_width
        return densities

    def _free(self, latent: Tensor) -> Tensor:
        centres, widths, _ = self._columns[:, : latent.shape[-1]].to(latent.device)
        return centres + widths * latent.nan_to_num().clamp(-MAX_LATENT, MAX_LATENT)


def is_positive(prior: Prior) -> bool:
    if isinstance(prior, Distribution):
        return float(getattr(prior.support, "lower_bound", -1)) >= 0
    return prior >= 0


def _check(name: str, prior: Prior) -> None:
    if isinstance(prior, numbers.Real) and math.isfinite(prior):
        return
    is_scalar = isinstance(prior, Distribution) and not prior.batch_shape + prior.event_shape
    if not is_scalar or getattr(prior, "support", None) is None or prior.support.is_discrete:  # type: ignore[union-attr]
        raise segflow.SegflowError(
            f"The prior of {name!r} must be a continuous distribution of one number, such as "
            "pyro.distributions.LogNormal(0.0, 1.0), or a number if it is known."
        )


def _centre_and_width(prior: Distribution) -> tuple[float, float]:
    with seeded(0):
        draws = biject_to(prior.support).inv(prior.sample((DRAWS,)).double())
    whitening = Whitening(draws[:, None])
    return float(whitening(draws.new_zeros(1))), math.exp(whitening.log_determinant)
