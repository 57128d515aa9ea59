"""Whatever `train` is given, as training and validation pieces."""

import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.data.dataset import Dataset, Example, Piece
from segflow.data.input_series import read_series
from segflow.data.trajectory import Trajectory
from segflow.discovery.factory import create
from segflow.tables.frames import find_times

# The fewest pieces, to leave some for validation, and the fewest rows in one, to show its shape.
MIN_PIECES = 4
MIN_ROWS = 4
# The share held out. Validation only chooses weights and a few scales, so most go to training.
VALIDATION_SHARE = 0.1
MAX_VALIDATION_ITEMS = 500
# Simulations per minute of training, and their bounds: about as many as training can use.
SIMULATIONS_PER_MINUTE = 2000
SIMULATIONS = (200, 30_000)
# A slow simulator gets about this share of the time, so that most is left for training.
SIMULATION_SHARE = 0.25
# The fewest simulations, however slow the simulator, so that there is something to train on.
MIN_SIMULATIONS = 32
MARK_THEM = (
    "Mark the pieces of a long table with --series or --segment, or pass --unlabelled if nobody "
    "has marked its changes."
)


def gather_pieces(data: Any, seed: int, minutes: float) -> tuple[list[Piece], list[Piece]]:
    """Pieces of one item stay on one side of the split."""
    wanted = int(np.clip(SIMULATIONS_PER_MINUTE * minutes, *SIMULATIONS))
    if isinstance(data, str | Mapping | Dataset):
        dataset = create("dataset", data)
        sizes = {"train": dataset.train_size, "validation": dataset.validation_size}
        training, validation = (
            [p for item in dataset.examples(split, min(size, wanted), seed) for p in item.pieces()]
            for split, size in sizes.items()
        )
        return usable(training, validation)
    if callable(data):
        data = _simulate(data, wanted, seed, SIMULATION_SHARE * 60 * minutes)
    if isinstance(data, pd.DataFrame | pd.Series | Example) or not isinstance(data, Iterable):
        data = [data]
    groups = [pieces_of(item, number) for number, item in enumerate(data)]
    if len(groups) < 1 / VALIDATION_SHARE:
        groups = [[piece] for group in groups for piece in group]
    order = np.random.default_rng(seed).permutation(len(groups))
    held = int(np.clip(VALIDATION_SHARE * len(groups), len(groups) > 1, MAX_VALIDATION_ITEMS))
    training = [piece for number in order[held:] for piece in groups[number]]
    validation = [piece for number in order[:held] for piece in groups[number]]
    return usable(training, validation)


def usable(training: list[Piece], validation: list[Piece]) -> tuple[list[Piece], list[Piece]]:
    """Without pieces too short to learn from, once their channels are known to agree."""
    counts = {piece.trajectory.channels for piece in training + validation}
    if len(counts) > 1:
        raise SegflowError(
            f"The pieces have different numbers of channels: {sorted(counts)}. "
            "Give each the same columns, with NaN where one was not measured."
        )
    kept = [[piece for piece in part if _is_long_enough(piece)] for part in (training, validation)]
    if dropped := len(training) + len(validation) - len(kept[0]) - len(kept[1]):
        message = f"Left out {dropped} piece(s) with fewer than {MIN_ROWS} distinct times."
        warnings.warn(message, stacklevel=4)
    return kept[0], kept[1]


def check_enough(
    training: list[Piece], validation: list[Piece], remedy: str = MARK_THEM
) -> tuple[list[Piece], list[Piece]]:
    """Refuse too few pieces, and borrow some for validation if the split left it none."""
    if len(training) + len(validation) < MIN_PIECES:
        raise SegflowError(
            f"There are {len(training) + len(validation)} usable smooth piece(s), and training "
            f"needs at least {MIN_PIECES}; hundreds work better. {remedy}"
        )
    if not (training and validation):
        everything = training + validation
        held = max(1, int(VALIDATION_SHARE * len(everything)))
        return everything[held:], everything[:held]
    return training, validation


def _is_long_enough(piece: Piece) -> bool:
    return int(np.count_nonzero(np.diff(piece.trajectory.times))) >= MIN_ROWS - 1


def _simulate(simulator: Callable[..., Any], count: int, seed: int, seconds: float) -> list[Any]:
    deadline, items = time.monotonic() + seconds, list[Any]()
    for number in range(count):
        # Stop only at a power of two, so that a rerun gets the same data and can resume.
        may_stop = number >= MIN_SIMULATIONS and number.bit_count() == 1
        if may_stop and time.monotonic() > deadline - seconds / 2:
            break
        items.append(simulator(np.random.default_rng([seed, number])))
    return items


def pieces_of(item: Any, number: int) -> list[Piece]:
    try:
        if isinstance(item, Example):
            return item.pieces()
        if isinstance(item, Piece | Trajectory):
            return [item if isinstance(item, Piece) else Piece(item)]
        if isinstance(item, tuple) and len(item) in (2, 3) and np.ndim(item[0]):
            parameters = item[2] if len(item) == 3 else {}
            if not isinstance(parameters, Mapping):
                raise SegflowError("its third part must map parameters' names to numbers.")
            return [Piece(_trajectory(item[1], item[0]), parameters)]
        return [Piece(_trajectory(item, None))]
    except SegflowError as error:
        raise SegflowError(f"Training item {number}, read as (times, values): {error}") from error


def _trajectory(values: Any, times: Any) -> Trajectory:
    values, times, warning = find_times(values, times)
    if warning:
        warnings.warn(warning, stacklevel=1)
    return read_series(values, times).trajectory
