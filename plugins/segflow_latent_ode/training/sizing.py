"""Options, and the network and solver grid that they leave to the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import segflow
from segflow import FloatArray, Trajectory
from segflow_latent_ode.config import Architecture, Scaling
from segflow_latent_ode.inputs.scaling import estimate_noise, to_model
from segflow_latent_ode.net.dynamics import SOLVERS

# One small latent vector must describe every channel, and calibration fits each in turn.
MAX_CHANNELS = 64
# Grid steps in the time that a fast piece's autocorrelation takes to halve; bounds on their total.
STEPS_PER_DECORRELATION = 2.0
STEPS = (24, 192)
# The same for the encoder's bins, which are fewer because each is a step of the GRU.
BINS_PER_DECORRELATION = 1.5
BINS = (16, 64)
# More channels get a larger state and field. A state of 4 has the fastest kernel.
FEW_CHANNELS, SEVERAL_CHANNELS = 2, 8
SMALL_STATE, MEDIUM_STATE, LARGE_STATE = 4, 8, 16
NARROW_FIELD, WIDE_FIELD = 64, 96
# A fast piece is at this quantile of decorrelation times, so no outlier. A sample estimates it.
FAST_QUANTILE = 0.1
TIMED_PIECES = 300
# Below this ratio of variances a piece is mostly noise, which would pass for a fast signal.
LEAST_SIGNAL_TO_NOISE = 2
# Lags are spaced geometrically, so a few cover a piece of any length.
LAGS = 16
# So that a mistyped option or a damaged file cannot ask for all memory.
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
    if (most := max(channels, len(scaling.input_centres))) > MAX_CHANNELS:
        raise segflow.SegflowError(
            f"{most} {'channels' if most == channels else 'inputs'} are past the Latent ODE's "
            f"limit of {MAX_CHANNELS}. Choose fewer, or reduce them with principal components."
        )
    if channels <= FEW_CHANNELS:
        state, width = SMALL_STATE, NARROW_FIELD
    elif channels <= SEVERAL_CHANNELS:
        state, width = MEDIUM_STATE, WIDE_FIELD
    else:
        state, width = LARGE_STATE, WIDE_FIELD
    decorrelations = _decorrelations_per_time_scale(pieces, scaling)
    return Architecture(
        channels,
        options.state or state,
        options.constants,
        options.width or width,
        options.encoder_width,
        options.steps or int(np.clip(STEPS_PER_DECORRELATION * decorrelations, *STEPS)),
        options.bins or int(np.clip(BINS_PER_DECORRELATION * decorrelations, *BINS)),
        options.solver,
        len(scaling.input_centres),
    )


def _decorrelations_per_time_scale(pieces: Sequence[Trajectory], scaling: Scaling) -> float:
    """How many half-decorrelation times of a fast piece fit in the time scale."""
    chosen = pieces[:: len(pieces) // TIMED_PIECES + 1]
    sample = [Trajectory(piece.times, to_model(scaling, piece.values)) for piece in chosen]
    noise = estimate_noise(sample) ** 2
    times = [_decorrelation_time(piece, noise) for piece in sample]
    return float(scaling.time_scale / np.quantile(times, FAST_QUANTILE))


def _decorrelation_time(piece: Trajectory, noise: FloatArray) -> float:
    values = np.ma.masked_invalid(piece.values)
    duration = float(piece.times[-1] - piece.times[0])
    signal = (values.var(axis=0) - noise).sum()
    if not signal > LEAST_SIGNAL_TO_NOISE * noise.sum():
        return duration
    lags = np.unique(np.geomspace(1, len(piece) - 1, LAGS).astype(int))
    spreads = [(np.square(values[k:] - values[:-k]).mean(axis=0) - 2 * noise).sum() for k in lags]
    reached = np.maximum.accumulate(np.nan_to_num(np.ma.array(spreads).filled(0.0)))
    return float(np.interp(signal, [0, *reached], [0, *lags])) * duration / (len(piece) - 1)
