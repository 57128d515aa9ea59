"""Training on whole recordings, for models that can learn from where the marks are."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from segflow import metrics
from segflow.common.errors import MisfitWarning, SegflowError
from segflow.data.dataset import Example, trajectory_of
from segflow.data.hidden_rows import hide_rows
from segflow.data.trajectory import Trajectory
from segflow.interfaces.model import TrainableModel, TrainingRun, UnsupervisedModel
from segflow.segmenting.pipeline import segment
from segflow.training import pieces, report
from segflow.training.choice import Learned, equations_instead, for_recordings
from segflow.training.inputs import check_inputs, inputs_for
from segflow.training.labelling import Labelled, label
from segflow.training.report import Outcome, TrainingReport
from segflow.training.untrained import RIVALS, changes_found, verdict
from segflow.training.whole_series import train_on_series, unmarked

ERROR_ROWS = 2000


class Recordings(NamedTuple):
    """Those that can be learned from whole, if any, and how many others were too short."""

    usable: list[Example]
    dropped: int = 0
    labelled: Sequence[Labelled] = ()

    @classmethod
    def of(cls, data: Any, is_unlabelled: bool, seed: int) -> "Recordings":
        labelled = _labelled(data, seed) if is_unlabelled else []
        given = [x.recording for x in labelled] if is_unlabelled else _marked(data)
        # Time may allow only the first ones, and marks may be rare. This also stratifies the folds.
        kept = sorted(filter(_has_enough_rows, given), key=lambda x: not x.changepoints)
        labelled = [x for x in labelled if _has_enough_rows(x.recording)]
        return cls(kept, len(given) - len(kept), labelled) if _are_usable(kept) else cls([])

    @property
    def are_tunable(self) -> bool:
        """Not with parameters or inputs, which only a model of the pieces can use."""
        has_more = any(x.parameters or x.inputs is not None for x in self.usable)
        return bool(self.usable) and not (self.labelled or has_more)


def learn_from(
    recordings: Recordings, untrained: TrainableModel, is_open: bool, run: TrainingRun, began: float
) -> Learned | None:
    """None if the model would rather have their pieces.

    If the kind of model `is_open`, the equations that labelled the recordings may be returned.
    """
    check_inputs(untrained, (x.inputs for x in recordings.usable))
    unsaved = replace(run, checkpoint=None)
    if is_open and (system := equations_instead(recordings.labelled, unsaved)):
        return system
    fitted = untrained.fit_recordings(recordings.usable, for_recordings(run, began))
    return None if fitted is None else Learned(*fitted)


def fit_examples(
    model: TrainableModel, examples: list[Example], validation: list[Example], run: TrainingRun
) -> TrainableModel:
    """On their pieces, unless the model `needs_recordings` or takes whole series."""
    if isinstance(model, UnsupervisedModel):
        return train_on_series(model, map(unmarked, examples + validation), run)
    recordings = _marked(examples + validation) if model.needs_recordings else []
    if _are_usable(recordings) and (learned := model.fit_recordings(recordings, run)):
        return learned[0]
    training, held_out = ([p for x in part for p in x.pieces()] for part in (examples, validation))
    return model.fit(*pieces.check_enough(*pieces.usable(training, held_out)), run)


def _has_enough_rows(recording: Example) -> bool:
    return bool((~np.isnan(recording.values).all(axis=1)).sum() >= pieces.MIN_ROWS)


def _are_usable(recordings: Sequence[Example]) -> bool:
    """If not, their pieces are trained on, or refused with the reason."""
    edges = [np.array([0, *x.changepoints, len(x.times)]) for x in recordings]
    is_ordered = all((np.diff(x) > 0).all() for x in edges)
    changes = sum(len(x) - 2 for x in edges)
    channels = {x.values.shape[1] for x in recordings}
    return is_ordered and changes >= pieces.MIN_PIECES - 1 and len(channels) == 1


def _items(data: Any) -> list[Any]:
    if isinstance(data, Example | Trajectory | pd.DataFrame | pd.Series):
        return [data]
    return data if isinstance(data, list) else list(data) if isinstance(data, tuple) else []


def _marked(data: Any) -> list[Example]:
    items = _items(data)
    if not all(isinstance(item, Example) for item in items):
        return []
    return [_checked(item, number) for number, item in enumerate(items)]


def _checked(example: Example, number: int) -> Example:
    try:
        whole = trajectory_of(example)
    except SegflowError as error:
        raise SegflowError(f"Training item {number}, read as (times, values): {error}") from error
    changes = [int(row) for row in example.changepoints]
    return replace(
        example, times=whole.times, values=whole.values, changepoints=changes, inputs=whole.inputs
    )


def _labelled(data: Any, seed: int) -> list[Labelled]:
    """None if there are enough series to hold some out, and train on the others' pieces."""
    items = _items(data)
    if len(items) >= 1 / pieces.VALIDATION_SHARE:
        return []
    parts = (x for number, item in enumerate(items) for x in pieces.pieces_of(item, number))
    return [label(x.trajectory, seed) for x in parts]


