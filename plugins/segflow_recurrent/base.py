"""What the neural baselines share: units, batches, training by squared error, and storage."""

import time
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

import segflow
from segflow import Example, FloatArray, variational
from segflow.variational import Objective, Schedule

# One hidden width for every baseline, so that they differ only in their structure.
WIDTH = 64
# The number of examples from which the scales of values and times are estimated.
UNIT_EXAMPLES = 500
# Without `crops`, training first uses this share of `rows`, since long solves are hard to learn.
# The share then grows by SHARE_GROWTH times the fraction of training done, up to 1.
FIRST_SHARE = 0.1
SHARE_GROWTH = 2


@dataclass(frozen=True)
class Batch:
    """Times (B, R) in mean gaps from 0, and standardised values (B, R, C).

    `known` marks the values that exist, and `given` those that the network may read.
    """

    times: Tensor
    values: Tensor
    known: Tensor
    given: Tensor


class NeuralBaseline(segflow.TrainableBaseline):
    """A subclass supplies a network from a `Batch` to predictions (B, R, C)."""

    batch_size = 64
    # Training reads this many rows from a random place, or from the start if `crops` is False.
    rows = 128
    crops = True

    def __init__(self, device: str = "auto") -> None:
        variational.resolve_device(device)  # so that a mistake shows before any work
        self.device = device

    @abstractmethod
    def build(self, channels: int) -> nn.Module: ...

    @variational.torch_defaults()
    def fit(
        self, examples: Sequence[Example], validation: Sequence[Example], run: segflow.TrainingRun
    ) -> dict[str, np.ndarray]:
        deadline = time.monotonic() + 60 * run.minutes
        sample = examples[:UNIT_EXAMPLES]
        tables = [np.reshape(x.values, (len(x.times), -1)) for x in sample]
        values = np.ma.masked_invalid(np.concatenate(tables))
        gap = np.mean([np.ptp(x.times) / len(x.times) for x in sample])
        spread = values.std(axis=0).filled(0.0)
        units = np.stack([values.mean(axis=0).filled(0.0), np.where(spread > 0, spread, 1.0)])
        device = run.device if self.device == "auto" else self.device
        self._set_up(units, float(gap), run.seed, variational.resolve_device(device))
        schedule = Schedule(deadline - time.monotonic())
        variational.optimise(_SquaredError(self, examples, validation), schedule, run.seed)
        weights = {name: tensor.cpu().numpy() for name, tensor in self.network.state_dict().items()}
        return weights | {"units": units, "gap": np.array(gap)}

    @variational.torch_defaults()
    def load(self, arrays: dict[str, np.ndarray]) -> None:
        self._set_up(
            arrays["units"], arrays["gap"].item(), 0, variational.resolve_device(self.device)
        )
        names = self.network.state_dict()
        self.network.load_state_dict({name: torch.tensor(arrays[name]) for name in names})
        self.network.eval()

    @variational.torch_defaults()
    def run(self, times: FloatArray, values: FloatArray, hint: segflow.Hint) -> segflow.Prediction:
        with variational.scoring_mode():
            predicted = self.network(self.batch([times], [values], [values]))[0]
        return segflow.Prediction(values=self.unscale(predicted))

    def unscale(self, predicted: Tensor) -> FloatArray:
        return predicted.double().cpu().numpy() * self._units[1] + self._units[0]

    def batch(
        self,
        times: Sequence[FloatArray],
        values: Sequence[FloatArray],
        visible: Sequence[FloatArray],
    ) -> Batch:
        length, (centre, spread) = max(map(len, times)), self._units

        def padded(tables: Sequence[FloatArray]) -> FloatArray:
            pads = [((0, length - len(table)), (0, 0)) for table in tables]
            pairs = zip(tables, pads, strict=True)
            return np.stack([np.pad(x, pad, constant_values=np.nan) for x, pad in pairs])

        elapsed = np.stack([np.pad(x - x[0], (0, length - len(x)), "edge") for x in times])
        clock = elapsed / self._gap
        scaled = (padded(values) - centre) / spread
        numbers = (torch.tensor(x, dtype=torch.float32) for x in (clock, np.nan_to_num(scaled)))
        masks = (torch.tensor(~np.isnan(x)) for x in (scaled, padded(visible)))
        return Batch(*(tensor.to(self._device) for tensor in (*numbers, *masks)))

    def _set_up(self, units: FloatArray, gap: float, seed: int, device: torch.device) -> None:
        self._units, self._gap, self._device = units, gap, device
        with variational.seeded(seed):
            self.network = self.build(units.shape[1]).to(device)


class _SquaredError(Objective):
    """Over all rows, with rows hidden from the network as they are in the benchmark."""

    def __init__(
        self, baseline: NeuralBaseline, examples: Sequence[Example], validation: Sequence[Example]
    ) -> None:
        self.network, self._baseline, self._examples = baseline.network, baseline, examples
        self._validation = self._draw(validation, np.random.default_rng(0), baseline.rows)

    def loss(self, rng: np.random.Generator, progress: float) -> Tensor:
        share = 1.0 if self._baseline.crops else min(1.0, FIRST_SHARE + SHARE_GROWTH * progress)
        self.network.train()
        return self._error(self._draw(self._examples, rng, int(share * self._baseline.rows)))

    def validation_loss(self) -> float:
        self.network.eval()
        return float(self._error(self._validation))

    def _draw(self, examples: Sequence[Example], rng: np.random.Generator, rows: int) -> Batch:
        stretches = []
        for number in rng.integers(len(examples), size=self._baseline.batch_size):
            whole = segflow.Trajectory(examples[number].times, examples[number].values)
            first = rng.integers(max(len(whole) - rows, 0) + 1) if self._baseline.crops else 0
            stretches.append(whole[first : first + rows])
        visible = [segflow.hide_rows(Example(x.times, x.values), rng).visible for x in stretches]
        times, values = [x.times for x in stretches], [x.values for x in stretches]
        return self._baseline.batch(times, values, visible)

    def _error(self, batch: Batch) -> Tensor:
        return (self.network(batch) - batch.values)[batch.known].square().mean()


def two_layers(inputs: int, width: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, outputs))
