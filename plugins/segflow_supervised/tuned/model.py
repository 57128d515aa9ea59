"""The `tuned` base model and its stored form."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np

import segflow
from segflow_supervised.tuned.scorer import Setting, TunedScorer
from segflow_supervised.tuned.search import BASES, tune


class Tuned(segflow.TrainableModel):
    """`auto` or `gp`, with the penalty and `min_change` that best find the marked changes."""

    family = "tuned"
    accepts_inputs = False
    needs_recordings = True
    _setting: Setting | None = None

    def scorer(self) -> segflow.SegmentScorer:
        setting = self._require_training()
        return TunedScorer(segflow.load_model(setting.base).scorer(), setting)

    def fit(
        self,
        pieces: Sequence[segflow.Piece],
        validation: Sequence[segflow.Piece],
        run: segflow.TrainingRun,
    ) -> Self:
        raise segflow.SegflowError(
            "The model 'tuned' needs whole recordings with their changes marked: three or more in "
            "all, in order and inside the rows. Give `segflow.train` a list of such Examples, or "
            "use --segment."
        )

    def fit_recordings(
        self, recordings: Sequence[segflow.Example], run: segflow.TrainingRun
    ) -> tuple[Self, list[list[int]]]:
        model = type(self)()
        model._setting, held_out = tune(recordings, run)
        return model, held_out

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return asdict(self._require_training()), {}

    @classmethod
    def restore(cls, config: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        model = cls()
        model._setting = setting = Setting(**config)
        # Any other name could be that of a script, which opening a model must never run.
        if setting.base not in BASES:
            raise ValueError(f"its base model is {setting.base!r}")
        if not (0 <= setting.factor < np.inf and 0 <= setting.min_change < np.inf):
            raise ValueError("a number is negative or not finite")
        return model

    def _require_training(self) -> Setting:
        if self._setting is None:
            raise segflow.SegflowError(
                "The model 'tuned' has not been trained. Train it with `segflow train` and give "
                "the resulting file as the model, or use 'auto'."
            )
        return self._setting