def _error_on_hidden_rows(
    model: TrainableModel, recording: Example, run: TrainingRun
) -> tuple[list[float], str]:
    """With the model's description of itself."""
    rows = np.flatnonzero(~np.isnan(recording.values).all(axis=1))[:ERROR_ROWS]
    start = Example(recording.times[rows], recording.values[rows])
    case = hide_rows(start, np.random.default_rng(run.seed), tail=False)
    inputs = None if recording.inputs is None else inputs_for(model, recording.inputs[rows])
    with warnings.catch_warnings(action="ignore", category=MisfitWarning):
        result = segment(
            case.visible, start.times, inputs=inputs, model=model, seed=run.seed, device=run.device
        )
    squares = np.square(result.predict() - start.values)[case.inner]
    return report.root_of(np.ma.mean, [squares]), result.description


def assess_recordings(
    learned: Learned,
    recordings: Sequence[Example],
    is_self_labelled: bool,
    seconds: float,
    run: TrainingRun,
) -> TrainingReport:
    model, held_out, notes, tried_on = learned
    error, description = _error_on_hidden_rows(model, recordings[0], run)
    truths = [x.changepoints for x in recordings]
    margin, _ = metrics.margins(truths, [len(x.times) for x in recordings])
    tried, names = recordings[: len(held_out)], () if is_self_labelled else RIVALS
    deadline, rivals = time.monotonic() + seconds, {name: list[list[int]]() for name in names}
    compared = 0
    while compared < len(tried) and (not compared or time.monotonic() < deadline):
        for name, own in rivals.items():
            own.append(changes_found(name, tried[compared].values, tried[compared].times, run.seed))
        compared += 1

    def pooled(found: list[list[int]]) -> float:
        return metrics.pooled_f1(truths[: len(found)], found, margin)

    f1, on_compared = pooled(held_out), pooled(held_out[:compared])
    by_name = {name: pooled(own) for name, own in rivals.items()}
    lines = [
        *notes,
        description,
        f"On {len(tried)} {tried_on}, within {margin} rows: strict F1 {f1:.3f}",
        *report.too_few(tried, sum(len(x.changepoints) + 1 for x in tried)),
    ]
    if compared < len(tried):
        lines.append(f"There was time to compare the first {compared}: strict F1 {on_compared:.3f}")
    lines += verdict(on_compared, by_name)
    lines.append("Those recordings also chose the model's settings, so expect less on new ones.")
    if is_self_labelled:
        lines.append(report.SELF_LABELLED.format("changes"))
    spread = report.root_of(np.ma.var, [x.values for x in recordings])
    outcomes: list[Outcome] = [(x, own, None) for x, own in zip(tried, held_out, strict=True)]
    shown = report.typical_and_worst(outcomes, margin)
    return TrainingReport(error, spread, f1, len(tried), by_name, lines, shown)
