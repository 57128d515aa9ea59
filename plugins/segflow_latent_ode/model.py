"""The Latent ODE base model."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch

import segflow
from segflow.variational import seeded
from segflow_latent_ode.config import Config
from segflow_latent_ode.net.coefficients import Regressor
from segflow_latent_ode.net.network import Network
from segflow_latent_ode.net.trained import LatentOdeBase, Trained
from segflow_latent_ode.scoring.scorers import ImportanceScorer
from segflow_latent_ode.training.sizing import Options

# Training and process noise bring Pyro and much of SciPy, so each is imported where it is used.
if TYPE_CHECKING:
    from segflow_supervised.fitted import Fitted as Stochastic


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
        process_noise: Whether the state is driven by noise, for rough recordings with marked
            changes. False is the paper's model, which the other options describe. None takes it
            for long recordings, unless another option is set or the pieces have parameters.
        updates: Stop after this many updates, for a result that does not depend on the clock.
    """

    family = "latent-ode"
    accepts_inputs = False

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
        self.options = Options(
            state=state,
            constants=constants,
            width=width,
            encoder_width=encoder_width,
            steps=steps,
            bins=bins,
            solver=solver,
            noise=noise,
            transform=transform,
            subsample=subsample,
            truncate_starts=truncate_starts,
            drop_channels=drop_channels,
            learning_rate=learning_rate,
            updates=updates,
        )
        self.process_noise = process_noise
        if process_noise and self.options != LatentOde().options:
            raise segflow.SegflowError(
                "The other options describe the paper's model. Leave them out, or process_noise."
            )
        self.trained: Trained | None = None
        self.stochastic: Stochastic | None = None

    def scorer(self) -> segflow.SegmentScorer:
        if self.stochastic is not None:
            from segflow_supervised.scores import SupervisedScorer

            return SupervisedScorer(self.stochastic)
        return ImportanceScorer(self._require_training())

    def fit(
        self,
        pieces: Sequence[segflow.Piece],
        validation: Sequence[segflow.Piece],
        run: segflow.TrainingRun,
    ) -> Self:
        from segflow_latent_ode.training.fitting import fit

        if self.process_noise and run.checkpoint is not None and run.checkpoint.exists():
            raise segflow.SegflowError(
                f"The checkpoint {run.checkpoint} is of a model without process noise. Leave "
                "process_noise out to resume it, or delete it to start afresh."
            )
        if self.process_noise:
            raise segflow.SegflowError(
                "process_noise=true needs whole recordings with their changes marked: three or "
                "more in all, in order and inside the rows. Give `segflow.train` a list of such "
                "Examples, or use --segment."
            )
        trained = fit(self.options, self.trained, pieces, validation, run)
        return self._assemble(asdict(self.options), trained)

    def fit_recordings(
        self, recordings: Sequence[segflow.Example], run: segflow.TrainingRun
    ) -> tuple[Self, list[list[int]]] | None:
        from segflow_supervised.training.fitting import are_long, fit

        is_open = self.process_noise is None and self.options == type(self)().options
        if not (self.process_noise or (is_open and self.trained is None and are_long(recordings))):
            return None
        stochastic, held_out = fit(recordings, run)
        return self._with_process_noise(stochastic), held_out

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        if self.stochastic is not None:
            config, weights = self.stochastic.state()
            return {"stochastic": config}, weights
        trained = self._require_training().trained
        assert trained is not None, "checked above"
        modules = {"network": trained.network, "regressor": trained.regressor}
        arrays = {
            f"{prefix}.{name}": tensor.cpu().numpy()
            for prefix, module in modules.items()
            for name, tensor in (module.state_dict() if module else {}).items()
        }
        return {"options": asdict(self.options), "trained": asdict(trained.config)}, arrays

    @classmethod
    def restore(cls, config: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        if "stochastic" in config:
            from segflow_supervised.fitted import Fitted as Stochastic

            return cls._with_process_noise(Stochastic.restore(config["stochastic"], arrays))
        settings = Config.from_json(config["trained"])
        size, names = settings.architecture, settings.parameter_names
        # The same limits as for training, so that a damaged file cannot ask for all memory.
        cls(**{key: value for key, value in asdict(size).items() if key != "channels"})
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

    @classmethod
    def _with_process_noise(cls, stochastic: "Stochastic") -> Self:
        model = cls()
        model.stochastic, model.channels = stochastic, stochastic.channels
        return model

    def _require_training(self) -> Self:
        if self.trained is None:
            raise segflow.SegflowError(
                "The model 'latent-ode' has not been trained. Train it with `segflow train` and "
                "give the resulting file as the model, or use 'auto'."
            )
        return self
