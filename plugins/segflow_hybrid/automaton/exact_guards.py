"""A last fit, in which each guarded switch comes exactly when the state meets its threshold.

The earlier fits leave each switch's moment free, which wastes what the guards say of the equations.
Here a switch is its saltation matrix. With rates f before it and g after, and the guard w · x = c:

    x ↦ x + (f - g) (c - w · x) / (w · f)
"""

from dataclasses import replace

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.automaton.estimation import timing_freedom
from segflow_hybrid.automaton.parts import Automaton
from segflow_hybrid.paths.extended_kalman import run_filter, sensitivities
from segflow_hybrid.paths.smoothing import Path

# Gauss-Newton steps. The start is within a few standard errors of the optimum.
STEPS = 2
# Where the rates nearly agree, a switch's moment acts only at second order, which this fit lacks.
MOST_FREEDOM = 0.5


def with_exact_guards(automaton: Automaton, path: Path) -> Automaton:
    """With its coefficients and thresholds refitted, if exact guards raise the likelihood."""
    segments, transitions = _guarded_switches(automaton, path)
    # A remainder's coefficients need their prior, which the automaton does not keep.
    if not len(segments) or automaton.is_remainder.any():
        return automaton
    refitted, places = np.unique(transitions, return_inverse=True)
    weights = automaton.weights[transitions, : len(automaton.scales)]
    before, after = path.changes.rates_before[segments], path.changes.rates_after[segments]
    kicks = (before - after) / (weights * before).sum(axis=1, keepdims=True)
    count, nodes = len(automaton.values), path.layout.nodes(path.changes)
    nodes.maps[segments] -= kicks[:, :, None] * weights[:, None]
    nodes.spreads[segments] = 0.0
    pushes = np.zeros((*nodes.shifts.shape, count + len(refitted)))
    pushes[segments, :, count + places] = kicks

    fitted, thresholds = automaton, automaton.thresholds.copy()
    for step in range(STEPS + 1):
        nodes.shifts[segments] = kicks * thresholds[transitions, None]
        found, log_likelihood = run_filter(fitted.field, nodes, path.variance, path.diffusion)
        slopes = sensitivities(found, nodes, path.field.driven, fitted.terms, fitted.slots, pushes)
        if (covariance := _inverse(slopes.T @ slopes)) is None:
            return automaton
        if step < STEPS:
            move = covariance @ slopes.T @ (found.errors * found.weights).ravel()
            fitted = replace(fitted, values=fitted.values + move[:count])
            thresholds[refitted] += move[count:]
    if not log_likelihood > path.log_likelihood:
        return automaton
    assert covariance is not None
    errors = automaton.threshold_errors.copy()
    errors[refitted] = np.sqrt(covariance.diagonal()[count:])
    covariance = covariance[:count, :count]
    return replace(fitted, covariance=covariance, thresholds=thresholds, threshold_errors=errors)


def _guarded_switches(automaton: Automaton, path: Path) -> tuple[IntArray, IntArray]:
    """The segments that a guard on the state starts, with only a kink; and their transitions."""
    layout, size = path.layout, len(automaton.scales)
    transitions = np.full(len(layout.jumps), -1)
    for number, kind in enumerate(layout.split.kinds(layout.traces)):
        weights, own = automaton.weights[number], kind.fired + 1
        is_rising = path.changes.rates_before[own] @ weights[:size] > 0
        has_kink = timing_freedom(path, kind) < MOST_FREEDOM
        if has_kink and not (weights[size:].any() or layout.jumps[own].any()):
            transitions[own[is_rising]] = number
    segments = np.flatnonzero(transitions >= 0)
    return segments, transitions[segments]


def _inverse(information: FloatArray) -> FloatArray | None:
    """None if some parameter is not determined. Parameters may differ vastly in size."""
    sizes = np.sqrt(information.diagonal())
    if not (np.isfinite(information).all() and sizes.all()):
        return None
    scaled = information / sizes / sizes[:, None]
    is_regular = np.linalg.matrix_rank(scaled, hermitian=True) == len(scaled)
    return np.linalg.inv(scaled) / sizes / sizes[:, None] if is_regular else None
