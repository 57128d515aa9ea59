"""Checks of the abilities that steer a search. Each is asked only what a real search could ask."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from segflow.common.arrays import IntArray
from segflow.common.errors import NoSegmentationError
from segflow.conformance.failure import CheckFailed, CheckSkipped, require
from segflow.discovery.factory import create
from segflow.search.checked_scores import EVERY_ROW, Candidates, CheckedScores
from segflow.search.coarse_to_fine import find_boundaries, run_searcher
from segflow.search.dependent import made_additive

# Makes fresh scores of a sample series, long enough that a scorer which can screen does so.
Prepare = Callable[[], CheckedScores]
_pelt = partial(create, "searcher", "pelt")


def last_ends(prepare: Prepare) -> None:
    scores = prepare()
    starts = np.arange(scores.size)
    if (ends := _repeated("last_ends", scores, starts)) is None:
        raise CheckSkipped("it sets none, so a segment may have any length.")
    require(np.shape(ends) in ((), (1,), starts.shape), "Make last_ends() give one row per start.")
    try:
        run_searcher(_pelt(), scores.problem(EVERY_ROW, lambda x, _: np.zeros(len(x))))
    except NoSegmentationError:
        raise CheckFailed("No split keeps within last_ends(). Give rows, not lengths.") from None


def as_additive(prepare: Prepare) -> None:
    scores = prepare()
    if (first := made_additive(scores, _pelt(), _pelt)).unchecked is scores.unchecked:
        raise CheckSkipped("its segments are independent.")
    both = (first, _additive(prepare))
    one, other = (find_boundaries(x, _pelt(), _pelt).boundaries.tolist() for x in both)
    require(one == other, "A repeat of as_additive() gave another split. Keep it pure.")


def screen(prepare: Prepare) -> None:
    first, again = ([x.tolist() for _, x in _screened_splits(prepare)] for _ in range(2))
    require(first == again, "A repeat of screen() gave another split. Keep it pure.")


def suggest(prepare: Prepare) -> None:
    for scores, split in _screened_splits(prepare):
        rows = _repeated("suggest", scores, split, scores.min_size)
        require(_within(rows, 0, scores.size), f"Make suggest() give rows from 0 to {scores.size}.")


def forced_cuts(prepare: Prepare) -> None:
    for scores, split in _screened_splits(prepare):
        rows = _repeated("forced_cuts", scores, split, scores.min_size)
        require(
            np.ndim(rows) == 1 and np.isin(rows, split[1:-1]).all(),
            "Make forced_cuts() give some of the boundaries that it gets, but not 0 or the end.",
        )


def cut_profiles(prepare: Prepare) -> None:
    for scores, split in _screened_splits(prepare):
        if (profiles := _repeated("cut_profiles", scores, split, scores.min_size)) is None:
            raise CheckSkipped("it offers none, so segflow scores the rows near each change.")
        require(len(profiles) == len(split) - 2, "Make cut_profiles() give one per change.")
        for (rows, totals), start, end in zip(profiles, split, split[2:], strict=False):
            require(
                len(rows) == len(totals) > 0 and _within(rows, start, end) and all(totals < np.inf),
                "Give rows between a change's two neighbours, each with a finite total or -inf.",
            )


CHECKS = (last_ends, as_additive, screen, suggest, forced_cuts, cut_profiles)


def _screened_splits(prepare: Prepare) -> Iterator[tuple[CheckedScores, IntArray]]:
    """Refinement's first split: under the scorer's own penalty, and with none, for more cuts."""
    scores = _additive(prepare)
    if (screening := scores.unchecked.screen()) is None:
        raise CheckSkipped("it does not screen, so segflow searches every row.")
    rows = screening.boundaries
    require(_within(rows, 0, scores.size), f"Make screen() give rows from 0 to {scores.size}.")
    for penalty in (scores.penalty, 0.0):
        scores.penalty = penalty
        try:
            coarse = run_searcher(_pelt(), scores.problem(Candidates(rows), screening.score))
            split = run_searcher(_pelt(), scores.problem(Candidates(coarse)))
        except NoSegmentationError:
            raise CheckSkipped("its screened boundaries allow no split of the sample.") from None
        yield scores, split


def _repeated(method: str, scores: CheckedScores, rows: IntArray, *others: int) -> Any:
    first, again = (getattr(scores.unchecked, method)(rows.copy(), *others) for _ in range(2))
    try:
        np.testing.assert_equal(first, again)
    except AssertionError:
        raise CheckFailed(f"A repeat of {method}() gave another answer. Keep it pure.") from None
    return first


def _within(rows: Any, low: int, high: int) -> bool:
    return np.ndim(rows) == 1 and bool(np.isin(rows, np.arange(low, high + 1)).all())


def _additive(prepare: Prepare) -> CheckedScores:
    return made_additive(prepare(), _pelt(), _pelt)
