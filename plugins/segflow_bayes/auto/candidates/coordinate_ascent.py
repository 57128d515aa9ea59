"""Block coordinate ascent: a model's parameters and its boundaries (`edges`) are fitted in turn."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from segflow import IntArray, ScoreFunction
from segflow.numerics import cut_gains
from segflow_bayes.auto.priors import change_penalty
from segflow_bayes.auto.search import best_subset, candidates, refine_among

MAX_ROUNDS = 8
# Parameters fitted to wrong edges favour those edges. So the search is also run with a penalty this
# much higher, and for the leading start this much lower.
NUDGE = 3.0
# A segment under this many rows may be only outliers, so the edges are also tried without it.
BRIEF = 8
# A start is dropped if this many more gains the size of its last would still not reach the best.
HOPEFUL_STEPS = 4
# Past MANY_EDGES, one more hardly moves the parameters, so the ascent ends once their count changes
# by under STEADY_SHARE. A start with no cut is then dropped if it trails by HOPELESS nats.
MANY_EDGES, STEADY_SHARE, HOPELESS = 50, 0.05, 200.0


class Candidate(Protocol):
    """Parameters fitted to `edges`, the scores that they give, and their log posterior."""

    @property
    def edges(self) -> IntArray: ...
    @property
    def score(self) -> ScoreFunction: ...
    @property
    def log_posterior(self) -> float: ...


class Visited(NamedTuple):
    """What is kept of every state that was tried."""

    edges: IntArray
    log_posterior: float


State = TypeVar("State", bound=Candidate)


def coordinate_ascent(
    starts: Iterable[State], refit: Callable[[State, IntArray], State], visited: list[Visited]
) -> State:
    """The best state reached. `refit` fits new edges, starting from a state's parameters.

    Every state that it meets is added to `visited`.
    """
    best, seen = None, set[bytes]()
    for start in starts:
        visited.append(Visited(start.edges, start.log_posterior))
        state = start
        if best is None or _may_overtake(start, best):
            state = _ascend(start, refit, best.log_posterior if best else -np.inf, seen, visited)
        best = state if best is None else max(best, state, key=lambda x: x.log_posterior)
    assert best is not None
    return best


def one_step(
    starts: Iterable[State], refit: Callable[[State, IntArray], State], visited: list[Visited]
) -> State:
    """A cheap stand-in for `coordinate_ascent`: the best start, searched and refitted once."""
    states = list(starts)
    best = max(states, key=lambda x: x.log_posterior)
    edges = next(_proposals(best, is_leading=False))
    if not any(np.array_equal(edges, x.edges) for x in states):
        states.append(refit(best, edges))
    visited += [Visited(x.edges, x.log_posterior) for x in states]
    return max(states, key=lambda x: x.log_posterior)


def _may_overtake(start: Candidate, best: Candidate) -> bool:
    is_hopeless = len(start.edges) == 2 and start.log_posterior < best.log_posterior - HOPELESS
    is_same = np.array_equal(start.edges, best.edges)
    return not (is_same or (is_hopeless and len(best.edges) > MANY_EDGES))


def _ascend(
    state: State,
    refit: Callable[[State, IntArray], State],
    record: float,
    seen: set[bytes],
    visited: list[Visited],
) -> State:
    """`record` is the best log posterior of the earlier starts."""
    seen.add(state.edges.tobytes())
    for _ in range(MAX_ROUNDS):
        before = state
        for edges in _proposals(state, is_leading=state.log_posterior >= record):
            if edges.tobytes() not in seen:
                seen.add(edges.tobytes())
                tried = refit(state, edges)
                visited.append(Visited(edges, tried.log_posterior))
                if tried.log_posterior > state.log_posterior:
                    state = tried
                    break
        step, count = state.log_posterior - before.log_posterior, len(state.edges)
        is_steady = count > MANY_EDGES and abs(count - len(before.edges)) < STEADY_SHARE * count
        if not step or is_steady or state.log_posterior + HOPEFUL_STEPS * step < record:
            break
    return state


def _proposals(state: Candidate, is_leading: bool) -> Iterator[IntArray]:
    score, rows = state.score, int(state.edges[-1])
    penalty = float(change_penalty(rows, len(state.edges) - 2))
    tried = np.union1d(candidates(score, rows, penalty), state.edges)
    yield (edges := refine_among(score, tried, penalty))
    yield best_subset(score, edges, penalty + NUDGE)
    is_brief = np.diff(edges) < BRIEF
    yield edges[np.r_[True, ~(is_brief[:-1] | is_brief[1:]), True]]
    if is_leading:
        yield refine_among(score, tried, penalty - NUDGE)
    if is_leading and 3 < len(edges) <= MANY_EDGES:
        gains = cut_gains(score, edges[:-2], edges[1:-1], edges[2:])
        yield np.delete(edges, 1 + gains.argmin())
