"""A training loop that keeps to a time budget, keeps its best weights and survives a kill."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from segflow.common.errors import SegflowError
from segflow.common.progress import progress_bar
from segflow.variational.numerics.runtime import seeded, single_thread
from segflow.variational.training.checkpoint import Checkpoint
from segflow.variational.training.soap import Soap

# Validations in a long run. A short one does only every SHORT_RUN_EVERY-th, to save its time.
VALIDATIONS = 20
LONG_SECONDS, LONG_UPDATES = 120, 2000
SHORT_RUN_EVERY = 5
# Seconds between checkpoints: a killed run loses little, and writing takes little of the time.
CHECKPOINT_SECONDS = 5.0
# The learning rate rises over the first updates, while the optimiser's moment estimates are rough.
WARM_UP_UPDATES = 50
# The rate holds for a fifth of the run, then falls linearly to near 0, so that the weights settle.
DECAY_SLOPE = 1.25
LAST_RATE_SHARE = 0.005
# A solve that nearly blows up gives a huge gradient, which would swamp the running averages.
MAX_GRADIENT_NORM = 1.0


class Objective(ABC):
    """What to minimise. Each child of `network` has its gradient clipped separately."""

    network: nn.Module

    @abstractmethod
    def loss(self, rng: np.random.Generator, progress: float) -> Tensor:
        """The loss of one random batch; `progress` runs from 0 to 1 over the training."""

    @abstractmethod
    def validation_loss(self) -> float:
        """Lower is better, on one scale from the first update to the last."""


@dataclass(frozen=True)
class Schedule:
    """How long and how fast to train. With `updates` the result does not depend on the clock."""

    seconds: float
    rate: float = 3e-3
    updates: int | None = None


@dataclass
class Progress:
    """How far a training has come, over all its resumptions."""

    updates: int = 0
    seconds: float = 0.0
    fraction: float = 0.0
    validations: int = 0
    best_loss: float | None = None


def optimise(
    objective: Objective,
    schedule: Schedule,
    seed: int,
    checkpoint: Path | None = None,
    fingerprint: str = "",
) -> Progress:
    """Train `objective.network` in place, and leave it with its best validated weights.

    `fingerprint` identifies the data and settings: a checkpoint of another is refused.
    """
    network = objective.network
    device = next(network.parameters()).device
    optimiser = Soap(dict(network.named_parameters()))
    weights = network.state_dict()
    best = {name: weight.clone() for name, weight in weights.items()}
    groups = {"weights": weights, "best": best, "optimiser": optimiser.state}
    tensors = {f"{group}/{key}": item[key] for group, item in groups.items() for key in item}
    state = Progress()
    if checkpoint is not None and checkpoint.exists():
        state = _resume(Checkpoint(checkpoint, fingerprint), tensors)
    began, saved = time.monotonic() - state.seconds, -math.inf
    resumed_fraction, resumed_seconds, resumed_updates = (
        state.fraction,
        state.seconds,
        state.updates,
    )
    layout = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"
    with (
        single_thread(),
        torch.enable_grad(),
        progress_bar("Training", 1.0, initial=state.fraction, bar_format=layout) as bar,
    ):
        while state.fraction < 1:
            rng = np.random.default_rng([seed, state.updates])
            with seeded(int(rng.integers(2**62)), device):
                objective.loss(rng, state.fraction).backward()
            _apply_update(network, optimiser, schedule, state)
            if state.updates == resumed_updates + 1:
                # A first update may compile for longer than a short budget, so it is not counted.
                began = time.monotonic() - state.seconds
            state.seconds = time.monotonic() - began
            used = (state.seconds - resumed_seconds) / max(schedule.seconds - resumed_seconds, 1e-9)
            fraction = resumed_fraction + (1 - resumed_fraction) * used
            if schedule.updates is not None and used < 1:
                fraction = state.updates / schedule.updates
            bar.update(min(fraction, 1.0) - state.fraction)
            state.fraction = min(fraction, 1.0)
            if _validation_is_due(state, schedule):
                with seeded(seed, device), torch.no_grad():
                    loss = objective.validation_loss()
                state.validations = int(state.fraction * VALIDATIONS)
                if math.isfinite(loss) and (state.best_loss is None or loss < state.best_loss):
                    state.best_loss = loss
                    for name, weight in weights.items():
                        best[name].copy_(weight)
                bar.set_postfix_str(f"validation loss {loss:.3f}")
            if checkpoint and (state.fraction >= 1 or state.seconds > saved + CHECKPOINT_SECONDS):
                arrays = {name: tensor.cpu().numpy() for name, tensor in tensors.items()}
                Checkpoint(checkpoint, fingerprint).write(asdict(state), arrays)
                saved = state.seconds
    if state.best_loss is None:
        raise SegflowError(
            "Training never reached a finite validation loss. Look for extreme values in the "
            "data, or lower the learning rate."
        )
    network.load_state_dict(best)
    return state


def _validation_is_due(state: Progress, schedule: Schedule) -> bool:
    is_long = schedule.seconds >= LONG_SECONDS and (schedule.updates or math.inf) >= LONG_UPDATES
    every = 1 if is_long else SHORT_RUN_EVERY
    return state.fraction >= 1 or state.fraction * VALIDATIONS >= state.validations + every


def _apply_update(network: nn.Module, optimiser: Soap, schedule: Schedule, state: Progress) -> None:
    state.updates += 1
    for part in list(network.children()) or [network]:
        norm = nn.utils.clip_grad_norm_(part.parameters(), MAX_GRADIENT_NORM, foreach=True)
        if not norm.isfinite():
            part.zero_grad(set_to_none=False)
    decay = min(1.0, DECAY_SLOPE * (1 - state.fraction)) + LAST_RATE_SHARE
    optimiser.step(schedule.rate * min(1.0, state.updates / WARM_UP_UPDATES) * decay, state.updates)


def _resume(checkpoint: Checkpoint, tensors: dict[str, Tensor]) -> Progress:
    progress, arrays = checkpoint.read(tensors)
    for name, tensor in tensors.items():
        tensor.copy_(torch.from_numpy(arrays[name]))
    return Progress(**progress)
