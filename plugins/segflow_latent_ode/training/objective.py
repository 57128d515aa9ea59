"""The training objective: the ELBO per observed value, on augmented batches."""

import numpy as np
from pyro.infer import Trace_ELBO
from torch import Tensor

from segflow.variational import Objective
from segflow_latent_ode.config import HORIZON
from segflow_latent_ode.inputs.rows import EDGE_OFFSET, ScaledRows, pool
from segflow_latent_ode.net.network import Batch, Network
from segflow_latent_ode.training.augmentation import Augmentation, PieceBank

# Small batches give many updates in a budget of minutes.
BATCH = 64
# Validation draws each piece up to VALIDATION_DRAWS times, to average out the augmentation.
VALIDATION_BATCH = 512
VALIDATION_DRAWS = 8
# Long windows and the full KL term both trap an untrained network in a flat curve. Each starts at
# its FIRST_ share of full size, and is full by its _BY share of the training.
FIRST_WINDOW = 0.2
FIRST_KL_WEIGHT = 0.02
WINDOWS_GROWN_BY = 0.15
KL_ANNEALED_BY = 0.2


class ElboObjective(Objective):
    """`warm` skips the growing windows and KL annealing, for a network that is already trained."""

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
        count = min(VALIDATION_BATCH, VALIDATION_DRAWS * len(validation))
        rng = np.random.default_rng(0)
        self._validation = validation.draw_in_turn(rng, count, augmentation, network.device)

    def loss(self, rng: np.random.Generator, progress: float) -> Tensor:
        progress = 1.0 if self._warm else progress
        window = HORIZON * min(1.0, FIRST_WINDOW + (1 - FIRST_WINDOW) * progress / WINDOWS_GROWN_BY)
        chosen = self._training.choose(rng, BATCH)
        rows = self._training.draw(rng, chosen, self._augmentation, self.network.device, window)
        # Screening's bins are laid over the whole series, so a segment may start inside one.
        offsets = np.where(rng.random((BATCH, 1)) < 0.5, rng.random((BATCH, 1)), EDGE_OFFSET)
        kl_weight = min(1.0, FIRST_KL_WEIGHT + progress / KL_ANNEALED_BY)
        return self._negative_elbo(rows, rows.positions.new_tensor(offsets), kl_weight)

    def validation_loss(self) -> float:
        return float(self._negative_elbo(self._validation, EDGE_OFFSET, 1.0))

    def _negative_elbo(self, rows: ScaledRows, offsets: Tensor | float, kl_weight: float) -> Tensor:
        network = self.network
        batch = Batch(rows, pool(rows, network.architecture, offsets), kl_weight)
        loss = self._elbo.differentiable_loss(network.model, network.guide, batch)
        return loss / rows.seen.sum().clamp(min=1)
