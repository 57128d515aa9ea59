"""Sparse equations for a given split, and the log posterior by which splits are compared."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from segflow import FloatArray, IntArray
from segflow.numerics import agglomerate
from segflow_hybrid.data.design import Design
from segflow_hybrid.data.traces import LEAST_NOISE
from segflow_hybrid.regression.kalman import NOTHING
from segflow_hybrid.regression.segments import Noise, Rates, follow, normal_equations
from segflow_hybrid.regression.selection import select_terms
from segflow_hybrid.search.retiming import shifted
from segflow_hybrid.search.splits import Split, log_prior, measured_visits

# Factors on the variance and the diffusion, which are tried in turn for so many rounds.
NOISE_STEPS, NOISE_ROUNDS = ((1.0, 3.0), (1.0, 1 / 3), (1.25, 1.0), (0.8, 1.0)), 3
# The diffusion stays between these multiples of its first guess.
DIFFUSION_RANGE = (1e-2, 1e5)
# A cap on standardised rates, which keeps likelihoods finite where equations do not suit a series.
FASTEST = 1e8


@dataclass(frozen=True)
class Fit:
    """A split with its modes' standardised `coefficients` (modes, C, T), which are 0 if unused.

    Modes that share a channel's equation have equal coefficients for it. `grams` are the segments'.
    `guarded_edges` are where the guards would put the switches.
    """

    design: Design
    split: Split
    coefficients: FloatArray
    noise: Noise
    grams: FloatArray
    log_posterior: float
    guarded_edges: IntArray

    @cached_property
    def rates(self) -> Rates:
        return rates_of(self.design, self.coefficients)


def rates_of(design: Design, coefficients: FloatArray) -> Rates:
    """Their variance is from the noise in the states, and from the trapezoid rule."""
    rows, by_term = design.rows, coefficients.swapaxes(1, 2)
    before, after = ((x @ by_term).clip(-FASTEST, FASTEST) for x in (rows.before, rows.after))
    variance, turns = np.zeros_like(after), np.zeros_like(after)
    for slopes, noise in design.slopes:
        squares = np.square((slopes @ by_term).clip(-FASTEST, FASTEST))
        variance += squares * noise**2
        turns += squares
    # The rule errs by about h f (h ω)² / 12, and the Jacobian's size stands in for ω.
    steps = rows.gaps[:, None] * np.maximum(np.abs(before), np.abs(after))
    turn = np.minimum(turns.mean(axis=2, keepdims=True), 4.0) * (rows.orders == 1)
    return Rates(before, after, variance + np.square(turn * steps / 10))


def first_noise(design: Design) -> Noise:
    """With a diffusion at which a filter remembers about one time scale."""
    variance = np.square(design.traces.noise / design.traces.spread)
    return Noise(variance, variance / design.traces.scale_rows)


def fit_split(
    design: Design, edges: IntArray, modes: IntArray, coefficients: FloatArray, rates: Rates,
    noise: Noise, is_thorough: bool = False,
) -> Fit:  # fmt: skip
    """One round of coordinate ascent from `coefficients` and their `rates`: jumps, then terms."""
    jumps = np.zeros((len(modes), len(noise.variance)), int)
    states = follow(design.rows, rates, noise, edges, modes, jumps, True)
    grams, normaliser = normal_equations(
        design.rows, rates, noise, edges, modes, jumps, states, coefficients
    )
    used, modes = np.unique(modes, return_inverse=True)
    by_mode = np.stack([grams[modes == mode].sum(axis=0) for mode in range(len(used))])
    total, found = normaliser - by_mode[:, :, -1, -1].sum() / 2, coefficients[used]
    for channel in range(found.shape[1]):
        own = by_mode[:, channel].copy()
        gain, found[:, channel] = _equations(design, own, found[:, channel], is_thorough)
        total += gain
    found, merged = np.unique(found, axis=0, return_inverse=True)
    split = _without_idle_changes(design, Split(edges, merged.ravel()[modes], jumps))
    grams = np.add.reduceat(grams, np.searchsorted(edges, split.edges[:-1]))
    visits = measured_visits(design.traces, design.points / design.spread, split.edges)
    prior, guards = log_prior(design.traces, visits, split)
    return Fit(
        design, split, found, noise, grams, float(total + prior), shifted(visits, split, guards)
    )


def fit_jumps(
    design: Design, edges: IntArray, modes: IntArray, coefficients: FloatArray, noise: Noise
) -> Fit:
    """With the equations known. It has no normal equations, and its log posterior no prior."""
    jumps = np.zeros((len(modes), len(noise.variance)), int)
    states = follow(design.rows, rates_of(design, coefficients), noise, edges, modes, jumps, True)
    split = _without_idle_changes(design, Split(edges, modes, jumps))
    return Fit(
        design, split, coefficients, noise, np.empty(0), float(states[-1, :, -1].sum()), split.edges
    )


def _equations(
    design: Design, grams: FloatArray, coefficients: FloatArray, is_thorough: bool
) -> tuple[float, FloatArray]:
    """One channel's log Bayes factor and coefficients, which modes share if that is likelier."""
    pairs = zip(grams, coefficients != 0, strict=True)
    fits = [select_terms(design, gram, start, is_thorough) for gram, start in pairs]
    alive = set(range(len(fits)))

    def together(one: int, other: int) -> tuple[float, FloatArray]:
        start = (fits[one][1] != 0) | (fits[other][1] != 0)
        return select_terms(design, grams[one] + grams[other], start, False)

    def gain(one: int, other: int) -> float:
        return together(one, other)[0] - fits[one][0] - fits[other][0] if other in alive else 0.0

    def merge(kept: int, absorbed: int) -> FloatArray:
        fits[kept] = together(kept, absorbed)
        grams[kept] += grams[absorbed]
        alive.remove(absorbed)
        return np.array([other != kept and gain(kept, other) for other in range(len(fits))])

    gains = np.zeros((len(fits), len(fits)))
    for one, other in combinations(range(len(fits)), 2):
        gains[one, other] = gains[other, one] = gain(one, other)
    labels = agglomerate(gains, merge)
    return sum(fits[x][0] for x in alive), np.array([fits[x][1] for x in labels])


