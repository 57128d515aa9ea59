"""Self-training (hard EM): alternate between segmenting the series and training on the pieces."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from segflow.common.errors import CheckpointMismatchError, MisfitWarning
from segflow.common.progress import progress_bar
from segflow.common.stored_file import read_model_file, write_model_file
from segflow.data.dataset import Piece
from segflow.discovery.factory import load_model
from segflow.interfaces.model import BaseModel, TrainableModel, TrainingRun
from segflow.segmenting.pipeline import segment
from segflow.training.inputs import as_taken_by
from segflow.training.labelling import confident
from segflow.training.pieces import MIN_ROWS, check_enough

# The model that labels the first round. It needs no training, and follows curves and oscillations.
FIRST_MODEL = "gp"
# Each round's share of the time. Early rounds only have to improve the labels.
ROUNDS = (0.2, 0.2, 0.25, 0.35)
# Rows trimmed beside each first-round change: it may be misplaced, and a stray row spoils a piece.
FIRST_TRIM = 2
# Long enough that a piece is still usable once both its ends are trimmed.
MIN_LABELLED_ROWS = MIN_ROWS + 2 * FIRST_TRIM
# The floor on the time left, as a fraction of a round's share, in case labelling has used it all.
LEAST_TIME_SHARE = 0.1
TOO_FEW_FOUND = (
    "Too few changes were found to learn from. Give more or longer series, or mark the changes "
    "with --segment."
)


def train_unlabelled(
    untrained: TrainableModel, series: list[Piece], held_out: list[Piece], run: TrainingRun
) -> tuple[TrainableModel, list[Piece]]:
    """The trained model, and the held-out pieces as it labelled them."""
    deadline = time.monotonic() + 60 * run.minutes
    labeller, model = load_model(FIRST_MODEL), untrained
    checkpoints = round_checkpoints(run.checkpoint) if run.checkpoint else []
    if checkpoints and not checkpoints[0].exists():
        # Only the first checkpoint identifies the data, so later ones are unusable without it.
        for orphan in checkpoints:
            orphan.unlink(missing_ok=True)
    for number, share in enumerate(ROUNDS):
        stage = checkpoints[number] if checkpoints else None
        labelled = (_label(part, labeller, run, number == 0) for part in (series, held_out))
        training, validation = check_enough(next(labelled), next(labelled), TOO_FEW_FOUND)
        left = max((deadline - time.monotonic()) / 60, LEAST_TIME_SHARE * run.minutes * share)
        minutes = left * share / sum(ROUNDS[number:])
        own_run = replace(run, minutes=minutes, checkpoint=stage)
        fit = partial(model.fit, training, validation, own_run)
        try:
            model = fit()
        except CheckpointMismatchError as mismatch:
            if number == 0 or stage is None:
                raise
            # The first round showed that the series are the same. Only their labels differ, as they
            # may with another budget or release, so accept the checkpoint.
            header, arrays = read_model_file(stage, "checkpoint")
            progress = {"progress": header["progress"], "fingerprint": mismatch.fingerprint}
            write_model_file(stage, "checkpoint", progress, arrays)
            model = fit()
        labeller = model
    return model, validation


def round_checkpoints(checkpoint: Path) -> list[Path]:
    return [checkpoint.with_suffix(f".round{number}.checkpoint") for number in range(len(ROUNDS))]


def _label(
    series: Sequence[Piece], model: BaseModel, run: TrainingRun, is_first: bool
) -> list[Piece]:
    pieces, trim = [], FIRST_TRIM * is_first
    with warnings.catch_warnings(), progress_bar("Labelling", len(series), unit="series") as bar:
        warnings.simplefilter("ignore", MisfitWarning)
        for item in series:
            whole = item.trajectory
            min_size = min(len(whole), max(MIN_LABELLED_ROWS, model.scorer().min_size))
            taken = as_taken_by(model, whole)
            found = segment(taken, model=model, min_size=min_size, seed=run.seed, device=run.device)
            changes = confident(found) if is_first else found.changepoints
            for start, end in pairwise([0, *changes, len(whole)]):
                piece = whole[start + trim * (start > 0) : end - trim * (end < len(whole))]
                if len(np.unique(piece.times)) >= MIN_ROWS:
                    pieces.append(Piece(piece))
            bar.update()
    return pieces
