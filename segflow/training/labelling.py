"""First marks for unlabelled series: the changes that an untrained model is sure of."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

from segflow.common.errors import MisfitWarning
from segflow.data.dataset import Example
from segflow.data.trajectory import Trajectory
from segflow.segmenting.pipeline import segment
from segflow.segmenting.result import Segmentation

# The most values in a series that `gp` is asked to label. This many take it some seconds.
MAX_GP_VALUES = 100_000
# A false mark teaches a false kind of change, where a missed one only roughens a piece.
LEAST_CONFIDENCE = 0.9


class Labelled(NamedTuple):
    """`learned` is the model that the default learned from the series, if it did."""

    series: Trajectory
    recording: Example
    learned: Any


def label(series: Trajectory, seed: int) -> Labelled:
    """By `auto`, which tries `hybrid` too, or by `gp` where only `auto` warns."""
    with warnings.catch_warnings(action="ignore", category=MisfitWarning):
        plain = replace(series, schedule=None)
        found = segment(plain, seed=seed)
        learned = found.model
        if found.warnings and series.values.size <= MAX_GP_VALUES:
            other = segment(plain, model="gp", seed=seed)
            found = found if other.warnings else other
    recording = Example(series.times, series.values, confident(found), inputs=series.inputs)
    return Labelled(series, recording, learned)


def confident(found: Segmentation) -> list[int]:
    pairs = zip(found.changepoints, found.confidence, strict=True)
    return [row for row, confidence in pairs if confidence >= LEAST_CONFIDENCE]
