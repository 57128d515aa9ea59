"""The parts of a trained `supervised` model, and their stored form."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

import segflow
from segflow.variational import seeded
from segflow_supervised.binning import Spacing
from segflow_supervised.boundary_net import BoundaryEnsemble, BoundaryNet
from segflow_supervised.durations import Durations
from segflow_supervised.gp_prior import KernelPrior, ProcessPrior
from segflow_supervised.terms.weighted_sum import Weights

# So that a damaged file cannot ask for all memory.
MAX_CHANNELS = 64
# Of the stored configuration. Version 1 has no number, and three terms under other names.
VERSION = 2
FIRST_KEYS = ("evidence", "boundaries", "durations", "price")


@dataclass(frozen=True)
class Fitted:
    """`labels` name the networks' modes, and are empty if those were not worth keeping.

    Attributes:
        fit: The least and the most log likelihood per bin of a held-out recording.
    """

    spacing: Spacing
    process: ProcessPrior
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
            "version": VERSION,
            "spacing": asdict(self.spacing),
            "motion": {"units": self.process.units, "is_joint": self.process.prior.is_joint},
            "marks": {"units": self.ensemble.units, "is_signless": self.ensemble.is_signless},
            "terms": self.weights._asdict(),
            "labels": self.labels,
            "fit": self.fit,
        }
        modules = nn.ModuleDict({"dynamics": self.process.prior, "markers": self.ensemble.nets})
        arrays = {name: x.cpu().numpy() for name, x in modules.state_dict().items()}
        return config, {**arrays, "durations": self.durations.logs}

    @classmethod
    def restore(cls, config: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Fitted":
        if config.get("version", 1) > VERSION:
            raise segflow.SegflowError("A later segflow wrote this model. Upgrade segflow.")
        units = config["motion"]["units"]
        lasts = [x for name, x in arrays.items() if name.endswith(".last.bias")]
        if len(units) > MAX_CHANNELS:
            raise ValueError(f"it has {len(units)} channels")
        with seeded(0):
            prior = KernelPrior(len(units), config["motion"]["is_joint"])
            nets = nn.ModuleList(BoundaryNet(len(units), len(x) - 1) for x in lasts)
        weights = {name: torch.tensor(x) for name, x in arrays.items() if name != "durations"}
        nn.ModuleDict({"dynamics": prior, "markers": nets}).load_state_dict(weights)
        spacing, durations = Spacing(**config["spacing"]), Durations(arrays["durations"])
        process, ensemble = ProcessPrior(prior, units), BoundaryEnsemble(nets, **config["marks"])
        if "version" in config:
            terms = Weights(**config["terms"])
        else:
            evidence, boundaries, duration, penalty = (config["weights"][x] for x in FIRST_KEYS)
            terms = Weights(evidence, boundaries, duration, 0.0, 0.0, 0.0, penalty)
        return cls(spacing, process, ensemble, durations, terms, config["labels"], config["fit"])
