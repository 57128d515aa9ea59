"""What scoring needs beside the weights, measured on held-out pieces."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from segflow.data.trajectory import Trajectory
from segflow.variational.inference.screening import as_array
from segflow.variational.neural.batches import HORIZON, Scaling
from segflow.variational.neural.objective import VALIDATION_BATCH, PieceBank
from segflow.variational.neural.program import decode, encode
from segflow.variational.neural.scores import DirectScores
from segflow.variational.neural.series import MIN_SIZE, Trained

# Each of up to so many pieces is cut at these shares of its rows.
PIECES, CUT_SHARES = 48, np.array([0.15, 0.3, 0.5, 0.7, 0.85])
# The cost outweighs the best false cut in this share of them, and the error is usual in as many.
USUAL_SHARE = 0.98
# In nats: about the log odds against a change at a given row.
LEAST_COST = 5.0
# In scaled units. Pieces with no noise must not make screening or the warning infinitely strict.
LEAST_NOISE = 1e-3


def rough_noise(network: Any, bank: PieceBank) -> list[float]:
    """Per channel: the root mean square error of the guide's own curves."""
    batch = bank.draw(
        np.random.default_rng(0), VALIDATION_BATCH, HORIZON, next(network.parameters())
    )
    with torch.no_grad():
        means, _, sizes = encode(network.eval(), batch)
        errors = (decode(network, batch, means, sizes).observation.mean - batch.values) * batch.seen
        variances = errors.square().sum((0, 1)) / batch.seen.sum((0, 1)).clamp(min=1)
    return np.maximum(as_array(variances) ** 0.5, LEAST_NOISE).tolist()


def with_cost(
    trained: Trained, pieces: Sequence[Trajectory], prepare: Callable[[Trajectory], DirectScores]
) -> Trained:
    """The segment cost is what cutting a smooth piece can gain. `prepare` must charge none."""
    gains, errors = [0.0], [LEAST_NOISE]
    for piece in pieces[:PIECES]:
        piece = _within_horizon(piece, trained.scaling)
        if (rows := len(piece)) < 2 * MIN_SIZE:
            continue
        scores, cuts = (
            prepare(piece),
            (CUT_SHARES * rows).astype(np.int64).clip(MIN_SIZE, rows - MIN_SIZE),
        )
        whole, *parts = scores(np.r_[0, 0 * cuts, cuts], np.r_[rows, cuts, 0 * cuts + rows])
        gains.append(np.reshape(parts, (2, -1)).sum(axis=0).max() - whole)
        errors.append(scores.errors(np.array([0]), np.array([rows]))[0])
    cost, error = (
        float(np.quantile(np.array(x)[np.isfinite(x)], USUAL_SHARE)) for x in (gains, errors)
    )
    return replace(
        trained, segment_cost=LEAST_COST + max(cost, 0.0), usual_error=max(error, LEAST_NOISE)
    )


def _within_horizon(piece: Trajectory, scaling: Scaling) -> Trajectory:
    has_value = ~np.isnan(piece.values).all(axis=1)
    return piece[has_value & (piece.times - piece.times[0] < HORIZON * scaling.duration)]
