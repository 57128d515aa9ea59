"""The `recurrence` model and its scorer."""

import numpy as np

import segflow
from segflow_recurrence.pilot.search import PRUNING
from segflow_recurrence.pilot.segmentation import PENALTY
from segflow_recurrence.preprocessing.channels import resample_channels
from segflow_recurrence.scores import INVERSE_TEMPERATURE, RecurrenceScores

# A memory cap: the kNN graphs take about 100 bytes a value.
MAX_VALUES = 20_000_000


class Recurrence(segflow.BaseModel):
    """Regimes that last many cycles, found by where windows find their own kind. No training."""

    def scorer(self) -> segflow.SegmentScorer:
        return RecurrenceScorer()


class RecurrenceScorer(segflow.SegmentScorer):
    accepts_missing = True
    is_tempered = True
    # Four of the narrowest windows.
    min_size = 32
    pruning = INVERSE_TEMPERATURE * PRUNING

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed

    def with_runtime(self, seed: int, device: str) -> "RecurrenceScorer":
        return RecurrenceScorer(seed)

    def default_penalty(self, trajectory: segflow.Trajectory) -> float:
        return INVERSE_TEMPERATURE * PENALTY

    def prepare(self, trajectory: segflow.Trajectory) -> segflow.Scores:
        if trajectory.values.size > MAX_VALUES:
            raise segflow.SegflowError(
                f"{trajectory.values.size:,} values (rows times channels) are past the limit of "
                f"{MAX_VALUES:,} for the model 'recurrence'. Thin or split the series."
            )
        channels = resample_channels(trajectory, np.random.default_rng([self._seed, 0]))
        return RecurrenceScores(trajectory, channels, self._seed)
