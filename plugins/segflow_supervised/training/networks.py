"""Stochastic gradient training (AdamW) of the kernel's prior and the boundary classifier."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from pyro import poutine
from torch import Tensor, nn
from torch.nn import functional

from segflow import FloatArray
from segflow.variational import seeded
from segflow_supervised.binning import Marked, distances_to
from segflow_supervised.boundary_net import (
    BoundaryEnsemble,
    BoundaryNet,
    median_differences,
    net_inputs,
)
from segflow_supervised.gp_prior import LAGS, KernelPrior, ProcessPrior
from segflow_supervised.terms.weighted_sum import TEMPERING
from segflow_supervised.training.saved_networks import SavedNetworks

# Batch sizes and peak learning rates, at which each network trains in a second or two.
PIECES, DRAWS, PRIOR_RATE = 24, 32, 2e-2
CROPS, CROP, NET_RATE, NET_DECAY = 16, 96, 5e-3, 0.05
WARM_UP_UPDATES, MAX_GRADIENT_NORM = 20, 5.0
# Augmentation: the standard deviation of the log of a random factor on an example's amplitude.
SCALE_JITTER = 0.2
# The share of examples that come from a copy at half the sampling rate.
THINNED_SHARE = 0.2
# The labels' share of the loss is small, since boundaries are the main task.
MODE_WEIGHT = 0.2


class NetVariant(NamedTuple):
    """What held-out recordings choose about the networks."""

    is_signless: bool
    has_own_units: bool
    updates: int


class Fold(NamedTuple):
    """The recordings to train on, under the `name` by which their networks are saved."""

    recordings: Sequence[Marked]
    name: str
    saved: SavedNetworks
    device: torch.device


def train_process(fold: Fold, is_joint: bool, updates: int, seed: int) -> ProcessPrior:
    """Maximises the pieces' evidence, as averaged over draws from the prior."""
    recordings, device = fold.recordings, fold.device
    rng, units = np.random.default_rng(seed), median_differences([x.real for x in recordings])
    versions = (recordings, [x.thinned() for x in recordings])
    pieces = [[piece for x in copies for piece in _pieces(x, units)] for copies in versions]

    def loss() -> Tensor:
        values = np.zeros((PIECES, LAGS, len(units)))
        mask = np.zeros(values.shape, bool)
        for number in range(PIECES):
            copies = pieces[rng.random() < THINNED_SHARE]
            piece, is_known = copies[rng.integers(len(copies))]
            start = rng.integers(max(len(piece) - LAGS, 0) + 1)
            piece, sizes = piece[start:][:LAGS], np.exp(rng.normal(0, SCALE_JITTER, len(units)))
            values[number, : len(piece)] = (piece - piece[0]) * sizes
            mask[number, 1 : len(piece)] = is_known[start + 1 : start + len(piece)]
        inputs = (torch.tensor(x.T, device=device) for x in (values, mask))
        site = poutine.trace(prior.model).get_trace(*inputs, DRAWS).nodes["innovations"]
        terms = TEMPERING * site["fn"].log_prob(site["value"]).sum(dim=2)
        terms = terms.sum(dim=1, keepdim=True) if is_joint else terms
        return -terms.logsumexp(dim=0).sum(dim=0).mean()

    with seeded(seed, device):
        prior = KernelPrior(len(units), is_joint).to(device)
        name = f"{fold.name}/prior,joint={is_joint},updates={updates}"
        fold.saved.fill(name, prior, lambda: _minimise(loss, prior, updates, PRIOR_RATE, 0.0))
    return ProcessPrior(prior.cpu(), units.tolist())


def _pieces(recording: Marked, units: FloatArray) -> list[tuple[FloatArray, np.ndarray]]:
    """Each one's values in `units`, and which of them are known."""
    values = np.split(np.nan_to_num(recording.values) / units, recording.changes)
    pairs = list(zip(values, np.split(recording.is_known, recording.changes), strict=True))
    return [pair for pair in pairs if len(pair[0]) > 1] or pairs


