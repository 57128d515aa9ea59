"""Checks of a searcher, on problems made of scores alone."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np

from segflow.common.errors import SegflowError
from segflow.conformance.failure import CheckFailed, Checks, CheckSkipped, require
from segflow.interfaces.searcher import Searcher, SearchProblem
from segflow.search.coarse_to_fine import run_searcher


def checks(searcher: Searcher) -> Checks:
    yield "valid changepoints", partial(_valid, searcher)
    yield "determinism", partial(_deterministic, searcher)
    yield "inputs left unchanged", partial(_leaves_inputs, searcher)
    yield "finds an obvious change", partial(_obvious, searcher)
    yield "keeps to the boundaries", partial(_keeps_to_boundaries, searcher)
    yield "exactness", partial(_exact, searcher)


def _steps(seed: int, min_size: int = 3, boundaries: Sequence[int] | None = None) -> SearchProblem:
    """Changes of mean at rows 60 and 120 of 180."""
    values = np.repeat([0.0, 6.0, 1.0], 60) + np.random.default_rng(seed).normal(size=180)
    sums = np.append(0.0, values.cumsum())
    return SearchProblem(
        lambda starts, ends: (sums[ends] - sums[starts]) ** 2 / (ends - starts) / 2,
        len(values),
        penalty=10.0,
        min_size=min_size,
        boundaries=boundaries,
    )


def _valid(searcher: Searcher) -> None:
    for seed, min_size in enumerate((1, 3, 17)):
        problem = _steps(seed, min_size)
        # With no penalty a search wants short segments, so min_size matters.
        problem.penalty = 0.0
        run_searcher(searcher, problem)


def _deterministic(searcher: Searcher) -> None:
    first, _, *repeats = (list(searcher.search(_steps(seed))) for seed in (0, 1, 0, 0, 0))
    require(
        all(repeat == first for repeat in repeats),
        "A repeat gave other changepoints. Seed any random choice, and keep no state.",
    )


def _leaves_inputs(searcher: Searcher) -> None:
    problem, untouched = _steps(0), _steps(0)
    searcher.search(problem)
    for name in ("size", "penalty", "min_size", "boundaries", "last_ends"):
        is_same = np.array_equal(getattr(problem, name), getattr(untouched, name))
        require(is_same, f"It changed problem.{name}. Work on a copy.")


def _obvious(searcher: Searcher) -> None:
    found = np.array([-np.inf, *searcher.search(_steps(0))])
    require(
        np.abs(found[:, None] - [60, 120]).min(axis=0).min() <= 5,
        f"It returned {found[1:].tolist()} for large steps at rows 60 and 120. Maximise the sum of "
        "scores, which are higher when better, less problem.penalty per change.",
    )


def _keeps_to_boundaries(searcher: Searcher) -> None:
    allowed = [*range(0, 180, 7), 180]
    try:
        found = searcher.search(_steps(0, boundaries=allowed))
    except SegflowError as refusal:
        raise CheckSkipped(f"it refuses scorers that screen: {refusal}") from refusal
    require(
        set(found) <= set(allowed),
        f"It returned {list(found)}, but only multiples of 7 were allowed. Choose among "
        "problem.boundaries; every other row scores -inf.",
    )


def _exact(searcher: Searcher) -> None:
    if not searcher.exact:
        raise CheckSkipped("it does not claim to be exact.")
    for seed in range(30):
        rng = np.random.default_rng(seed)
        size, min_size = int(rng.integers(6, 11)), int(rng.integers(1, 4))
        table = rng.normal(0, 3, (size + 1, size + 1))
        problem = SearchProblem(
            lambda starts, ends, table=table: table[starts, ends],  # type: ignore[misc]
            size,
            penalty=float(rng.uniform(0, 2)),
            min_size=min_size,
        )
        splits = (split for k in range(size) for split in combinations(range(1, size), k))
        best, found = max(splits, key=partial(_total, problem)), searcher.search(problem)
        if _total(problem, found) < _total(problem, best) - 1e-9:
            raise CheckFailed(
                f"With {size} rows and min_size {min_size} it returned {list(found)}, but brute "
                f"force finds the better {list(best)}. Correct the search, or set exact = False."
            )


def _total(problem: SearchProblem, changes: Sequence[int]) -> float:
    scores = problem.score([0, *changes], [*changes, problem.size])
    return float(scores.sum()) - problem.penalty * len(changes)
