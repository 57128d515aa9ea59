"""The scorer of the `supervised` model, with its modes and its diagnostics."""

import copy
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import log_softmax

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow.numerics import median_gap
from segflow.variational import resolve_device
from segflow_supervised.binning import Bins
from segflow_supervised.fitted import Fitted
from segflow_supervised.gp_prior import PRIOR_DRAWS, prior_draws
from segflow_supervised.predictive import SmoothedFit
from segflow_supervised.terms.cues import Cues
from segflow_supervised.terms.weighted_sum import Terms, evidence_per_bin, integrated

# Each bin keeps a running total for every draw, and for every channel unless they are joint.
MAX_TOTALS = 100_000_000
# Warn past this share of a channel's bins in gaps, where the boundary classifier mostly guesses.
GAP_SHARE = 0.2
# A change within this many bins of a gap may be only the gap's own edge.
NEAR_GAP = 3
# Warn if rows are over this many bins apart, hiding the dynamics. Training thins only by half.
SPARSEST = 2.5
# Warn if the evidence, in nats per bin and channel, is this far outside the held-out recordings'
# range. Too high a value means that the series varies far less, as in a larger unit.
MISFIT_NATS = 0.75
# A series under this share of the shortest training piece may have its times in another unit.
LEAST_PIECES = 0.25
# PELT's pruning margin. Splitting a segment loses at most its priors' terms, well under this.
PRUNING = 60.0

WORDS = {
    "evidence": "a Gaussian process's evidence",
    "boundaries": "a boundary classifier",
    "durations": "a prior on durations",
    "shifts": "shifts of the level",
    "gp": "the evidence of 'gp'",
    "auto": "the changes of 'auto'",
}

SPARSE = (
    "the rows are {:.3g} times as far apart as in training, too far for the model to see its "
    "dynamics. Check that the times are in the same unit, or train on data at this rate."
)
BRIEF = (
    "the whole series is far shorter than a piece in training. Check that the times are in the "
    "same unit."
)
UNLIKE = (
    "the series moves unlike any recording in training. Check its units and the order of its "
    "channels, train on data like it, or use the model 'auto'."
)
AT_GAP = "the segment starts at a gap, which the model may have taken for a change. Check it."
ABSENT = "much of a channel is missing. Expect missed changes, and false ones where gaps end."


class SupervisedScorer(segflow.SegmentScorer):
    accepts_missing = True
    is_tempered = True
    min_size = 1

    def __init__(self, trained: Fitted) -> None:
        self._trained, self._seed, self._device = trained, 0, "auto"
        self.pruning = PRUNING
        if trained.weights.gp:
            self.pruning += trained.weights.gp * segflow.load_model("gp").scorer().pruning

    def with_runtime(self, seed: int, device: str) -> "SupervisedScorer":
        scorer = copy.copy(self)
        scorer._seed, scorer._device = seed, device
        return scorer

    def default_penalty(self, trajectory: Trajectory) -> float:
        return self._trained.weights.penalty

    def prepare(self, trajectory: Trajectory) -> segflow.Scores:
        return _Scores(self._trained, trajectory, self._seed, self._device)


