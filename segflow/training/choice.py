"""The default's choice between a trained model and an untrained one that is tuned on the marks."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from segflow import metrics
from segflow.data.dataset import Example
from segflow.discovery.factory import create
from segflow.interfaces.model import TrainableModel, TrainingRun
from segflow.training.untrained import CLEAR_LEAD, changes_found

# The budget's share for tuning. The settings are few, so some recordings are enough to choose them.
TUNING_SHARE = 0.2
# Of that, the share for segmenting the recordings with a model that learned from their pieces.
TRYING_SHARE = 0.2


class Learned(NamedTuple):
    """A model, its changes in the first recordings or in all, and how it was chosen."""

    model: TrainableModel
    found: list[list[int]]
    notes: tuple[str, ...] = ()


def or_tuned(learned: Learned, recordings: Sequence[Example], run: TrainingRun) -> Learned:
    """Whichever agrees better with the marks of held-out recordings. `run` is the whole budget."""
    return _better(learned, recordings, replace(run, minutes=TUNING_SHARE * run.minutes), 0.0)


def tuned_instead(
    model: TrainableModel, recordings: Sequence[Example], run: TrainingRun
) -> Learned | None:
    """A model of the pieces also reconstructs them, so it gives way only to a clear lead.

    It is tried on the recordings that it has seen, since few of the held-out ones may have a mark.
    """
    minutes = TUNING_SHARE * run.minutes
    deadline, found = time.monotonic() + 60 * TRYING_SHARE * minutes, list[list[int]]()
    for recording in recordings:
        if found and time.monotonic() > deadline:
            break
        found.append(changes_found(model, recording.values, recording.times, run.seed, run.device))
    if _agreement(recordings, found) + CLEAR_LEAD >= 1:
        return None
    left = replace(run, minutes=(1 - TRYING_SHARE) * minutes)
    best = _better(Learned(model, found), recordings, left, CLEAR_LEAD)
    return None if best.model is model else best


def _better(
    learned: Learned, recordings: Sequence[Example], run: TrainingRun, lead: float
) -> Learned:
    tuned = Learned(*create("model", "tuned").fit_recordings(recordings, run))
    count = min(len(learned.found), len(tuned.found))
    own, other = (_agreement(recordings, x.found[:count]) for x in (learned, tuned))
    best = tuned if other > own + lead else learned
    note = (
        f"Chose {best.model.family!r}. Agreement with the marks of {count} recording(s): "
        f"{learned.model.family} {own:.3f}, tuned {other:.3f}"
    )
    return best._replace(notes=(note,))


def _agreement(recordings: Sequence[Example], found: Sequence[list[int]]) -> float:
    tried = recordings[: len(found)]
    return metrics.agreement([x.changepoints for x in tried], found, [len(x.times) for x in tried])
