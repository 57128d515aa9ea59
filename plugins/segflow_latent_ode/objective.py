"""The training objective: an ELBO with the encoder's posterior, then also with a refined one.

An encoder is never as exact as the data allow. Trained through it alone, the field learns to be
forgiving in place of being right.
"""

import math
import os
from dataclasses import replace

import numpy as np
import torch
from pyro.infer import Trace_ELBO
from torch import Tensor

from segflow.variational import Objective, climb
from segflow_latent_ode.augmentation import Augmentation, PieceBank
from segflow_latent_ode.config import HORIZON
from segflow_latent_ode.likelihood import CurveTarget
from segflow_latent_ode.network import Network
from segflow_latent_ode.rows import Rows, pool

BATCH = 64
REFINED_BATCH = 32
VALIDATION_BATCH = 256
# Shares of the training time.
WINDOWS_GROWN_BY = 0.2
KL_ANNEALED_BY = 0.2
REFINE_FROM = float(os.environ.get("RF", 0.35))
ENCODER_WEIGHT = float(os.environ.get("EW", 0.1))


class ElboObjective(Objective):
    network: Network

    def __init__(
        self,
        network: Network,
        training: PieceBank,
        validation: PieceBank,
        augmentation: Augmentation,
        warm: bool,
    ) -> None:
        self.network, self._training, self._augmentation = network, training, augmentation
        self._warm = warm
        self._elbo = Trace_ELBO(max_plate_nesting=2)
        self._validation = validation.draw(
            np.random.default_rng(0),
            np.arange(VALIDATION_BATCH) % len(validation.starts),
            replace(augmentation, drop_channels=False),
            network.device,
        )

    def loss(self, rng: np.random.Generator, progress: float) -> Tensor:
        progress = 1.0 if self._warm else progress
        network, size = self.network, self.network.architecture
        rows = self._training.draw(
            rng,
            rng.integers(len(self._training.starts), size=BATCH),
            self._augmentation,
            network.device,
            window=HORIZON * min(1.0, 0.2 + 0.8 * progress / WINDOWS_GROWN_BY),
        )
        offsets = rows.positions.new_tensor(rng.random((BATCH, 1)) * (rng.random((BATCH, 1)) < 0.5))
        bins = self._pool(rows, offsets)
        kl_weight = min(1.0, 0.02 + progress / KL_ANNEALED_BY)
        means = []
        loss = self._elbo.differentiable_loss(
            lambda: network.model(rows, network.noise, kl_weight=kl_weight),
            lambda: means.append(network.guide(rows, bins, kl_weight)),
        )
        loss = loss / rows.seen.sum().clamp(min=1)
        if progress < REFINE_FROM:
            network.fine_noise.load_state_dict(network.noise.state_dict())
            return loss
        chosen = torch.arange(REFINED_BATCH, device=network.device)
        refined = self._refined_loss(rows.select(chosen), means[0][chosen].detach(), 2)
        return ENCODER_WEIGHT * loss + refined

    def validation_loss(self) -> float:
        rows = self._validation
        loss= float(self._refined_loss(rows, self.network.encoder(self._pool(rows, 0.0))[0], 4))
        print("val", round(loss,3), [np.round(torch.cat(n.parts()).tolist(),4) for n in (self.network.noise,self.network.fine_noise)], flush=True)
        return loss

    def _pool(self, rows: Rows, offsets: Tensor | float) -> Rows:
        size = self.network.architecture
        needed = min(math.ceil(HORIZON * size.bins), int(rows.positions.max() / size.bin_steps) + 2)
        return pool(rows, size.bin_steps, needed, offsets)

    def _refined_loss(self, rows: Rows, guesses: Tensor, steps: int) -> Tensor:
        network = self.network
        with torch.no_grad():
            residuals = network.fine_noise.as_residual_model(heavy_tails=True)
            laplace = climb(CurveTarget(network, rows, residuals), guesses, steps, tolerance=1.0)
            # At the mode most of a draw's gradient is noise, which its mirror image cancels.
            noise = torch.randn_like(guesses)[:, None]*float(os.environ.get('DS',1))
            latent, log_density = laplace.draw(torch.cat([noise, -noise], dim=1))
        loss = self._elbo.differentiable_loss(
            lambda: network.model(rows, network.fine_noise, draws=2),
            lambda: network.refined_guide(rows, latent, log_density.to(latent.dtype)),
        )
        return loss / (2 * rows.seen.sum().clamp(min=1))
