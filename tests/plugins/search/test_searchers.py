from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import segflow

NAMES = st.sampled_from(["pelt", "optimal-partitioning"])


def total(problem, split):
    return problem.score([0, *split], [*split, problem.size]).sum() - problem.penalty * len(split)


def squared_error_problem(values, **settings):
    scores = segflow.create("scorer", "l2").prepare(segflow.Trajectory(range(len(values)), values))
    return segflow.SearchProblem(scores, len(values), pruning=0.0, **settings)


@given(
    NAMES,
    st.integers(0, 9999),
    st.integers(3, 10),
    st.integers(1, 3),
    st.none() | st.integers(3, 6),
    st.none() | st.integers(0, 3),
)
def test_equal_to_brute_force(name, seed, size, min_size, max_size, changes):
    table = np.random.default_rng(seed).normal(0, 3, (size + 1, size + 1))
    problem = segflow.SearchProblem(lambda s, e: table[s, e], size, penalty=0.5, min_size=min_size)
    allowed = [
        split
        for count in (range(size) if changes is None else [changes])
        for split in combinations(range(1, size), count)
        if all(min_size <= length <= (max_size or size) for length in np.diff([0, *split, size]))
    ]
    searcher = segflow.create("searcher", {"name": name, "max_size": max_size, "changes": changes})
    if allowed:
        assert searcher.search(problem) == list(max(allowed, key=lambda x: total(problem, x)))
    else:
        with pytest.raises(segflow.NoSegmentationError):
            searcher.search(problem)


@given(st.integers(0, 9999), st.integers(1, 25), st.floats(0.1, 6), st.none() | st.integers(50, 90))
def test_pruning_keeps_the_optimum_with_a_minimum_length(seed, min_size, penalty, max_size):
    rng = np.random.default_rng(seed)
    values = np.repeat(rng.normal(0, 2, 20), 10) + rng.normal(size=200)
    problem = squared_error_problem(values, penalty=penalty, min_size=min_size)
    pruned, full = (
        segflow.create("searcher", {"name": name, "max_size": max_size}).search(problem)
        for name in ("pelt", "optimal-partitioning")
    )
    assert total(problem, pruned) == pytest.approx(total(problem, full))


def test_pruning_saves_work_and_a_large_k_turns_it_off():
    rng = np.random.default_rng(0)
    inner = squared_error_problem(np.repeat(rng.normal(0, 9, 40), 25) + rng.normal(size=1000))

    def work(spec):
        sizes = []
        problem = segflow.SearchProblem(
            lambda s, e: sizes.append(len(s)) or inner.score(s, e), 1000, penalty=9
        )
        segflow.create("searcher", spec).search(problem)
        return sum(sizes)

    assert work("pelt:K=0") < 80_000
    assert work("pelt:K=inf") == work("optimal-partitioning") == 1000 * 1001 // 2
