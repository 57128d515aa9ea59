"""How much say each track has."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import segflow
from segflow import FloatArray, IntArray
from segflow_recurrence.graph.edges import link_views
from segflow_recurrence.pilot.segmentation import Trial, run_trial
from segflow_recurrence.preprocessing.channels import Track

# A track's weight is its trial's gain to this power, so that one telling channel outweighs many
# idle ones. Gains under IDLE_GAIN are all much the same.
GAIN_POWER = 6.0
IDLE_GAIN = 0.1
# Tracks with less than this share of the best one's weight are not worth scoring.
LEAST_WEIGHT = 0.01


class Weighed(NamedTuple):
    """The shares of all tracks sum to 1."""

    trial: Trial
    share: float


def weigh(tracks: Sequence[Track], rng: np.random.Generator) -> list[Weighed]:
    trials = []
    with segflow.progress_bar("Linking", len(tracks), unit="channel") as bar:
        for track in tracks:
            trials.append(run_trial(track, link_views(track, rng)))
            bar.update()
    merits = np.array([(trial.gain + IDLE_GAIN) ** GAIN_POWER for trial in trials])
    merits[merits < LEAST_WEIGHT * merits.max(initial=0.0)] = 0.0
    return [
        Weighed(trial, merit / merits.sum()) for trial, merit in zip(trials, merits, strict=True)
    ]


def log_ratios(tracks: Sequence[Weighed], starts: IntArray, ends: IntArray) -> FloatArray:
    """Of segments that each stand alone, by all the tracks together."""
    return sum((share * trial(starts, ends) for trial, share in tracks), np.zeros(len(starts)))
