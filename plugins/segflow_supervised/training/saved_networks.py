"""The checkpoint of `supervised`: every network that has been trained so far, by name."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import nn

import segflow
from segflow.variational import Checkpoint
from segflow_supervised.binning import row_labels

VERSION = 1


class SavedNetworks:
    """Each network trains in seconds, so a kill loses only the one in hand."""

    def __init__(self, checkpoint: Checkpoint | None = None) -> None:
        self._checkpoint, self._arrays = checkpoint, dict[str, np.ndarray]()
        if checkpoint is not None and checkpoint.path.exists():
            progress, self._arrays = checkpoint.read()
            if progress["version"] > VERSION:
                raise segflow.SegflowError(
                    f"A later segflow wrote the checkpoint {checkpoint.path}. Upgrade segflow, or "
                    "delete the checkpoint to start afresh."
                )

    @classmethod
    def of(cls, examples: Sequence[segflow.Example], run: segflow.TrainingRun) -> "SavedNetworks":
        if run.checkpoint is None:
            return cls()
        marks = [[int(row) for row in x.changepoints] for x in examples]
        labels = [None if x is None else x.tolist() for x in map(row_labels, examples)]
        series = (segflow.Trajectory(x.times, x.values) for x in examples)
        settings = ["supervised", int(run.seed), marks, labels]
        return cls(Checkpoint(run.checkpoint, Checkpoint.fingerprint_of(settings, series)))

    def fill(self, name: str, module: nn.Module, train: Callable[[], None]) -> None:
        """Give `module` its saved weights, or else `train` it and save them.

        `name` must hold every setting of the training that the fingerprint does not.
        """
        keys = {key: f"{name}/{key}" for key in module.state_dict()}
        if all(x in self._arrays for x in keys.values()):
            module.load_state_dict({key: torch.tensor(self._arrays[x]) for key, x in keys.items()})
        else:
            train()
            if self._checkpoint is not None:
                weights = module.state_dict()
                self._arrays |= {x: weights[key].cpu().numpy() for key, x in keys.items()}
                self._checkpoint.write({"version": VERSION}, self._arrays)
        module.requires_grad_(False)
