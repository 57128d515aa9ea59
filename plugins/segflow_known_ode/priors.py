"""Independent priors on single numbers, over a roughly standard normal latent vector."""

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.distributions import Distribution, LogNormal, Normal, biject_to, constraints

import segflow
from segflow.variational import Whitening, seeded, standard_normal

# Draws that set the latent vector's scaling. They come in one batch, so many cost little.
DRAWS = 4000
# In prior deviations, so that no prior is handed a value that has rounded onto its boundary.
MAX_LATENT = 30


class Priors:
    def __init__(self, priors: Mapping[str, Distribution]) -> None:
        for name, prior in priors.items():
            is_scalar = (
                isinstance(prior, Distribution) and not prior.batch_shape + prior.event_shape
            )
            if not is_scalar or prior.support is None or prior.support.is_discrete:
                raise segflow.SegflowError(
                    f"The prior of {name!r} must be a continuous distribution of one number, "
                    "such as pyro.distributions.LogNormal(0.0, 1.0)."
                )
        self.names, self._priors = list(priors), list(priors.values())
        self._links = [biject_to(prior.support) for prior in self._priors]
        with seeded(0):
            pairs = zip(self._links, self._priors, strict=True)
            draws = [link.inv(prior.sample((DRAWS,)).double()) for link, prior in pairs]
        self.whitening = Whitening(torch.stack(draws, dim=-1))
        # These are normal once unconstrained. Asking each in turn would take longer than the solve.
        normals = [prior for prior in self._priors if isinstance(prior, Normal | LogNormal)]
        self._normals = None
        if len(normals) == len(priors):
            rows = [[float(x.loc), float(x.scale), isinstance(x, LogNormal)] for x in normals]
            self._normals = torch.tensor(rows, dtype=torch.float64, device="cpu").T

    def constrain(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """Latent vectors (..., L) to the priors' own values (..., L) and the log density (...)."""
        free = self.whitening(latent.nan_to_num().clamp(-MAX_LATENT, MAX_LATENT))
        if self._normals is None:
            values, density = (part.to(latent.device) for part in self._one_by_one(free.cpu()))
        else:
            centres, scales, is_log = self._normals.to(latent.device)
            values = torch.where(is_log > 0, free.exp(), free)
            density = standard_normal((free - centres) / scales) - scales.log().sum()
        return values, density + self.whitening.log_determinant

    def _one_by_one(self, free: Tensor) -> tuple[Tensor, Tensor]:
        values, total = [], free.new_zeros(())
        for column, prior, link in zip(free.unbind(-1), self._priors, self._links, strict=True):
            values.append(link(column))
            inside = (prior.support or constraints.real).check(values[-1])
            safe = torch.where(inside, values[-1], link(torch.zeros_like(column)))
            density = prior.log_prob(safe) + link.log_abs_det_jacobian(column, safe)
            total = total + torch.where(inside, density, -torch.inf)
        return torch.stack(values, dim=-1), total
