"""The Latent ODE base model."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
import torch

import segflow
from segflow.variational import seeded
from segflow_latent_ode.config import Config
from segflow_latent_ode.net.coefficients import Regressor
from segflow_latent_ode.net.network import Network
from segflow_latent_ode.net.trained import LatentOdeBase, Trained
from segflow_latent_ode.scoring.scorers import DirectScorer, ImportanceScorer
from segflow_latent_ode.training.sizing import Options

# Recordings that average this many changes get `supervised`. The paper's have two at most.
LONG_CHANGES = 4


class LatentOde(LatentOdeBase):
    """A Latent ODE to train on your own smooth pieces. None sizes an option from the data.

    Args:
        state: Latent variables that the ODE moves; a multiple of 4.
        constants: Latent variables that stay fixed and select the dynamics.
        width: Hidden units in the vector field.
        encoder_width: Units in the GRU-ODE encoder.
        steps: RK4 steps across a long training piece.
        bins: Stretches of a long training piece that the encoder averages and reads.
        solver: "compiled" (RK4), or torchdiffeq's "rk4", "dopri5" or "adjoint".
        noise: A fixed standard deviation, as in the paper. None learns one per channel.
        transform: Whether a skewed, one-signed channel may be modelled through an asinh.
        subsample: Whether training drops rows at random.
        truncate_starts: Whether training crops starts. None does so if pieces start anywhere.
        drop_channels: Whether training sometimes hides a whole channel.
        learning_rate: The optimiser's peak rate.
        process_noise: True trains the model `supervised` instead, for rough recordings with marked
            changes. False is the paper's model, which the other options describe. None takes
            `supervised` for long recordings, unless another option is set or they have parameters
            or inputs.
        updates: Stop after this many updates, for a result that does not depend on the clock.
    """

    family = "latent-ode"

    def __init__(
        self,
        state: int | None = None,
        constants: int = 6,
        width: int | None = None,
        encoder_width: int = 96,
        steps: int | None = None,
        bins: int | None = None,
        solver: str = "compiled",
        noise: float | None = None,
        transform: bool = True,
        subsample: bool = True,
        truncate_starts: bool | None = None,
        drop_channels: bool = True,
        learning_rate: float = 2e-3,
        updates: int | None = None,
        process_noise: bool | None = None,
    ) -> None:
        sizes = (state, constants, width, encoder_width, steps, bins)
        data_options = (noise, transform, subsample, truncate_starts, drop_channels)
        self.options = Options(*sizes, solver, *data_options, learning_rate, updates)
        self.process_noise, self.needs_recordings = process_noise, bool(process_noise)
        self.accepts_inputs = not process_noise
        if process_noise and self.options != LatentOde().options:
            raise segflow.SegflowError(
                "The other options describe the paper's model. Leave them out, or process_noise."
            )
        self.trained: Trained | None = None

    def scorer(self) -> segflow.SegmentScorer:
        return self.importance_scorer()

    def importance_scorer(self, is_direct: bool = False, **options: Any) -> segflow.SegmentScorer:
        """As a `NeuralModel`'s, with compiled solves, multiple shooting and a noise model."""
        kind = DirectScorer if is_direct else ImportanceScorer
        return kind(self._require_training(), **options)

    def fit(
        self,
        pieces: Sequence[segflow.Piece],
        validation: Sequence[segflow.Piece],
        run: segflow.TrainingRun,
    ) -> Self:
        from segflow_latent_ode.training.fitting import fit  # here, since it imports Pyro

        if self.process_noise:
            return _supervised().fit(pieces, validation, run)
        trained = fit(self.options, self.trained, pieces, validation, run)
        return self._assemble(asdict(self.options), trained)

    def fit_recordings(
        self, recordings: Sequence[segflow.Example], run: segflow.TrainingRun
    ) -> tuple[Self, list[list[int]]] | None:
        is_open = self.process_noise is None and self.options == type(self)().options
        if self.process_noise or (is_open and self.trained is None and _are_long(recordings)):
            return _supervised().fit_recordings(recordings, run)
        return None

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        trained = self._require_training()
        modules = {"network": trained.network, "regressor": trained.regressor}
        arrays = {
            f"{prefix}.{name}": tensor.cpu().numpy()
            for prefix, module in modules.items()
            for name, tensor in (module.state_dict() if module else {}).items()
        }
        return {"options": asdict(self.options), "trained": trained.config.to_json()}, arrays

    @classmethod
    def restore(cls, config: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        if "stochastic" in config:  # files of format 2 and 3 may hold `supervised` under this key
            return _supervised().restore(config["stochastic"], arrays)
        settings = Config.from_json(config["trained"])
        size, names = settings.architecture, settings.parameter_names
        # The same limits as for training, so that a damaged file cannot ask for all memory.
        cls(
            **{
                key: value
                for key, value in asdict(size).items()
                if key not in ("channels", "inputs")
            }
        )
        is_fixed = config["options"]["noise"] is not None
        with seeded(0):
            network = Network(size, settings.plain.sensor if is_fixed else None)
            regressor = Regressor(size.latent, len(names)) if names else None
        for prefix, module in (("network.", network), ("regressor.", regressor)):
            own = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            if module is not None:
                module.float().load_state_dict({k: torch.tensor(v) for k, v in own.items()})
        return cls._assemble(config["options"], Trained(settings, network, regressor))

    @classmethod
    def _assemble(cls, options: dict[str, Any], trained: Trained) -> Self:
        model = cls(**options)
        model.trained, model.channels = trained, trained.config.architecture.channels
        return model

    def _require_training(self) -> Trained:
        if self.trained is None:
            raise segflow.SegflowError(
                "The model 'latent-ode' has not been trained. Train it with `segflow train` and "
                "give the resulting file as the model, or use 'auto'."
            )
        return self.trained


def _supervised() -> Any:
    """By its registered name, since a plugin may not import another."""
    return segflow.create("model", "supervised")


def _are_long(recordings: Sequence[segflow.Example]) -> bool:
    changes = np.mean([len(x.changepoints) for x in recordings])
    return bool(changes >= LONG_CHANGES) and not any(
        x.parameters or x.inputs is not None for x in recordings
    )