class _Scores(segflow.Scores):
    def __init__(self, trained: Fitted, trajectory: Trajectory, seed: int, device: str) -> None:
        self._trained, self._trajectory, self._seed = trained, trajectory, seed
        self._bins = bins = Bins.of(trajectory, trained.spacing)
        groups = 1 if trained.process.prior.is_joint else trained.channels
        most = MAX_TOTALS // PRIOR_DRAWS // groups
        if len(bins) > most:
            raise segflow.SegflowError(
                f"The series spans {len(bins):,} of the model's bins, past the limit of "
                f"{most:,}. Check that its times are in the unit of training, or split it."
            )
        where = resolve_device(device)
        likelihoods = trained.process.log_likelihoods(bins.values, seed, where, bins.is_known)
        self._logits = trained.ensemble.logits(bins.values, where)
        real = np.where(bins.is_known, bins.values, np.nan)
        cues = Cues.of(real, trained.durations.usual, trained.weights.used, seed)
        self._terms = Terms(likelihoods, self._logits[:, 0], trained.durations, cues)
        self._fit = evidence_per_bin(likelihoods)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        firsts, lasts = self._bins.edges[starts], self._bins.edges[ends]
        scores, some = np.full(len(starts), -np.inf), lasts > firsts
        scores[some] = self._terms.total(self._trained.weights, firsts[some], lasts[some])
        return scores

    def screen(self) -> segflow.Screening:
        return segflow.Screening(self._bins.rows(self._terms.candidates()[:-1]), self, 0.0)

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        """The weights were tuned among the candidates, so boundaries stay there."""
        return boundaries[:0]

    def fits(self, starts: IntArray, ends: IntArray) -> Sequence[segflow.SegmentFit]:
        bins, trajectory, constants = self._bins, self._trajectory, prior_draws(self._seed)
        at_rows = [np.interp(bins.places, np.arange(len(bins)), x) for x in bins.values.T]
        residuals = np.ma.masked_invalid(trajectory.values - np.transpose(at_rows))
        within = residuals.var(axis=0).filled(np.nan)
        firsts, lasts, warnings = bins.edges[starts], bins.edges[ends], self._diagnostics()
        best = self._terms.by_draw(firsts, lasts).argmax(axis=-1)
        best = np.broadcast_to(best, (len(starts), len(within)))
        at_gap = maximum_filter1d(~bins.is_known.all(axis=1), 2 * NEAR_GAP + 1)
        fits = []
        for first, last, own in zip(firsts, lasts, best, strict=True):
            reasons = warnings or [AT_GAP] * bool(first and at_gap[first])
            span, drawn = slice(first, last), constants[own.tolist()]
            fits.append(SmoothedFit(self._trained.process, bins, span, drawn, within, reasons))
        return fits

    def modes(self, starts: IntArray, ends: IntArray) -> Sequence[int]:
        if self._trained.labels:
            return self._label_numbers(starts).tolist()
        # Each segment joins the mode that it gains most by sharing its constants with, if any.
        totals, modes = list[FloatArray](), []
        for own in self._terms.by_draw(self._bins.edges[starts], self._bins.edges[ends]):
            gains = [integrated(x + own) - integrated(x) - integrated(own) for x in totals]
            modes.append(int(np.append(gains, 0.0).argmax()))
            if modes[-1] == len(totals):
                totals.append(np.zeros_like(own))
            totals[modes[-1]] += own
        return modes

    def explain(self, starts: IntArray, ends: IntArray) -> segflow.Explanation:
        trained = self._trained
        used = [WORDS[name] for name in trained.weights.used]
        labels = [trained.labels[x] for x in self._label_numbers(starts)] if trained.labels else []
        description = f"A model learned from marked recordings, which weighs {', '.join(used)}."
        changes = [f"{a} to {b}" for a, b in pairwise(labels)]
        return segflow.Explanation(description, changes, labels=labels)

    def _label_numbers(self, starts: IntArray) -> IntArray:
        terms = log_softmax(self._logits[:, 1:], axis=1)
        return np.add.reduceat(terms, self._bins.edges[starts]).argmax(axis=1)

    def _diagnostics(self) -> list[str]:
        trained, bins = self._trained, self._bins
        ratio = median_gap(self._trajectory.times) / bins.step
        if ratio > SPARSEST:
            return [SPARSE.format(ratio * trained.spacing.size)]
        if len(bins) < LEAST_PIECES * np.exp(trained.durations.logs.min()):
            return [BRIEF]
        if (~bins.is_known).mean(axis=0).max() > GAP_SHARE:
            return [ABSENT]
        lowest, highest = trained.fit
        slack = MISFIT_NATS * trained.channels
        return [UNLIKE] * (not lowest - slack <= self._fit <= highest + slack)
