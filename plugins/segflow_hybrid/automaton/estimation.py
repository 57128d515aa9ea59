"""From the final fit to an automaton: each kind of change gets a guard or a hazard, and a reset."""

from typing import Any

import numpy as np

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
    layout, traces, scales = path.layout, path.layout.traces, path.field.scales
    visits, sizes = path.visits, path.variable_scales
    found: dict[str, Any] = {
        "sources": kind.source,
        "targets": kind.target,
        "counts": len(kind.fired),
    }
    guard, weights = find_guard(visits, kind.in_mode, kind.fired, True), np.zeros(len(sizes) + 1)
    exposure = np.add.reduceat(traces.gaps, layout.split.edges[:-1])[kind.in_mode].sum()
    found |= {
        "thresholds": 0.0,
        "threshold_errors": 0.0,
        "hazards": len(kind.fired) / max(exposure, traces.gap),
    }
    if guard is not None and guard.log_odds > GUARD_ODDS:
        weights = guard.weights / np.append(sizes, traces.gap)
        # The first variable's weight is ±1, so that the threshold is in its unit.
        unit = abs(weights[np.flatnonzero(weights)[0]])
        weights = weights / unit
        # Where the rates or the state jump, that fixes the moment, and there is no such bias.
        bias = TIMING_BIAS * visits.precision * guard.speed * _timing_freedom(path, kind)
        error = np.hypot(guard.deviation, bias) / unit
        found |= {"thresholds": guard.threshold / unit, "threshold_errors": error, "hazards": 0.0}
    own, size, changes = kind.fired + 1, len(scales), path.changes
    before, after = changes.before[own], changes.after[own]
    if weights[:size].any():
        # The guard fixes each change's moment better than the rows around it do.
        speeds, reach = changes.rates_before[own] @ weights[:size], 2 * traces.gap
        late = (found["thresholds"] - before @ weights[:size]) / np.where(
            speeds > 0, speeds, np.inf
        )
        late = late.clip(-reach, reach)[:, None] * (not weights[size:].any())
        before, after = (
            before + late * changes.rates_before[own],
            after + late * changes.rates_after[own],
        )
    resets, covariances, scatter = (
        np.eye(size, size + 1),
        np.zeros((size, size + 1, size + 1)),
        np.zeros(size),
    )
    for state in np.flatnonzero(layout.jumps[own].any(axis=0)).tolist():
        variances = path.smoothed[1][layout.events[own], state, state]
        error = max(float(np.sqrt(np.abs(variances).mean())), 1e-6 * scales[state])
        resets[state], covariances[state], scatter[state] = fit_reset(
            before, after[:, state], state, scales, error
        )
    return found | {
        "weights": weights,
        "resets": resets,
        "reset_covariances": covariances,
        "scatter": scatter,
    }


def _timing_freedom(path: Path, kind: Kind) -> float:
    """From 1 if the rates agree across these changes, down to 0 as they differ beyond the noise."""
    own, layout = kind.fired + 1, path.layout
    kicks = (layout.kicks(path.changes)[0][own] * ~layout.jumps[own])[:, : len(path.variance)]
    return float(
        1
        / np.sqrt(1 + 25 * np.median((kicks**2 / path.variance).sum(axis=1)) * layout.traces.gap**2)
    )
