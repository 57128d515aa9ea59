"""Finding a segment's posterior mode, starting from the encoder."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from segflow.variational import Laplace, best_guess, climb
from segflow_latent_ode.config import HORIZON, ResidualModel
from segflow_latent_ode.likelihood import CurveTarget
from segflow_latent_ode.network import Network
from segflow_latent_ode.rows import Rows, pool

# The last bin of a screened segment may belong to the next, so a shorter reading is tried too.
TRIMMED_SHARE = 0.7


def encode(network: Network, rows: Rows) -> tuple[Tensor, Tensor]:
    """The encoder's mean and deviation, (B, L), from at most the first horizon of each segment."""
    return network.encoder(_bins(network, rows))


def _bins(network: Network, rows: Rows) -> Rows:
    size = network.architecture
    needed = min(math.ceil(HORIZON * size.bins), int(rows.positions.max() / size.bin_steps) + 2)
    return pool(rows, size.bin_steps, needed)


def find_modes(target: CurveTarget, residuals: ResidualModel, steps: int) -> Laplace:
    network, rows = target.network, target.rows
    count = len(rows.lengths)
    twice = _bins(network, rows).select(torch.arange(count, device=network.device).repeat(2))
    twice.lengths[count:] = (TRIMMED_SHARE * twice.lengths[count:]).ceil().long()
    guesses = network.encoder(twice)[0].unflatten(0, (2, count)).transpose(0, 1)
    start = best_guess(target, guesses)
    # Past the horizon a small error in frequency is a whole cycle, so the window grows in stages.
    window = HORIZON * network.architecture.steps
    while len(long := (rows.positions[:, -1] > 1.2 * window).nonzero()[:, 0]):
        head = _head(rows.select(long), window)
        start[long] = climb(CurveTarget(network, head, residuals), start[long], steps).mode
        window *= 2
    return climb(target, start, steps)


def _head(rows: Rows, window: float) -> Rows:
    inside = rows.positions <= window
    return replace(
        rows,
        positions=rows.positions.clamp(max=window),
        seen=rows.seen * inside[:, :, None],
        lengths=torch.minimum(rows.lengths, inside.sum(1)),
    )