def boundary_targets(recording: Marked, tolerance: float) -> FloatArray:
    distances = distances_to(np.arange(len(recording.values)), recording.changes.astype(float))
    return np.exp(-0.5 * (distances / tolerance) ** 2)


def train_ensemble(
    fold: Fold, variant: NetVariant, tolerance: float, modes: int, seeds: Sequence[int]
) -> BoundaryEnsemble:
    recordings = fold.recordings
    units = None if variant.has_own_units else median_differences([x.real for x in recordings])
    tables = []
    for recording in [*recordings, *(x.thinned() for x in recordings)]:
        targets, present = boundary_targets(recording, tolerance), recording.is_known.any(axis=1)
        inputs = net_inputs(recording.values, units)
        table = np.column_stack([*inputs, targets, recording.modes, present])
        tables.append(np.pad(table, ((CROP, CROP), (0, 0))))
    joined = np.concatenate(tables, dtype=np.float64)
    nets = nn.ModuleList(_train_net(joined, variant, modes, x, fold) for x in seeds)
    return BoundaryEnsemble(nets, None if units is None else units.tolist(), variant.is_signless)


def _train_net(
    table: FloatArray, variant: NetVariant, modes: int, seed: int, fold: Fold
) -> BoundaryNet:
    """Rows are bins: differences, levels, target, mode, presence. The later half is thinned."""
    rng, channels, half = np.random.default_rng(seed), (table.shape[1] - 3) // 2, len(table) // 2
    anywhere, marked = np.flatnonzero(table[:half, -1]), np.flatnonzero(table[:half, -3] > 0.5)
    bins = torch.tensor(table, dtype=torch.float32, device=fold.device)

    def loss() -> Tensor:
        # Half of the crops hold a mark, however rare those are.
        near = rng.choice(marked if len(marked) else anywhere, CROPS // 2)
        free = rng.choice(anywhere, CROPS // 2)
        middles = np.r_[free, near + rng.integers(-CROP // 3, CROP // 3, len(near))]
        middles += half * (rng.random(CROPS) < THINNED_SHARE)
        crops = bins[middles[:, None] + np.arange(-CROP // 2, CROP // 2)].mT
        differences, levels, targets, labels, present = crops.split([channels] * 2 + [1] * 3, dim=1)
        signs = rng.choice([-1.0, 1.0] if variant.is_signless else [1.0], (CROPS, channels, 1))
        sizes = np.exp(rng.normal(0, SCALE_JITTER, (CROPS, 1, 1)))
        scaled = differences * differences.new_tensor(signs * sizes)
        logits = net(scaled, levels * levels.new_tensor(signs))
        total = functional.binary_cross_entropy_with_logits(logits[:, :1], targets, weight=present)
        if modes:
            known = torch.where(present > 0, labels, -1.0)[:, 0].long()
            wrong = functional.cross_entropy(
                logits[:, 1:], known, ignore_index=-1, reduction="none"
            )
            total = total + MODE_WEIGHT * wrong.mean()
        return total

    is_signless, has_own_units, updates = variant
    name = f"{fold.name}/net,signless={is_signless},own_units={has_own_units},{updates=},{seed=}"
    with seeded(seed, fold.device):
        net = BoundaryNet(channels, modes).to(fold.device)
        fold.saved.fill(name, net, lambda: _minimise(loss, net, updates, NET_RATE, NET_DECAY))
    return net.cpu()


def _minimise(
    loss: Callable[[], Tensor], module: nn.Module, updates: int, rate: float, decay: float
) -> None:
    optimiser = torch.optim.AdamW(module.parameters(), rate, weight_decay=decay, fused=True)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.enable_grad():
            for update in range(updates):
                share = min((update + 1) / WARM_UP_UPDATES, 1.0, 2 * (1 - update / updates))
                optimiser.param_groups[0]["lr"] = rate * share
                optimiser.zero_grad()
                loss().backward()
                nn.utils.clip_grad_norm_(module.parameters(), MAX_GRADIENT_NORM, foreach=True)
                optimiser.step()
    finally:
        torch.set_num_threads(threads)
