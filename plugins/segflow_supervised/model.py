"""The `supervised` base model: a semi-Markov segmentation fitted to marked recordings."""

import numbers
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

import segflow
from segflow_supervised.fitted import Fitted
from segflow_supervised.scores import SupervisedScorer


class Supervised(segflow.TrainableModel):
    """A Gaussian process, a boundary classifier and a duration prior, learned from marked changes.

    The kernel has a learned prior, and a segment's evidence is an average over draws from it.

    Args:
        updates: Train each network for this many updates and try every alternative, whatever the
            budget, for a result that does not depend on the clock.
    """

    family = "supervised"
    accepts_inputs = False
    needs_recordings = True
    fitted: Fitted | None = None

    def __init__(self, updates: int | None = None) -> None:
        if updates is not None and not (isinstance(updates, numbers.Integral) and updates > 0):
            raise segflow.SegflowError(f"updates is {updates!r}. Give a whole number, 1 or more.")
        self._updates = updates

    def scorer(self) -> segflow.SegmentScorer:
        return SupervisedScorer(self._require_training())

    def fit(
        self,
        pieces: Sequence[segflow.Piece],
        validation: Sequence[segflow.Piece],
        run: segflow.TrainingRun,
    ) -> Self:
        if run.checkpoint is not None and run.checkpoint.exists():
            raise segflow.SegflowError(
                f"The checkpoint {run.checkpoint} is of a model without process noise, not of "
                "'supervised'. Name that model to resume it, or delete it to start afresh."
            )
        raise segflow.SegflowError(
            "The model 'supervised' (process_noise=true) needs whole recordings with their changes "
            "marked: three or more in all, in order and inside the rows. Give `segflow.train` a "
            "list of such Examples, or use --segment."
        )

    def fit_recordings(
        self, recordings: Sequence[segflow.Example], run: segflow.TrainingRun
    ) -> tuple[Self, list[list[int]]]:
        from segflow_supervised.training.fitting import fit  # here, since scoring needs none of it

        fitted, held_out = fit(recordings, run, self._updates)
        return self._of(fitted), held_out

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return self._require_training().state()

    @classmethod
    def restore(cls, config: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        return cls._of(Fitted.restore(config, arrays))

    @classmethod
    def _of(cls, fitted: Fitted) -> Self:
        model = cls()
        model.fitted, model.channels = fitted, fitted.channels
        return model

    def _require_training(self) -> Fitted:
        if self.fitted is None:
            raise segflow.SegflowError(
                "The model 'supervised' has not been trained. Train it with `segflow train` and "
                "give the resulting file as the model, or use 'auto'."
            )
        return self.fitted
