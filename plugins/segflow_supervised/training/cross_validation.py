"""K-fold cross-validation, with whole recordings held out."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

import segflow
from segflow import FloatArray
from segflow.variational import resolve_device
from segflow_supervised.binning import Marked
from segflow_supervised.durations import Durations
from segflow_supervised.terms.cues import UNTRAINED, Cues
from segflow_supervised.training import networks
from segflow_supervised.training.networks import Fold, NetVariant
from segflow_supervised.training.saved_networks import SavedNetworks

FOLDS = 3
PRIOR_UPDATES = 150
# With a budget under FULL_SECONDS, every network's updates are cut in proportion, to LEAST_UPDATES.
FULL_SECONDS, LEAST_UPDATES = 45.0, 5


class Folds:
    """Trains on all folds but one, in turn, and gives what that says of each recording left out."""

    def __init__(
        self,
        recordings: list[Marked],
        modes: int,
        run: segflow.TrainingRun,
        updates: int | None = None,
        saved: SavedNetworks | None = None,
    ) -> None:
        self.durations = Durations(np.log(np.concatenate([x.durations for x in recordings])))
        self.recordings = recordings if len(recordings) > 1 else _in_parts(recordings[0])
        self._modes, self._run, self._device = modes, run, resolve_device(run.device)
        self._fixed_updates = updates
        self.whole = Fold(self.recordings, "all", saved or SavedNetworks(), self._device)

    @property
    def effort(self) -> float:
        """The share of the full work that the budget allows."""
        return 1.0 if self._fixed_updates else min(60 * self._run.minutes / FULL_SECONDS, 1.0)

    def updates(self, full: int) -> int:
        return self._fixed_updates or max(int(full * self.effort), LEAST_UPDATES)

    def cues(self, deadline: float) -> list[Cues]:
        """Without the untrained models, unless they get through every recording in time."""
        usual, seed, found = self.durations.usual, self._run.seed, []
        with suppress(segflow.SegflowError):  # a recording may be past their limits
            for recording in self.recordings:
                if self.effort < 1 or time.monotonic() > deadline:
                    break
                found.append(Cues.of(recording.real, usual, ["shifts", *UNTRAINED], seed))
            else:
                return found
        return [Cues.of(x.real, usual, ["shifts"], seed) for x in self.recordings]

    def logits(self, variant: NetVariant) -> list[FloatArray]:
        settings = (variant, self.durations.tolerance, self._modes, [self._run.seed])
        folds = self._held_out(lambda rest: networks.train_ensemble(rest, *settings))
        return [ensemble.logits(x.values, self._device) for ensemble, x in folds]

    def likelihoods(self, is_joint: bool) -> list[FloatArray]:
        seed, updates, device = self._run.seed, self.updates(PRIOR_UPDATES), self._device
        folds = self._held_out(lambda rest: networks.train_process(rest, is_joint, updates, seed))
        return [process.log_likelihoods(x.values, seed, device, x.is_known) for process, x in folds]

    def loss(self, logits: Sequence[FloatArray]) -> float:
        """The cross-entropy of the boundaries."""
        tolerance = self.durations.tolerance
        targets = np.concatenate([networks.boundary_targets(x, tolerance) for x in self.recordings])
        found = np.concatenate([x[:, 0] for x in logits])
        return float(np.mean(np.logaddexp(0.0, found) - targets * found))

    def _held_out(self, train: Callable[[Fold], Any]) -> list[tuple[Any, Marked]]:
        """Each recording, after a model that was trained without it."""
        count = min(FOLDS, len(self.recordings))
        with segflow.progress_bar("Choosing", count, unit="fold") as bar:
            models = []
            for fold in range(count):
                others = [x for k, x in enumerate(self.recordings) if k % count != fold]
                models.append(train(self.whole._replace(recordings=others, name=f"fold{fold}")))
                bar.update()
        return [(models[k % count], x) for k, x in enumerate(self.recordings)]


def _in_parts(recording: Marked) -> list[Marked]:
    """One recording is held out a stretch at a time. They part mid-piece, so no mark is lost."""
    middles = np.r_[0, recording.changes] + recording.durations // 2
    inner = middles[np.arange(1, FOLDS) * len(middles) // FOLDS]
    ends = np.unique(np.r_[0, inner, len(recording.values)])
    return [recording[start:end] for start, end in pairwise(ends)]
