"""From the final fit to an automaton: each kind of change gets a guard or a hazard, and a reset."""

from typing import Any

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.automaton.parts import SHAPES, WHOLE_NUMBERS, Automaton
from segflow_hybrid.automaton.resets import fit_reset
from segflow_hybrid.data.design import Design
from segflow_hybrid.paths.prediction_error import Refined
from segflow_hybrid.paths.smoothing import Path, longest_step
from segflow_hybrid.search.guards import find_guard
from segflow_hybrid.search.splits import Kind

# In nats: a guard is reported only with these odds over a constant hazard, about 7 to 1.
GUARD_ODDS = 2.0
# All changes of one kind can be placed early or late, by about this share of their precision.
TIMING_BIAS = 0.5
# A kink that outgrows the noise within this many rows fixes the moment, and leaves no such bias.
KINK_ROWS = 5
# A change is moved to its guard by at most this many mean gaps.
MOST_GAPS_MOVED = 2


def build_automaton(
    design: Design, refined: Refined, names: tuple[str, ...], input_names: tuple[str, ...]
) -> Automaton:
    path, traces = refined.path, design.traces
    used, scales = np.flatnonzero((refined.slots >= 0).any(axis=(0, 1))), path.field.scales
    sizes = path.variable_scales
    found = [_transition(path, kind) for kind in path.layout.split.kinds(traces)]
    lengths = {"E": len(found), "D": len(scales), "R": len(scales) + 1, "W": len(sizes) + 1}
    transitions = {
        name: np.array(
            [x[name] for x in found], np.int64 if name in WHOLE_NUMBERS else float
        ).reshape([lengths[x] for x in shape])
        for name, shape in SHAPES.items()
        if shape.startswith("E")
    }
    return Automaton(
        names,
        input_names,
        terms=tuple(design.library[x].term for x in used),
        time_scale=traces.time_scale,
        step=longest_step(traces),
        duration=float(traces.gaps[: traces.edges[1]].sum()) or traces.time_scale,
        orders=design.rows.orders,
        is_remainder=(used >= design.plain_terms).astype(np.int64),
        slots=refined.slots[:, :, used],
        values=refined.values,
        covariance=refined.covariance,
        variance=path.variance,
        diffusion=path.diffusion,
        scales=scales,
        start=path.smoothed[0][0],
        **transitions,
    )


def _transition(path: Path, kind: Kind) -> dict[str, Any]:
    """Its entry in each of the automaton's arrays."""
    weights, threshold, error = _guard(path, kind)
    traces, count = path.layout.traces, len(kind.fired)
    exposure = np.add.reduceat(traces.gaps, path.layout.split.edges[:-1])[kind.in_mode].sum()
    resets, covariances, scatter = _reset(path, kind.fired + 1, weights, threshold)
    return {
        "sources": kind.source,
        "targets": kind.target,
        "counts": count,
        "weights": weights,
        "thresholds": threshold,
        "threshold_errors": error,
        "hazards": 0.0 if weights.any() else count / max(exposure, traces.gap),
        "resets": resets,
        "reset_covariances": covariances,
        "scatter": scatter,
    }


def _guard(path: Path, kind: Kind) -> tuple[FloatArray, float, float]:
    """Its weights, threshold and the threshold's standard error: all zero if there is none."""
    visits, units = path.visits, np.append(path.variable_scales, path.layout.traces.gap)
    guard = find_guard(visits, kind.in_mode, kind.fired, True)
    if guard is None or not guard.log_odds > GUARD_ODDS:
        return np.zeros(len(units)), 0.0, 0.0
    weights = guard.weights / units
    # The first variable's weight is ±1, so that the threshold is in its unit.
    unit = abs(weights[np.flatnonzero(weights)[0]])
    bias = TIMING_BIAS * visits.precision * guard.speed * timing_freedom(path, kind)
    return weights / unit, guard.threshold / unit, np.hypot(guard.deviation, bias) / unit


def _reset(
    path: Path, segments: IntArray, weights: FloatArray, threshold: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Per state: its linear map into these segments, that map's covariance, and its scatter."""
    layout, scales, size = path.layout, path.field.scales, len(path.field.scales)
    _, before, after, rates_before, rates_after = (x[segments] for x in path.changes)
    if weights[:size].any() and not weights[size:].any():
        # A guard on the state fixes each change's moment better than the rows around it do.
        speeds, reach = rates_before @ weights[:size], MOST_GAPS_MOVED * layout.traces.gap
        late = (threshold - before @ weights[:size]) / np.where(speeds > 0, speeds, np.inf)
        late = late.clip(-reach, reach)[:, None]
        before, after = before + late * rates_before, after + late * rates_after
    maps, scatter = np.eye(size, size + 1), np.zeros(size)
    covariances = np.zeros((size, size + 1, size + 1))
    for state in np.flatnonzero(layout.jumps[segments].any(axis=0)).tolist():
        variances = path.smoothed[1][layout.events[segments], state, state]
        error = max(float(np.sqrt(np.abs(variances).mean())), 1e-6 * scales[state])
        fitted = fit_reset(before, after[:, state], state, scales, error)
        maps[state], covariances[state], scatter[state] = fitted
    return maps, covariances, scatter


def timing_freedom(path: Path, kind: Kind) -> float:
    """From 1 if the rates agree across these changes, down to 0 as they differ beyond the noise."""
    own, layout = kind.fired + 1, path.layout
    kicks = (layout.kicks(path.changes)[0][own] * ~layout.jumps[own])[:, : len(path.variance)]
    drifts = KINK_ROWS * layout.traces.gap * kicks
    return float((1 + np.median((drifts**2 / path.variance).sum(axis=1))) ** -0.5)
