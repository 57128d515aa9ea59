"""Options, and the network and solver grid that they leave to the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import segflow
from segflow import FloatArray, Trajectory
from segflow_latent_ode.config import Architecture, Scaling
from segflow_latent_ode.inputs.scaling import estimate_noise, to_model
from segflow_latent_ode.net.dynamics import SOLVERS

MAX_CHANNELS = 64
# Grid steps in the time that a fast piece takes to decorrelate by half, and their bounds.
STEPS_PER_SWING = 2.0
STEPS = (24, 192)
BINS = (16, 64)
LIMITS = {"state": 64, "constants": 64, "width": 1024, "encoder_width": 1024}
LIMITS |= {"steps": 2048, "bins": 512}


@dataclass(frozen=True)
class Options:
    """The arguments of `LatentOde`, which documents them."""

    state: int | None
    constants: int
    width: int | None
    encoder_width: int
    steps: int | None
    bins: int | None
    solver: str
    noise: float | None
    transform: bool
    subsample: bool
    truncate_starts: bool | None
    drop_channels: bool
    learning_rate: float
    updates: int | None

    def __post_init__(self) -> None:
        for name, limit in LIMITS.items():
            value = getattr(self, name)
            if value is not None and not 1 <= value <= limit:
                raise segflow.SegflowError(f"{name} is {value}. Give a number from 1 to {limit}.")
        if self.state is not None and self.state % 4:
            raise segflow.SegflowError(f"state is {self.state}. Give a multiple of 4.")
        if self.solver not in SOLVERS:
            raise segflow.SegflowError(f"solver is {self.solver!r}. Use {', '.join(SOLVERS)}.")
        for name in ("noise", "learning_rate", "updates"):
            value = getattr(self, name)
            if value is not None and not 0 < value < np.inf:
                raise segflow.SegflowError(f"{name} is {value}. Give a positive number.")


def choose_architecture(
    options: Options, pieces: Sequence[Trajectory], scaling: Scaling
) -> Architecture:
    channels = pieces[0].channels
    if channels > MAX_CHANNELS:
        raise segflow.SegflowError(
            f"{channels} channels are past the Latent ODE's limit of {MAX_CHANNELS}. "
            "Choose fewer, or reduce them with principal components."
        )
    swings = _swings_per_time_scale(pieces, scaling)
    return Architecture(
        channels,
        options.state or (4 if channels <= 2 else 8 if channels <= 8 else 16),
        options.constants,
        options.width or (64 if channels <= 2 else 96),
        options.encoder_width,
        options.steps or int(np.clip(STEPS_PER_SWING * swings, *STEPS)),
        options.bins or int(np.clip(1.5 * swings, *BINS)),
        options.solver,
    )


def _swings_per_time_scale(pieces: Sequence[Trajectory], scaling: Scaling) -> float:
    """How many half-decorrelation times of a fast piece fit in the time scale."""
    sample = [
        Trajectory(piece.times, to_model(scaling, piece.values))
        for piece in pieces[:: len(pieces) // 300 + 1]
    ]
    noise = estimate_noise(sample) ** 2
    return float(scaling.time_scale / np.quantile([_swing_time(x, noise) for x in sample], 0.1))


def _swing_time(piece: Trajectory, noise: FloatArray) -> float:
    values = np.ma.masked_invalid(piece.values)
    duration = float(piece.times[-1] - piece.times[0])
    signal = (values.var(axis=0) - noise).sum()
    if not signal > 2 * noise.sum():
        return duration
    lags = np.unique(np.geomspace(1, len(piece) - 1, 16).astype(int))
    spreads = [(np.square(values[k:] - values[:-k]).mean(axis=0) - 2 * noise).sum() for k in lags]
    reached = np.maximum.accumulate(np.nan_to_num(np.ma.array(spreads).filled(0.0)))
    return float(np.interp(signal, [0, *reached], [0, *lags])) * duration / (len(piece) - 1)
