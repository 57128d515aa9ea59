"""The penalty per segment, by grid search on validation pieces joined at random."""

import warnings
from collections.abc import Sequence

import numpy as np

import segflow
from segflow import Piece

# Penalties in nats; the two ends serve only smoothing. 5 is about the log odds against a change.
COSTS = np.array([2.0, 5.0, 8.0, 12.0, 18.0, 27.0, 40.0])
# Error counts from a few joined pairs are noisy, so they are smoothed across neighbouring costs.
SMOOTHING = (0.5, 1.0, 0.5)


class _Prepared(segflow.SegmentScorer):
    """Hands out the same scores again, so that trying another cost recomputes almost nothing."""

    accepts_missing = True

    def __init__(self, scorer: segflow.SegmentScorer) -> None:
        self._scorer, self.min_size = scorer, scorer.min_size
        self.accepts_inputs = scorer.accepts_inputs
        self._scores: segflow.ScoreFunction | None = None

    def prepare(self, trajectory: segflow.Trajectory) -> segflow.ScoreFunction:
        self._scores = self._scores or self._scorer.prepare(trajectory)
        return self._scores


def choose_segment_cost(
    scorer: segflow.SegmentScorer, pieces: Sequence[Piece], count: int, rng: np.random.Generator
) -> float:
    """The cost that, like its neighbours, miscounts the fewest changes."""
    errors = np.zeros(len(COSTS))
    with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
        for _ in range(count):
            chosen = rng.permutation(len(pieces))[:2]
            example = segflow.Example.joined([pieces[number] for number in chosen])
            values = segflow.hide_rows(example, rng, tail=False).visible
            prepared = _Prepared(scorer)
            if (~np.isnan(values).all(axis=1)).sum() < 2 * scorer.min_size:
                continue
            for number, cost in enumerate(COSTS):
                found = segflow.segment(
                    values, example.times, inputs=example.inputs, scorer=prepared, penalty=cost
                )
                errors[number] += abs(len(found.changepoints) - len(example.changepoints))
    smoothed = np.convolve(errors, SMOOTHING, mode="valid")
    return float(COSTS[1 + smoothed.argmin()])
