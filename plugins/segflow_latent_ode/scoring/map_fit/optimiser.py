"""A segment's MAP fit: Levenberg-Marquardt from the encoder's mean, over growing windows."""

from dataclasses import replace

import torch

from segflow.variational import Laplace
from segflow_latent_ode.config import HORIZON
from segflow_latent_ode.inputs.rows import ScaledRows, pool
from segflow_latent_ode.scoring.map_fit.likelihood import CurveTarget

# A screened segment may overrun a change, so a second guess encodes only this share of its bins.
TRIMMED_SHARE = 0.7
# Past the horizon a small error in frequency is a whole cycle, so the window grows in stages. A
# segment that is barely longer than a window skips that stage.
WINDOW_GROWTH = 2
WINDOW_SLACK = 1.2
# Levenberg-Marquardt steps. The encoder's mean is near the peak, so a few reach it.
STEPS = 4


def fit_map(target: CurveTarget, steps: int = STEPS, encoded: ScaledRows | None = None) -> Laplace:
    """`encoded` is what the encoder reads, if not the target's own rows."""
    network, rows = target.network, target.rows
    count = len(rows.lengths)
    bins = pool(encoded or rows, network.architecture)
    twice = bins.select(torch.arange(count, device=network.device).repeat(2))
    twice.lengths[count:] = (TRIMMED_SHARE * twice.lengths[count:]).ceil().long()
    # In float32 the encoder's last bits depend on the batch's size, and the fit magnifies them.
    guesses = network.encoder(replace(twice, positions=twice.positions.double()))[0].float()
    guesses = guesses.unflatten(0, (2, count)).transpose(0, 1).contiguous()
    window = HORIZON * network.architecture.steps
    while len(long := (rows.positions[:, -1] > WINDOW_SLACK * window).nonzero()[:, 0]):
        head = CurveTarget(network, _head(rows.select(long), window), target.residuals)
        guesses[long] = head.maximise(guesses[long], steps).mode[:, None]
        window *= WINDOW_GROWTH
    return target.maximise(guesses, steps)


def diagonal(mean: torch.Tensor, deviation: torch.Tensor) -> Laplace:
    """The encoder's own Gaussian."""
    return Laplace(mean, torch.diag_embed(1 / deviation.double()))


def _head(rows: ScaledRows, window: float) -> ScaledRows:
    inside = rows.positions <= window
    positions, seen = rows.positions.clamp(max=window), rows.seen * inside[:, :, None]
    lengths = torch.minimum(rows.lengths, inside.sum(1))
    return replace(rows, positions=positions, seen=seen, lengths=lengths)
