"""The ELBO per observed value, on random crops of the pieces with some rows hidden."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from segflow.common.arrays import IntArray
from segflow.data.trajectory import Trajectory
from segflow.variational.neural.batches import HORIZON, Batch, Scaling
from segflow.variational.neural.program import decode, encode, row_terms
from segflow.variational.training.loop import Objective

# Small batches give many updates in a budget of minutes.
BATCH, VALIDATION_BATCH = 64, 512
# A crop has at most so many rows, drawn at random, and keeps at least this share of its own.
MAX_ROWS, LEAST_KEPT = 128, 0.5
# Half of the pieces are cropped at each end, since the search scores parts of segments too.
CROPPED_SHARE = 0.5
# Long crops and the full KL term both trap an untrained network in a flat curve. They start at
# this share of their size, and are full by this share of the training.
FIRST_SHARE, GROWN_BY = 0.1, 0.2


class PieceBank:
    """Scaled pieces, end to end."""

    def __init__(self, pieces: Sequence[Trajectory], scaling: Scaling, crops_starts: bool) -> None:
        self._times, self._values = map(
            np.concatenate, zip(*map(scaling.apply, pieces), strict=True)
        )
        self._sizes, self._crops_starts = np.array([len(x) for x in pieces]), crops_starts
        self._firsts = self._sizes.cumsum() - self._sizes

    def draw(self, rng: np.random.Generator, count: int, longest: float, like: Tensor) -> Batch:
        chosen = rng.integers(len(self._sizes), size=count)
        sizes = self._sizes[chosen]
        skipped = _cropped(rng, sizes // 2) * self._crops_starts
        sizes = sizes - skipped - _cropped(rng, sizes - skipped)
        width = min(sizes.max(), MAX_ROWS)
        strides = np.maximum(sizes / width, 1)[:, None]
        offsets = ((np.arange(width) + rng.random((count, width))) * strides).astype(np.int64)
        offsets[:, 0] = 0
        rows = (self._firsts[chosen] + skipped)[:, None] + np.minimum(offsets, sizes[:, None] - 1)
        times = self._times[rows] - self._times[rows[:, :1]]
        is_kept = rng.random(rows.shape) < rng.uniform(LEAST_KEPT, 1, (count, 1))
        is_real = (offsets < sizes[:, None]) & (times < longest) & (is_kept | (offsets == 0))
        return Batch.of(times.clip(max=longest), self._values[rows], is_real, like)


def _cropped(rng: np.random.Generator, most: IntArray) -> IntArray:
    return (rng.random(len(most)) * most).astype(np.int64) * (rng.random(len(most)) < CROPPED_SHARE)


class Elbo(Objective):
    def __init__(self, network: Any, training: PieceBank, validation: PieceBank) -> None:
        self.network, self._training, self._like = network, training, next(network.parameters())
        self._validation = validation.draw(
            np.random.default_rng(0), VALIDATION_BATCH, HORIZON, self._like
        )

    def loss(self, rng: np.random.Generator, progress: float) -> Tensor:
        share = min(1.0, FIRST_SHARE + progress / GROWN_BY)
        self.network.train()
        return self._loss(self._training.draw(rng, BATCH, share * HORIZON, self._like), share)

    def validation_loss(self) -> float:
        self.network.eval()
        return float(self._loss(self._validation, 1.0))

    def _loss(self, batch: Batch, kl_weight: float) -> Tensor:
        means, deviations, sizes = encode(self.network, batch)
        guide = torch.distributions.Normal(means, deviations, validate_args=False)
        decoded = decode(self.network, batch, guide.rsample(), sizes)
        divergence = -decoded.log_prior.sum() - guide.entropy().sum()
        total = kl_weight * divergence - row_terms(decoded.observation, batch).sum()
        return total / batch.seen.sum().clamp(min=1)
