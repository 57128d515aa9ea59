"""The base class of a user's neural base model."""

import copy
import inspect
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import nn

from segflow.common.devices import resolve_device
from segflow.common.errors import SegflowError
from segflow.data.dataset import Piece
from segflow.interfaces.model import TrainableModel, TrainingRun
from segflow.interfaces.scorer import SegmentScorer
from segflow.variational.neural.batches import Scaling
from segflow.variational.neural.calibration import rough_noise, with_cost
from segflow.variational.neural.objective import Elbo, PieceBank
from segflow.variational.neural.scorer import NeuralScorer
from segflow.variational.neural.series import Trained
from segflow.variational.numerics.runtime import seeded, torch_defaults, unchecked
from segflow.variational.training.checkpoint import Checkpoint
from segflow.variational.training.loop import Schedule, optimise

# Of the stored configuration. Weights depend on the batches' layout too, so that is part of it.
VERSION = 1
# Time set aside for calibration: this share of the budget, up to so many seconds.
CALIBRATION_SHARE, CALIBRATION_SECONDS = 0.05, 10.0


class NeuralModel(TrainableModel):
    """A torch module with a Pyro model and guide. segflow scales, batches, trains and scores it.

    A subclass sets `family` and `network`. The module is built as `network(channels, **options)`.
    Its `guide(times, values, seen)` samples Normal latents from a piece's binned rows, and its
    `model(times, values)` samples the same sites and observes the values.

    Args:
        updates: Stop after this many updates, for a result that does not depend on the clock.
        learning_rate: The optimiser's peak rate.
        crop_starts: Whether a piece may start anywhere along its curve. False suits pieces that
            always start in one way, as written letters do.
        options: For `network`. They are stored in the model file, so they must be JSON values.
    """

    network: ClassVar[Callable[..., nn.Module]]
    accepts_inputs = False

    def __init__(
        self,
        updates: int | None = None,
        learning_rate: float = 3e-3,
        crop_starts: bool = True,
        **options: Any,
    ) -> None:
        if not (hasattr(self, "family") and hasattr(self, "network")):
            raise SegflowError(
                f"{type(self).__name__} needs the class attributes `family`, its registered name, "
                "and `network`, the class of its torch module."
            )
        if not learning_rate > 0 or not (updates is None or updates > 0):
            raise SegflowError("updates and learning_rate must be positive. Raise them.")
        try:
            inspect.signature(type(self).network).bind(1, **options)
            json.dumps(options)
        except TypeError as error:
            raise SegflowError(
                f"The network of {self.family!r} is built from the number of channels and options "
                f"that are JSON values, but: {error}."
            ) from error
        self._training = {
            "updates": updates,
            "learning_rate": learning_rate,
            "crop_starts": crop_starts,
        }
        self._options: dict[str, Any] = options
        self._trained: Trained | None = None

    def scorer(self) -> SegmentScorer:
        return self.importance_scorer()

    def importance_scorer(self, is_direct: bool = False, **options: Any) -> SegmentScorer:
        """What `importance`, or `importance-direct`, stands for. Override it for a faster path."""
        return NeuralScorer(self._require_training(), is_direct, **options)

    def fit(self, pieces: Sequence[Piece], validation: Sequence[Piece], run: TrainingRun) -> Self:
        reserve = min(CALIBRATION_SECONDS, CALIBRATION_SHARE * 60 * run.minutes)
        deadline = time.monotonic() + 60 * run.minutes - reserve
        training, held_out = ([x.trajectory for x in own] for own in (pieces, validation))
        updates, rate, crops_starts = self._training.values()
        with torch_defaults(), unchecked():
            if self._trained is not None and self.channels == training[0].channels:
                network, scaling = copy.deepcopy(self._trained.network), self._trained.scaling
            else:
                network, scaling = self._built(training[0].channels, run.seed), Scaling.of(training)
            banks = [PieceBank(x, scaling, bool(crops_starts)) for x in (training, held_out)]
            objective = Elbo(network.to(resolve_device(run.device)), *banks)
            schedule = Schedule(deadline - time.monotonic(), rate, updates)  # type: ignore[arg-type]
            settings = [self.family, self._training, self._options, int(run.seed)]
            fingerprint = Checkpoint.fingerprint_of(settings, training)
            optimise(objective, schedule, run.seed, run.checkpoint, fingerprint)
            noise = rough_noise(network, banks[1])
            trained = Trained(network.cpu(), scaling, noise)
        scorer = NeuralScorer(trained).with_runtime(run.seed, run.device)
        return self._with(with_cost(trained, held_out, scorer.prepare))

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        measured = vars(trained := self._require_training()) | {"scaling": asdict(trained.scaling)}
        arrays = {name: x.numpy() for name, x in measured.pop("network").state_dict().items()}
        return {
            "version": VERSION,
            "options": self._training | self._options,
            "trained": measured,
        }, arrays

    @classmethod
    def restore(cls, config: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        if config["version"] > VERSION:
            raise SegflowError("A later segflow wrote this model. Upgrade segflow to open it.")
        model, measured = cls(**config["options"]), dict(config["trained"])
        scaling = Scaling(**measured.pop("scaling"))
        with torch_defaults():
            network = model._built(len(scaling.centres), 0)
            network.load_state_dict({name: torch.tensor(x) for name, x in arrays.items()})
        return model._with(Trained(network, scaling, **measured))

    def _built(self, channels: int, seed: int) -> nn.Module:
        with seeded(seed):
            network = type(self).network(channels, **self._options)
        is_whole = all(hasattr(network, x) for x in ("model", "guide", "parameters"))
        if not is_whole or not list(network.parameters()):
            raise SegflowError(
                f"The network of {self.family!r} must be a torch module with weights, and with the "
                "methods `model` and `guide`."
            )
        return network

    def _with(self, trained: Trained) -> Self:
        model = copy.copy(self)
        model._trained, model.channels = trained, len(trained.scaling.centres)
        return model

    def _require_training(self) -> Trained:
        if self._trained is None:
            raise SegflowError(
                f"The model {self.family!r} has not been trained. Train it with `segflow train`, "
                "and give the resulting file as the model."
            )
        return self._trained
