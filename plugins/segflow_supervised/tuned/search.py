"""Coordinate search for the base model, its penalty and `min_change`, with cross-validation."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.ndimage import convolve1d

import segflow
from segflow.metrics import agreement
from segflow_supervised.tuned.scorer import Setting, TunedScorer

# Each base model, and the most values in a recording that it is tried on: `gp` is slow past that.
BASES = {"auto": np.inf, "gp": 20_000}
FACTORS = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
MIN_CHANGES = (2.0, 3.0, 5.0)
FOLDS = 3
# A base model is dropped once it trails by this over √(marks + 1), about a standard error.
HOPELESS = 0.5
# The share of the time for trying penalties. The rest is for `min_change`.
FACTORS_SHARE = 0.7
# More would hardly change three settings, and each one's scores stay in memory.
MAX_RECORDINGS = 200
# Scores from a few recordings are noisy, so a broad maximum is safer than the highest point.
SMOOTHING = (0.25, 0.5, 0.25)
# The least gain in agreement for each departure from the default model as it comes.
HURDLE = 0.002


class _Trials:
    """What each setting finds in each recording, computed when it is first asked for."""

    def __init__(self, recordings: Sequence[segflow.Example], run: segflow.TrainingRun) -> None:
        self._recordings, self._run = recordings, run
        self._scorers: dict[tuple[str, int], TunedScorer] = {}
        self._found: dict[tuple[Setting, int], list[int]] = {}

    def found(self, setting: Setting, number: int) -> list[int]:
        """None are found in a recording that the base model refuses."""
        if (setting, number) not in self._found:
            self._found[setting, number] = []
            with suppress(segflow.SegflowError):
                self._found[setting, number] = self._segment(setting, number)
        return self._found[setting, number]

    def are_known(self, setting: Setting, numbers: Sequence[int]) -> bool:
        return all((setting, x) in self._found for x in numbers)

    def score(self, setting: Setting, numbers: Sequence[int]) -> float:
        chosen = [self._recordings[x] for x in numbers]
        found = [self.found(setting, x) for x in numbers]
        return agreement([x.changepoints for x in chosen], found, [len(x.times) for x in chosen])

    def _segment(self, setting: Setting, number: int) -> list[int]:
        whole = segflow.Trajectory(self._recordings[number].times, self._recordings[number].values)
        rows = np.flatnonzero(~np.isnan(whole.values).all(axis=1))
        seen, key = whole[rows], (setting.base, number)
        if key not in self._scorers:
            own = segflow.load_model(setting.base).scorer().with_runtime(self._run.seed, "cpu")
            self._scorers[key] = TunedScorer(own, setting).for_trajectory(seen)
        return rows[self._scorers[key].changes(seen, setting, seed=self._run.seed)].tolist()


def tune(
    recordings: Sequence[segflow.Example], run: segflow.TrainingRun
) -> tuple[Setting, list[list[int]]]:
    """The best setting, and the changes in the recordings that there was time for, held out."""
    began, seconds, trials = time.monotonic(), 60 * run.minutes, _Trials(recordings, run)
    largest = max(np.size(x.values) for x in recordings)
    bases, tried, marks = [x for x, most in BASES.items() if largest <= most], list[int](), 0
    with segflow.progress_bar("Tuning", len(recordings), unit="recording") as bar:
        for number, recording in enumerate(recordings):
            tried.append(number)
            marks += len(recording.changepoints)
            bases = _promising(trials, bases, tried, marks)
            bar.update()
            if time.monotonic() > began + FACTORS_SHARE * seconds or len(tried) == MAX_RECORDINGS:
                break
    best = _best_setting(trials, bases, tried, began + seconds)
    # A lone recording cannot be held out.
    others = ([x for x in tried if x % FOLDS != fold] or tried for fold in range(FOLDS))
    by_fold = [_best_setting(trials, bases, numbers, began + seconds) for numbers in others]
    held_out = [trials.found(by_fold[x % FOLDS], x) for x in tried]
    return best, held_out


def _promising(
    trials: _Trials, bases: Sequence[str], numbers: Sequence[int], marks: int
) -> list[str]:
    """The first stays in any case, since it is quick and a few marks can mislead."""
    best = [max(trials.score(Setting(base, x), numbers) for x in FACTORS) for base in bases]
    least = max(best) - HOPELESS / np.sqrt(marks + 1)
    return [x for x, score in zip(bases, best, strict=True) if x == bases[0] or score >= least]


def _best_setting(
    trials: _Trials, bases: Sequence[str], numbers: Sequence[int], deadline: float
) -> Setting:
    def merit(setting: Setting) -> float:
        departures = (setting.base != bases[0]) + (setting.factor != 1) + (setting.min_change > 0)
        return trials.score(setting, numbers) - HURDLE * departures

    factors = {}
    for base in bases:
        scores = [trials.score(Setting(base, x), numbers) for x in FACTORS]
        factors[base] = FACTORS[convolve1d(scores, SMOOTHING, mode="nearest").argmax()]
    # A higher penalty and `min_change` both drop changes, so each is also tried without the other.
    settings = [Setting(base, x) for base in bases for x in dict.fromkeys([1.0, factors[base]])]
    merits = {x: merit(x) for x in settings}
    for start, size in product(settings, MIN_CHANGES):
        setting = replace(start, min_change=size)
        if time.monotonic() < deadline or trials.are_known(setting, numbers):
            merits[setting] = merit(setting)
    return max(merits, key=merits.__getitem__)
