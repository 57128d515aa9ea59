"""`segflow.train` on labelled recordings, cross-validated by recording.

Usage: python tests/benchmarks/trained_recordings.py FOLDER SET MARGIN [--folds N] [--minutes N]
       ... --model latent-ode:process_noise=false   the paper's model
       ... --rivals auto   only that untrained model, since `gp` is slow on long recordings
       ... --ablation   each choice of terms, weighted on the very recordings that are scored

FOLDER holds one folder per set.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import segflow
from segflow.metrics import covering, pooled_f1, strict_f1
from segflow_supervised.binning import Marked, Spacing
from segflow_supervised.terms.weighted_sum import TERMS, Terms
from segflow_supervised.training.cross_validation import Folds
from segflow_supervised.training.networks import NetVariant
from segflow_supervised.training.weighting import HeldOut, choose_weights

# A change within this many margins of a mark is taken to mean it, though it may be misplaced.
NEAR_MARGINS = 3


def scores(example, found, margin):
    true = example.changepoints
    return strict_f1(true, found, margin), covering(true, found, len(example.times))


def inside_intervals(example, result, margin):
    """For each change found near a mark, whether its 90% interval holds one."""
    true = np.array(example.changepoints)
    pairs = zip(result.changepoints, result.intervals(0.9), strict=True)
    near = (span for row, span in pairs if (np.abs(true - row) <= margin).any())
    return [((low <= true) & (true <= high)).any() for low, high in near]


def main(examples, margin, folds, minutes, kind, rivals):
    found, inside = {}, []
    for fold in range(folds):
        others = [x for number, x in enumerate(examples) if number % folds != fold]
        trained = segflow.train(others, model=kind, minutes=minutes)
        print(f"fold {fold}: {trained.family}\n{trained.report}", flush=True)
        for example in examples[fold::folds]:
            for name in ["trained", *rivals]:
                model = trained if name == "trained" else name
                with warnings.catch_warnings(action="ignore", category=segflow.MisfitWarning):
                    result = segflow.segment(example.values, example.times, model=model)
                found.setdefault(name, []).append((example, result.changepoints))
                if name == "trained":
                    inside += inside_intervals(example, result, NEAR_MARGINS * margin)
    for name, pairs in found.items():
        f1, covered = np.mean([scores(*pair, margin) for pair in pairs], axis=0)
        pooled = pooled_f1([x.changepoints for x, _ in pairs], [own for _, own in pairs], margin)
        print(f"{name:8} F1 {f1:.3f}  pooled {pooled:.3f}  covering {covered:.3f}")
    print(f"90% intervals hold a mark for {np.mean(inside):.0%} of {len(inside)} changes near one")


def ablate(examples, margin):
    spacing = Spacing.of(examples)
    folds = Folds([Marked.of(x, spacing, []) for x in examples], 0, segflow.TrainingRun())
    logits = folds.logits(NetVariant(is_signless=True, has_own_units=False, updates=300))
    cues, held_out = folds.cues(deadline=np.inf), []
    for is_joint in (True, False):
        parts = zip(folds.recordings, folds.likelihoods(is_joint), logits, cues, strict=True)
        held_out.append([HeldOut(x, Terms(y, z[:, 0], folds.durations, w)) for x, y, z, w in parts])
    for terms in (TERMS[:1], TERMS[1:3], TERMS[:3], TERMS[:4], TERMS):
        chosen = [(*choose_weights(x, 0, terms=terms), x) for x in held_out]
        weights, _, best = max(chosen, key=lambda each: each[1])
        found = [[spacing.size * bin_number for bin_number in x.changes(weights)] for x in best]
        means = np.mean(
            [scores(*pair, margin) for pair in zip(examples, found, strict=True)], axis=0
        )
        print("{:52} F1 {:.3f}  covering {:.3f}".format(", ".join(terms), *means))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("set")
    parser.add_argument("margin", type=int)
    parser.add_argument("--folds", type=int, default=3)
    parser.add_argument("--minutes", type=float, default=5.0)
    parser.add_argument("--model", default="latent-ode")
    parser.add_argument("--rivals", nargs="*", default=["auto", "gp"])
    parser.add_argument("--ablation", action="store_true")
    options = parser.parse_args()
    dataset = segflow.create(
        "dataset", {"name": "recordings", "path": options.folder / options.set}
    )
    if options.ablation:
        ablate(dataset.examples("test"), options.margin)
    else:
        settings = (options.folds, options.minutes, options.model, options.rivals)
        main(dataset.examples("test"), options.margin, *settings)
