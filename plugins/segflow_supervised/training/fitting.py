"""Model selection by cross-validation over recordings, then a final fit to them all."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import log_softmax

import segflow
from segflow import FloatArray
from segflow.variational import torch_defaults
from segflow_supervised.binning import Bins, Marked, Spacing, row_labels
from segflow_supervised.fitted import MAX_CHANNELS, Fitted
from segflow_supervised.terms.weighted_sum import Terms, Weights, evidence_per_bin
from segflow_supervised.training.cross_validation import FOLDS, PRIOR_UPDATES, Folds
from segflow_supervised.training.networks import NetVariant, train_ensemble, train_process
from segflow_supervised.training.saved_networks import SavedNetworks
from segflow_supervised.training.weighting import DRAWS, HeldOut, choose_weights

ENSEMBLE = 4
# Model selection tries alternatives only in this share of the time. The rest is for the final fit.
CHOOSING_SHARE = 0.55
# Of that, the most that the untrained models get.
UNTRAINED_SHARE = 0.5
# On the shortest budget, so many draws of the weights still cover their prior roughly.
LEAST_DRAWS = 32
# Updates grow with the count of marks, as a few are soon overfitted. A variant tries LONGER times.
UPDATES_PER_MARK, NET_UPDATES, LONGER = 3, (120, 500), 3
# A variant is adopted if its held-out loss is under this share of the best so far.
CLEARLY_BETTER = 0.98
# At most this many labels are learned: the commonest of those seen twice or more.
MAX_LABELS = 32
# Labels are kept if their held-out skill score, against always giving the commonest, is over this.
LEAST_LABEL_SKILL = 0.2


@torch_defaults()
def fit(
    examples: Sequence[segflow.Example], run: segflow.TrainingRun, fixed_updates: int | None
) -> tuple[Fitted, list[list[int]]]:
    """The model, and what it found in each recording while that was held out."""
    if segflow.Trajectory(examples[0].times, examples[0].values).channels > MAX_CHANNELS:
        raise segflow.SegflowError(
            f"The model 'supervised' takes {MAX_CHANNELS} channels at most. Choose fewer."
        )
    seconds = np.inf if fixed_updates else CHOOSING_SHARE * 60 * run.minutes
    began = time.monotonic()
    deadline = began + seconds
    spacing, labels = Spacing.of(examples), _recurring_labels(examples)
    marked = [Marked.of(x, spacing, labels) for x in examples]
    folds = Folds(marked, len(labels), run, fixed_updates, SavedNetworks.of(examples, run))

    cues = folds.cues(began + UNTRAINED_SHARE * seconds)
    variant, logits = _choose_variant(folds, deadline)
    draws = max(int(folds.effort * DRAWS), LEAST_DRAWS)

    outcomes: list[tuple[float, Weights, bool, list[float], list[HeldOut]]] = []
    for is_joint in (True, False)[: folds.recordings[0].values.shape[1]]:
        if not outcomes or time.monotonic() < deadline:
            likelihoods = folds.likelihoods(is_joint)
            parts = zip(folds.recordings, likelihoods, logits, cues, strict=True)
            held_out = [HeldOut(x, Terms(y, z[:, 0], folds.durations, w)) for x, y, z, w in parts]
            fits = sorted(map(evidence_per_bin, likelihoods))
            weights, agreement = choose_weights(held_out, run.seed, draws)
            outcomes.append((agreement, weights, is_joint, fits, held_out))
    _, weights, is_joint, fits, held_out = max(outcomes, key=lambda outcome: outcome[0])

    seeds = range(run.seed, run.seed + ENSEMBLE)
    updates, tolerance = folds.updates(PRIOR_UPDATES), folds.durations.tolerance
    process = train_process(folds.whole, is_joint, updates, run.seed)
    ensemble = train_ensemble(folds.whole, variant, tolerance, len(labels), seeds)
    kept = labels if labels and _label_skill(folds.recordings, logits) > LEAST_LABEL_SKILL else []
    model = Fitted(spacing, process, ensemble, folds.durations, weights, kept, [fits[0], fits[-1]])
    return model, _in_rows(examples, spacing, held_out, weights)


def _in_rows(
    examples: Sequence[segflow.Example],
    spacing: Spacing,
    held_out: Sequence[HeldOut],
    weights: Weights,
) -> list[list[int]]:
    found = [np.array(one.changes(weights), dtype=np.int64) for one in held_out]
    if len(held_out) > len(examples):
        # A single recording was held out in stretches, which meet mid-piece. Join their changes.
        starts = np.cumsum([0, *(len(one.recording.values) for one in held_out)])
        found = [np.concatenate([x + start for x, start in zip(found, starts, strict=False)])]
    bins = (Bins.of(segflow.Trajectory(x.times, x.values), spacing) for x in examples)
    return [np.unique(each.rows(own)).tolist() for each, own in zip(bins, found, strict=True)]


def _choose_variant(folds: Folds, deadline: float) -> tuple[NetVariant, list[FloatArray]]:
    """The networks' invariances and length of training, and their held-out logits."""
    marks = sum(len(x.changes) for x in folds.recordings)
    updates = folds.updates(int(np.clip(UPDATES_PER_MARK * marks, *NET_UPDATES)))
    variant = NetVariant(is_signless=True, has_own_units=False, updates=updates)
    logits = folds.logits(variant)
    changes: list[dict[str, Any]] = [{"has_own_units": True}, {"updates": LONGER * updates}]
    # With one recording per fold, validation cannot show that signs carry over between recordings.
    changes += [{"is_signless": False}] * (len(folds.recordings) > FOLDS)
    for change in changes:
        if time.monotonic() < deadline:
            tried = folds.logits(variant._replace(**change))
            if folds.loss(tried) < CLEARLY_BETTER * folds.loss(logits):
                variant, logits = variant._replace(**change), tried
    return variant, logits


def _recurring_labels(examples: Sequence[segflow.Example]) -> list[str]:
    counts: Counter[str] = Counter()
    for example in examples:
        if (names := row_labels(example)) is not None:
            counts.update(names[[0, *example.changepoints]].tolist())
    return [name for name, count in counts.most_common(MAX_LABELS) if name and count > 1]


def _label_skill(recordings: Sequence[Marked], logits: Sequence[FloatArray]) -> float:
    true, found = [], []
    for recording, each in zip(recordings, logits, strict=True):
        starts = np.r_[0, recording.changes]
        true.append(recording.modes[starts + recording.durations // 2])
        found.append(np.add.reduceat(log_softmax(each[:, 1:], axis=1), starts).argmax(axis=1))
    known, guessed = np.concatenate(true), np.concatenate(found)
    if not (known >= 0).any():
        return 0.0
    commonest = np.bincount(known[known >= 0]).max() / (known >= 0).sum()
    accuracy = np.mean(guessed[known >= 0] == known[known >= 0])
    return float((accuracy - commonest) / max(1 - commonest, 1e-9))
