"""The default's choice of the kind of model, by how each does on held-out data."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from segflow import metrics
from segflow.common.errors import CheckpointMismatchError, MisfitWarning, SegflowError
from segflow.data.dataset import Example
from segflow.data.hidden_rows import Case, hide_rows
from segflow.discovery.factory import create
from segflow.interfaces.model import BaseModel, TrainableModel, TrainingRun, UnsupervisedModel
from segflow.segmenting.pipeline import segment
from segflow.training.labelling import Labelled
from segflow.training.pieces import check_enough, gather_pieces
from segflow.training.report import ENOUGH_CHANGES
from segflow.training.untrained import CLEAR_LEAD, RIVAL_SHARE, changes_found

# The budget's share for tuning. The settings are few, so some recordings are enough to choose them.
TUNING_SHARE = 0.2
# The budget's share for a pilot of the model of pieces, and for each trial of it on the recordings.
PILOT_SHARE, TRYING_SHARE = 0.1, 0.04
# The pilot is tried on one recording in so many, and trains on the rest.
HELD_OUT_EVERY = 3
# A pilot with this agreement suits the data, so `supervised` takes none of its model's time.
PROMISING = 0.85
# A trained model's weights are chosen on its held-out recordings, unlike the tuned one's settings.
# So its shortfall from full agreement is taken to be larger by this share.
FLATTERY = 0.1
# The budget's share for each of two fits of equations, so that another kind has time if they lose.
EQUATIONS_SHARE = 0.3
# Most of an error on hidden rows is noise, so two good models may differ by this ratio by chance.
CLEARLY_WORSE = 1.1


class Learned(NamedTuple):
    """A model, its changes in the first recordings or in all, and how it was chosen."""

    model: TrainableModel
    found: list[list[int]]
    notes: tuple[str, ...] = ()
    tried_on: str = "held-out recording(s)"


class Choice(NamedTuple):
    """The best model of whole recordings, if any was needed, and whether to train on pieces too."""

    rival: Learned | None
    takes_pieces: bool


def choose(
    untrained: TrainableModel, recordings: Sequence[Example], run: TrainingRun, resumes_pieces: bool
) -> Choice:
    """Here and below, `run` is the whole budget. Its checkpoint is that of `supervised`.

    A checkpoint of either kind shows what an earlier pilot led to, so there is no other.
    """
    began, held_out = time.monotonic(), recordings[::HELD_OUT_EVERY]
    resumes = run.checkpoint is not None and run.checkpoint.exists()
    found = [] if resumes or resumes_pieces else _pilot(untrained, recordings, run)
    agreement = _agreement(held_out, found) if found else 0.0
    marks = sum(len(x.changepoints) for x in held_out[: len(found)])
    if marks >= ENOUGH_CHANGES and agreement + CLEAR_LEAD >= 1:
        return Choice(None, True)
    rival, takes_pieces = tune(recordings, run), resumes_pieces or agreement >= PROMISING
    if resumes or not takes_pieces:
        rival = _or_supervised(rival, recordings, for_recordings(run, began))
    if not found:
        return Choice(rival, takes_pieces)
    own, other, figures = _compared(held_out, found, rival.found[::HELD_OUT_EVERY])
    note = figures.format(f"a pilot of {untrained.family}", rival.model.family)
    return Choice(rival._replace(notes=(note, *rival.notes)), takes_pieces or own >= other)


def for_recordings(run: TrainingRun, began: float) -> TrainingRun:
    """What is left of the budget, less the time for the report."""
    left = (1 - RIVAL_SHARE) * run.minutes - (time.monotonic() - began) / 60
    return replace(run, minutes=max(left, RIVAL_SHARE * run.minutes))


def tune(recordings: Sequence[Example], run: TrainingRun) -> Learned:
    share = replace(run, minutes=TUNING_SHARE * run.minutes, checkpoint=None)
    return Learned(*create("model", "tuned").fit_recordings(recordings, share))


def or_tuned(learned: Learned, tuned: Learned, recordings: Sequence[Example]) -> Learned:
    """Whichever agrees better with the marks of held-out recordings."""
    lead = -FLATTERY * (1 - _agreement(recordings, learned.found))
    return _better(learned, tuned, recordings, lead)


def rival_instead(
    model: TrainableModel, rival: Learned, recordings: Sequence[Example], run: TrainingRun
) -> Learned | None:
    """A model of the pieces also reconstructs them, so it gives way only to a clear lead.

    It is tried on the recordings that it has seen, since few of the held-out ones may have a mark.
    """
    found = _tried(model, recordings[: len(rival.found)], run)
    best = _better(Learned(model, found), rival, recordings, CLEAR_LEAD)
    return None if best.model is model else best


def equations_instead(labelled: Sequence[Labelled], run: TrainingRun) -> Learned | None:
    """The kind that the default learned from a series, unless `gp` predicts hidden rows better.

    `gp` stands in for the models that learn any curve, which would take minutes to try.
    """
    kinds = [x.learned.family for x in labelled if isinstance(x.learned, UnsupervisedModel)]
    if not kinds:
        return None
    kind, rng = create("model", kinds[0]), np.random.default_rng(run.seed)
    cases = [hide_rows(x.recording, rng, tail=False) for x in labelled]
    each = replace(run, minutes=EQUATIONS_SHARE * run.minutes)
    try:
        visible = [x.series[np.flatnonzero(~y.inner)] for x, y in zip(labelled, cases, strict=True)]
        own, found = _on_hidden_rows(kind.fit_series(visible, each), cases, run)
        other, _ = _on_hidden_rows("gp", cases, run)
        if own > CLEARLY_WORSE * other:
            return None
        model = kind.fit_series([x.series for x in labelled], each)
    except SegflowError:  # one series suited it, but another is past its limits
        return None
    note = f"Chose {model.family!r}. Its error on hidden rows is {own / other:.0%} of gp's."
    return Learned(model, found, (note,), "recording(s) with rows held out")


def _on_hidden_rows(
    model: str | BaseModel, cases: Sequence[Case], run: TrainingRun
) -> tuple[float, list[list[int]]]:
    """The absolute error in the channels' deviations, and the changes found.

    It is a median, since a hidden row beside a jump could belong to either side.
    """
    errors, found = [], []
    for case in cases:
        times, values = case.example.times, case.example.values
        with warnings.catch_warnings(action="ignore", category=MisfitWarning):
            result = segment(case.visible, times, model=model, seed=run.seed)
        spread = np.ma.masked_invalid(values).std(axis=0)
        errors.append((np.ma.masked_invalid(result.predict() - values) / spread)[case.inner])
        found.append(result.changepoints)
    return float(np.ma.median(np.abs(np.ma.concatenate(errors)))), found


def _pilot(
    untrained: TrainableModel, recordings: Sequence[Example], run: TrainingRun
) -> list[list[int]]:
    """What a brief training on the others' pieces finds in the first held-out recordings."""
    others = [x for number, x in enumerate(recordings) if number % HELD_OUT_EVERY] or recordings
    share = replace(run, minutes=PILOT_SHARE * run.minutes, checkpoint=None)
    try:
        with warnings.catch_warnings(action="ignore"):  # the full training repeats them
            pieces = check_enough(*gather_pieces(others, run.seed, run.minutes))
            pilot = untrained.fit(*pieces, share)
    except SegflowError:  # too few pieces for a pilot are too few for a model
        return []
    return _tried(pilot, recordings[::HELD_OUT_EVERY], run)


