"""A trained model with process noise, and its stored form."""

import copy
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from segflow import FloatArray
from segflow.variational import scoring_mode, seeded
from segflow_supervised.binning import Spacing
from segflow_supervised.boundary_net import BoundaryNet, net_inputs, sign_choices
from segflow_supervised.gp_prior import CONSTANTS, LAGS, KernelPrior
from segflow_supervised.terms import Durations, Weights

# With half as many, the result on a recording unlike those of training varies widely by the seed.
PRIOR_DRAWS = 256
# The same limit as the smooth model's, so that a damaged file cannot ask for all memory.
MAX_CHANNELS = 64
# Cells filtered at once.
CHUNK = 4096
WEIGHT_KEYS = ("evidence", "boundaries", "durations", "price")


@dataclass(frozen=True)
class BoundaryEnsemble:
    """An ensemble of markers, with the invariances that they were trained under.

    Attributes:
        units: Per channel, the usual move; None if each recording is taken in its own.
        is_signless: Whether a channel means the same when negated.
    """

    nets: nn.ModuleList
    units: list[float] | None
    is_signless: bool

    def logits(self, values: FloatArray, device: torch.device) -> FloatArray:
        """(cells, 1 + modes)."""
        inputs = net_inputs(values, None if self.units is None else np.array(self.units))
        differences, levels = (
            torch.tensor(x.T, dtype=torch.float32, device=device)[None] for x in inputs
        )
        choices = sign_choices(len(differences[0]))[: None if self.is_signless else 1]
        with scoring_mode():
            nets = copy.deepcopy(self.nets).to(device)
            signs = (differences.new_tensor(x)[:, None] for x in choices)
            total = sum(net(x * differences, x * levels)[0] for x in signs for net in nets)
            return torch.as_tensor(total).T.double().cpu().numpy() / len(choices) / len(nets)


@dataclass(frozen=True)
class GaussianProcess:
    """The dynamics, and per channel the usual move that they take as their unit."""

    prior: KernelPrior
    units: list[float]

    def scaled(self, values: FloatArray) -> FloatArray:
        return (values - values.mean(axis=0)) / self.units

    def log_likelihoods(
        self,
        values: FloatArray,
        seed: int,
        device: torch.device,
        is_known: np.ndarray,
    ) -> FloatArray:
        """(cells, groups, particles), where a group is the channels that share their constants."""
        parts = []
        with scoring_mode():
            prior, constants = (
                copy.deepcopy(self.prior).to(device),
                prior_draws(seed).to(device),
            )
            scaled = torch.tensor(self.scaled(values), device=device)
            for first in range(0, len(values), CHUNK):
                lead, end = min(first, LAGS), first + CHUNK
                terms = prior.log_likelihoods(constants, scaled[first - lead : end])[lead:]
                known = np.where(is_known[first:end, :, None], terms.cpu().numpy(), 0.0)
                parts.append(known.sum(axis=1, keepdims=True) if prior.is_joint else known)
        return np.concatenate(parts)


def prior_draws(seed: int) -> torch.Tensor:
    return torch.tensor(np.random.default_rng(seed).normal(size=(PRIOR_DRAWS, CONSTANTS)))


@dataclass(frozen=True)
class Fitted:
    """`labels` name the markers' modes, and are empty if those were not worth keeping.

    Attributes:
        fit: The least and the most log likelihood per cell of a held-out recording.
    """

    spacing: Spacing
    process: GaussianProcess
    ensemble: BoundaryEnsemble
    durations: Durations
    weights: Weights
    labels: list[str]
    fit: list[float]

    @property
    def channels(self) -> int:
        return self.process.prior.channels

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        config = {
            "spacing": asdict(self.spacing),
            "motion": {"units": self.process.units, "is_joint": self.process.prior.is_joint},
            "marks": {"units": self.ensemble.units, "is_signless": self.ensemble.is_signless},
            "weights": dict(zip(WEIGHT_KEYS, self.weights, strict=True)),
            "labels": self.labels,
            "fit": self.fit,
        }
        modules = nn.ModuleDict({"dynamics": self.process.prior, "markers": self.ensemble.nets})
        arrays = {name: x.cpu().numpy() for name, x in modules.state_dict().items()}
        return config, {**arrays, "durations": self.durations.logs}

    @classmethod
    def restore(cls, config: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Fitted":
        units = config["motion"]["units"]
        lasts = [x for name, x in arrays.items() if name.endswith(".last.bias")]
        if len(units) > MAX_CHANNELS:
            raise ValueError(f"it has {len(units)} channels")
        with seeded(0):
            prior = KernelPrior(len(units), config["motion"]["is_joint"])
            nets = nn.ModuleList(BoundaryNet(len(units), len(x) - 1) for x in lasts)
        weights = {name: torch.tensor(x) for name, x in arrays.items() if name != "durations"}
        nn.ModuleDict({"dynamics": prior, "markers": nets}).load_state_dict(weights)
        return cls(
            Spacing(**config["spacing"]),
            GaussianProcess(prior, units),
            BoundaryEnsemble(nets, **config["marks"]),
            Durations(arrays["durations"]),
            Weights(*(config["weights"][key] for key in WEIGHT_KEYS)),
            config["labels"],
            config["fit"],
        )
