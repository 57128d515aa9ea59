"""The paper's unsegmented Latent ODEs: one initial state for a whole hybrid trajectory."""

import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import segflow
from segflow import Example, FloatArray
from segflow.variational import resolve_device
from segflow_latent_ode.model import LatentOde

# One latent vector must describe up to three pieces, so it is larger, as in the paper.
STATE, CONSTANTS = 8, 8
# Noise added to the indicator channel, whose learned variance would shrink until it drove training.
INDICATOR_NOISE = 0.3


class Whole(segflow.TrainableBaseline):
    """A Latent ODE trained on, and applied to, whole hybrid trajectories."""

    def __init__(self, device: str = "auto") -> None:
        resolve_device(device)  # so that a mistake shows before any work
        self.device = device

    def fit(
        self, examples: Sequence[Example], validation: Sequence[Example], run: segflow.TrainingRun
    ) -> dict[str, np.ndarray]:
        pieces, held_out = (
            [segflow.Piece(self._inputs(x.times, x.values, x.changepoints)) for x in split]
            for split in (examples, validation)
        )
        model = LatentOde(
            state=STATE, constants=CONSTANTS, drop_channels=False, truncate_starts=False
        )
        run = run if self.device == "auto" else replace(run, device=self.device)
        config, arrays = model.fit(pieces, held_out, run).state()
        return arrays | {"config": np.frombuffer(json.dumps(config).encode(), dtype=np.uint8)}

    def load(self, arrays: dict[str, np.ndarray]) -> None:
        self._model = LatentOde.restore(json.loads(arrays["config"].tobytes()), arrays)

    def run(self, times: FloatArray, values: FloatArray, hint: segflow.Hint) -> segflow.Prediction:
        trajectory = self._inputs(times, values, hint.changepoints or ())
        scores = self._model.scorer().with_runtime(hint.seed, self.device).prepare(trajectory)
        assert isinstance(scores, segflow.Scores), "the Latent ODE's scores have a reconstruction"
        (fit,) = scores.fits(np.array([0]), np.array([len(trajectory)])) or ()
        return segflow.Prediction(values=fit.predict(times)[:, : values.shape[1]])

    def _inputs(
        self, times: FloatArray, values: FloatArray, changepoints: Sequence[int]
    ) -> segflow.Trajectory:
        values = np.reshape(values, (len(times), -1))
        observed = np.flatnonzero(~np.isnan(values).all(axis=1))
        # A channel that is never measured has nothing to learn, and is predicted as zero.
        values = np.where(np.isnan(values).all(axis=0), 0.0, values)
        if self.knows_changes == "rows":
            flips = np.searchsorted(changepoints, np.arange(len(times)), side="right") % 2
            jitter = np.random.default_rng(len(times)).normal(0, INDICATOR_NOISE, len(times))
            values = np.column_stack([values, flips + jitter])
        return segflow.Trajectory(times, values)[observed]


class Indicator(Whole):
    """The same with an extra binary channel that flips at every true changepoint."""

    knows_changes = "rows"