def _without_idle_changes(design: Design, split: Split) -> Split:
    """Those with neither a switch nor a jump."""
    is_kept = split.starts_anew(design.traces) | (split.jumps != NOTHING).any(axis=1)
    return Split(split.edges[np.append(is_kept, True)], split.modes[is_kept], split.jumps[is_kept])


def change_penalty(design: Design, split: Split) -> float:
    """About what one more change loses in `log_prior`."""
    changes = len(split.edges) - len(design.traces.edges)
    return float(np.log(len(design.traces) / (changes + 1))) + 1.0


def fit_noise(fit: Fit) -> Noise:
    """Maximum likelihood with the equations fixed, by a few steps of pattern search."""
    design, split, first = fit.design, fit.split, first_noise(fit.design).diffusion

    def totals(noise: Noise) -> FloatArray:
        states = follow(design.rows, fit.rates, noise, split.edges, split.modes, split.jumps, False)
        return states[-1, :, -1]

    noise, best = fit.noise, totals(fit.noise)
    for _ in range(NOISE_ROUNDS):
        before = best
        for variance_step, diffusion_step in NOISE_STEPS:
            variance = np.maximum(variance_step * noise.variance, LEAST_NOISE**2)
            diffusion = (diffusion_step * noise.diffusion).clip(*np.outer(DIFFUSION_RANGE, first))
            found = totals(tried := Noise(variance, diffusion))
            noise, best = Noise(*np.where(found > best, tried, noise)), np.maximum(found, best)
        if (best == before).all():
            break
    return noise


def renumbered(fit: Fit) -> Fit:
    """With its modes in the order in which they first appear."""
    order = np.unique(fit.split.modes, return_index=True)[1].argsort()
    split = replace(fit.split, modes=order.argsort()[fit.split.modes])
    return replace(fit, split=split, coefficients=fit.coefficients[order])