def _or_supervised(tuned: Learned, recordings: Sequence[Example], run: TrainingRun) -> Learned:
    try:
        learned = Learned(*create("model", "supervised").fit_recordings(recordings, run))
    except CheckpointMismatchError:
        raise
    except SegflowError as refusal:  # nobody asked for this kind, and the tuned model stands ready
        return tuned._replace(notes=(str(refusal),))
    return or_tuned(learned, tuned, recordings)


def _tried(model: BaseModel, recordings: Sequence[Example], run: TrainingRun) -> list[list[int]]:
    """The changes in as many of the first recordings as time allows."""
    found, deadline = list[list[int]](), np.inf
    for recording in recordings:
        if time.monotonic() > deadline:
            break
        found.append(changes_found(model, recording.values, recording.times, run.seed, run.device))
        # The clock starts after the first, which may have had to compile.
        deadline = min(deadline, time.monotonic() + 60 * TRYING_SHARE * run.minutes)
    return found


def _better(
    learned: Learned, rival: Learned, recordings: Sequence[Example], lead: float
) -> Learned:
    own, other, figures = _compared(recordings, learned.found, rival.found)
    best, names = (
        rival if other > own + lead else learned,
        (learned.model.family, rival.model.family),
    )
    note = f"Chose {best.model.family!r}. {figures.format(*names)}"
    return best._replace(notes=(*rival.notes, note))


def _compared(
    recordings: Sequence[Example], first: Sequence[list[int]], second: Sequence[list[int]]
) -> tuple[float, float, str]:
    """Both agreements on the recordings that both reached, and in words that await two names."""
    count = min(len(first), len(second))
    own, other = (_agreement(recordings, x[:count]) for x in (first, second))
    words = f"Agreement with the marks of {count} recording(s): {{}} {own:.3f}, {{}} {other:.3f}"
    return own, other, words


def _agreement(recordings: Sequence[Example], found: Sequence[list[int]]) -> float:
    tried = recordings[: len(found)]
    return metrics.agreement([x.changepoints for x in tried], found, [len(x.times) for x in tried])
