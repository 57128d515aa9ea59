"""Viterbi training (hard EM) from several starts, then local search over the set of modes."""

from collections.abc import Iterator
from itertools import chain, combinations, product

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.data.design import Design
from segflow_hybrid.regression.decoding import decode
from segflow_hybrid.regression.segments import Noise, Rates
from segflow_hybrid.regression.selection import select_terms
from segflow_hybrid.search.fitting import Fit, change_penalty, fit_noise, fit_split, rates_of
from segflow_hybrid.search.starts import MAX_MODES, FirstSearch, cell_rows

# The fewest rows in a segment: two would fit any line.
MIN_SIZE = 3
# Caps on the rounds of one ascent, and on the moves of the local search. Few are ever needed.
MAX_ROUNDS, MAX_MOVES = 8, 12
# In nats: a round that gains less ends the ascent.
SETTLED = 0.5
# An ascent ends if it could not reach the best so far in this many more rounds like its last.
HOPEFUL_ROUNDS = 3
# A hypothesis is old after this many cells.
OLD_CELLS = 6
# Modes that are tried for removal, and segments that are tried as new modes, in each move.
TRIES = 3
# In nats: a segment is tried as a mode unless equations of its own lose by more than this.
NEW_MODE_REACH = 10.0
# In nats: a fit this near the best is also tried with its switches where its guards put them.
GUARD_REACH = 30.0


def redecode(
    design: Design, rates: Rates, noise: Noise, penalty: float
) -> tuple[IntArray, IntArray]:
    old = OLD_CELLS * cell_rows(design)
    starts, modes = decode(design.rows, rates, noise, penalty, MIN_SIZE, old)
    return np.append(starts, len(design.traces)), modes


def ascend(
    design: Design, coefficients: FloatArray, noise: Noise, penalty: float, record: float
) -> Fit:
    """Decode and fit in turn. `record` is the log posterior to beat."""
    best, rates = None, rates_of(design, coefficients)
    for _ in range(MAX_ROUNDS):
        edges, modes = redecode(design, rates, noise, penalty)
        fit = fit_split(design, edges, modes, coefficients, rates, noise, is_thorough=best is None)
        step = np.inf if best is None else fit.log_posterior - best.log_posterior
        best = fit if best is None or step > 0 else best
        if step < SETTLED or best.log_posterior + HOPEFUL_ROUNDS * step < record - GUARD_REACH:
            break
        coefficients, rates, noise = fit.coefficients, fit.rates, fit_noise(fit)
        penalty = change_penalty(design, fit.split)
    assert best is not None
    edges, modes = best.guarded_edges, best.split.modes
    if best.log_posterior > record - GUARD_REACH and (edges != best.split.edges).any():
        moved = fit_split(design, edges, modes, best.coefficients, best.rates, best.noise, True)
        best = max(best, moved, key=lambda x: x.log_posterior)
    return best


def from_starts(first: FirstSearch) -> list[Fit]:
    design, found, record = first.design, list[Fit](), -np.inf
    for edges, modes, coefficients in first.starts():
        sizes = np.bincount(modes, np.diff(edges))
        ranked = np.argsort(-sizes, kind="stable")[:MAX_MODES]
        kept = ranked[(sizes[ranked] > 2 * cell_rows(design)) | (ranked == ranked[0])]
        penalty = float(np.log(len(design.traces) / len(modes))) + 1.0
        found.append(ascend(design, coefficients[kept], first.noise, penalty, record))
        record = max(record, found[-1].log_posterior)
    return found


def single_mode(fit: Fit) -> Fit:
    """The rival with no switch, which may still have jumps."""
    coefficients, rows = _pooled(fit, fit.split.modes >= 0)[1], len(fit.design.traces)
    return ascend(fit.design, coefficients, fit.noise, float(np.log(rows)), -np.inf)


def local_search(best: Fit) -> Fit:
    for _ in range(MAX_MOVES):
        penalty = change_penalty(best.design, best.split)
        moves = _with_fewer_modes(best), _recombined(best), _with_more_modes(best)
        for coefficients in chain(*moves):
            tried = ascend(best.design, coefficients, best.noise, penalty, best.log_posterior)
            if tried.log_posterior > best.log_posterior + SETTLED:
                best = tried
                break
        else:
            break
    return best


def _pooled(fit: Fit, is_pooled: np.ndarray) -> tuple[float, FloatArray]:
    """The log Bayes factor and coefficients (1, C, T) of one mode for these segments."""
    used = (fit.coefficients[fit.split.modes[is_pooled]] != 0).any(axis=0)
    pairs = zip(fit.grams[is_pooled].sum(axis=0), used, strict=True)
    found = [select_terms(fit.design, gram, start, True) for gram, start in pairs]
    return sum(gain for gain, _ in found), np.array([[own for _, own in found]])


def _with_fewer_modes(fit: Fit) -> Iterator[FloatArray]:
    """A rare mode dropped, or two like ones merged. `single_mode` goes from two to one."""
    modes, count = fit.split.modes, len(fit.coefficients)
    if count <= 2:
        return
    for mode in np.bincount(modes, np.diff(fit.split.edges)).argsort()[: min(TRIES, count - 2)]:
        yield np.delete(fit.coefficients, mode, axis=0)
    alone = [_pooled(fit, modes == mode)[0] for mode in range(count)]
    joined = {pair: _pooled(fit, np.isin(modes, pair)) for pair in combinations(range(count), 2)}
    for pair in sorted(joined, key=lambda x: alone[x[0]] + alone[x[1]] - joined[x][0])[:2]:
        yield np.concatenate([np.delete(fit.coefficients, pair, axis=0), joined[pair][1]])


def _with_more_modes(fit: Fit) -> Iterator[FloatArray]:
    """One more, from a segment that fits badly or from the longest."""
    modes, coefficients = fit.split.modes, fit.coefficients
    if not len(coefficients) < min(len(modes), MAX_MODES):
        return
    own = np.concatenate([coefficients[modes], -np.ones((*fit.grams.shape[:2], 1))], axis=2)
    squares = np.einsum("sca,scab,scb->s", own, fit.grams, own)
    values = np.diff(fit.split.edges) * coefficients.shape[1]
    worst = np.argsort((values - squares) / np.sqrt(values))[:TRIES]
    for segment in dict.fromkeys([*worst, values.argmax()]):
        gain, found = _pooled(fit, np.arange(len(modes)) == segment)
        if gain > (fit.grams[segment, :, -1, -1].sum() - squares[segment]) / 2 - NEW_MODE_REACH:
            yield np.concatenate([coefficients, found])


def _recombined(fit: Fit) -> Iterator[FloatArray]:
    """Every combination of the channels' equations, for parts that switch independently."""
    equations = [np.unique(x, axis=0) for x in fit.coefficients.swapaxes(0, 1)]
    if len(fit.coefficients) < np.prod([len(x) for x in equations]) <= MAX_MODES:
        yield np.array(list(product(*equations)))
