"""`train`: from smooth pieces, labelled examples, a simulator or unlabelled series to a model."""

import numbers
import os
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from segflow.common.devices import check_device
from segflow.common.errors import SegflowError
from segflow.common.files import check_writable
from segflow.discovery.factory import load_model
from segflow.interfaces.model import TrainableModel, TrainingRun, UnsupervisedModel
from segflow.segmenting.pipeline import check_seed
from segflow.tables.foreign import as_pandas
from segflow.training.choice import TRYING_SHARE, choose, rival_instead
from segflow.training.inputs import check_inputs, warn_if_ignored
from segflow.training.pieces import MIN_ROWS, check_enough, gather_pieces
from segflow.training.recordings import Recordings, assess_recordings, learn_from
from segflow.training.report import assess, keeping_the_model
from segflow.training.unlabelled import round_checkpoints, train_unlabelled
from segflow.training.untrained import RIVAL_SHARE
from segflow.training.whole_series import train_on_series

DEFAULT_KIND = "latent-ode"
# The report's share of the budget, and the most that it takes: it adds nothing to the model.
REPORT_SHARE = 0.05
REPORT_SECONDS = 10.0
# Training keeps this share of the budget, however long the data took to gather.
LEAST_TRAINING_SHARE = 0.25
LEFT_OUT = "Left out {} recording(s) with fewer than {} rows of values."


def train(
    data: Any,
    *,
    model: Any = DEFAULT_KIND,
    minutes: float = 5.0,
    unlabelled: bool = False,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    device: str = "auto",
) -> TrainableModel:
    """Train a base model. Its `report` says how well it does on held-out data.

    Args:
        data: A dataset or its name; a simulator that takes a NumPy `Generator` and returns one
            item; or a list of items. An item is `(times, values)`, `(times, values, parameters)`,
            an array, a Series, a DataFrame, a `Trajectory`, or an `Example` with changepoints.
        model: The kind of model, with any options, as in "latent-ode:width=128". With no option,
            the default gives way to another kind that does better on held-out data.
        minutes: The time allowed.
        unlabelled: Whether items may hold changes that nobody has marked.
        out: A safetensors file to write. Training keeps its progress beside it, and a repeat
            resumes there.
        seed: The source of every random choice.
        device: "auto", "cpu" or a CUDA device.
    """
    began = time.monotonic()
    if not (isinstance(minutes, numbers.Real) and 0 < float(minutes) < np.inf):
        raise SegflowError(f"minutes is {minutes!r}. Give a positive number.")
    minutes = float(minutes)
    seed = check_seed(seed)
    device = check_device(device)
    untrained = load_model(model)
    if not isinstance(untrained, TrainableModel):
        raise SegflowError(f"The model {model} needs no training. Use it with `segment` as it is.")
    checkpoint, of_recordings, checkpoints = None, None, []
    if out is not None:
        check_writable(out)
        checkpoint = Path(f"{os.fspath(out)}.checkpoint")
        of_recordings = Path(f"{os.fspath(out)}.recordings.checkpoint")
        checkpoints = round_checkpoints(checkpoint) if unlabelled else [checkpoint]
    resumes = any(path.exists() for path in checkpoints)
    data = list(data) if isinstance(data, Iterator) else as_pandas(data)
    whole = TrainingRun(minutes, seed, device)
    if isinstance(untrained, UnsupervisedModel):
        system = train_on_series(untrained, data, whole)
        if out is not None:
            system.save(out)
        return system
    is_open = isinstance(model, str) and model == DEFAULT_KIND
    # Labelling is slow, so it waits for a model that could use the recordings.
    is_wanted = type(untrained).fit_recordings is not TrainableModel.fit_recordings
    is_wanted &= not (resumes and unlabelled)
    recordings = Recordings.of(data, unlabelled, seed) if is_wanted else Recordings([])
    marked, saving = recordings.usable, replace(whole, checkpoint=of_recordings)
    rival, takes_pieces = None, True
    if is_open and recordings.are_tunable:
        rival, takes_pieces = choose(untrained, marked, saving, resumes)
    elif marked and not resumes:
        rival = learn_from(recordings, untrained, is_open, saving, began)
        takes_pieces = rival is None
    if rival is not None and not takes_pieces:
        _save(rival.model, out, [of_recordings])
        if recordings.dropped:
            warnings.warn(LEFT_OUT.format(recordings.dropped, MIN_ROWS), stacklevel=2)
        if marked[0].inputs is not None:
            warn_if_ignored(rival.model)
        with keeping_the_model():
            seconds = 60 * RIVAL_SHARE * minutes
            rival.model.report = assess_recordings(rival, marked, unlabelled, seconds, whole)
        return rival.model

    pieces, validation = gather_pieces(data, seed, minutes)
    has_inputs = check_inputs(untrained, (x.trajectory.inputs for x in pieces + validation))
    report_seconds = min(REPORT_SECONDS, REPORT_SHARE * 60 * minutes)
    spent = (time.monotonic() - began + report_seconds) / 60 + TRYING_SHARE * minutes * bool(rival)
    left = max(minutes - spent, LEAST_TRAINING_SHARE * minutes)
    run = TrainingRun(left, seed, device, checkpoint)
    if unlabelled:
        trained, validation = train_unlabelled(untrained, pieces, validation, run)
    else:
        pieces, validation = check_enough(pieces, validation)
        trained = untrained.fit(pieces, validation, run)
    if better := rival_instead(trained, rival, marked, whole) if rival else None:
        trained = better.model
    _save(trained, out, [*checkpoints, of_recordings] if rival else checkpoints)
    if has_inputs:
        warn_if_ignored(trained)
    with keeping_the_model():
        if better is None:
            trained.report = assess(trained, validation, whole, report_seconds, unlabelled)
        else:
            trained.report = assess_recordings(better, marked, False, report_seconds, whole)
    return trained


def _save(
    model: TrainableModel, out: str | os.PathLike[str] | None, finished: Sequence[Path | None]
) -> None:
    if out is not None:
        model.save(out)
        for checkpoint in filter(None, finished):
            checkpoint.unlink(missing_ok=True)
