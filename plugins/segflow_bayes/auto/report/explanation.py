"""A split's explanation, with confidences capped by model averaging over the candidates tried."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow.numerics import cut_gains
from segflow_bayes.auto.multivariate.assembly import ScoreComponents
from segflow_bayes.auto.multivariate.sparse_changes import ScoreComponent
from segflow_bayes.auto.report.changes import ChangeDescriptions, add_pair, add_variable, touched
from segflow_bayes.auto.report.description import describe
from segflow_bayes.auto.report.summary import headings
from segflow_bayes.auto.selection.channels import Selection, Variable

# Another cut is near if it is within this share of the way to a neighbouring boundary.
NEAR_SHARE, NEAR_ROWS = 0.2, 2


def explain(
    trajectory: Trajectory,
    variables: Sequence[Variable],
    components: ScoreComponents,
    boundaries: IntArray,
    odds: FloatArray,
    others: Sequence[str],
) -> segflow.Explanation:
    """`odds` is (components, changes): the log Bayes factor for each one's having changed."""
    is_touched = touched(components.parts, odds)
    descriptions = ChangeDescriptions(trajectory, boundaries)
    ceilings = np.zeros(len(boundaries) - 2)
    changed: list[int] = []
    for variable in variables:
        is_about = [variable.channels[0] in component.channels for component in components.parts]
        own = is_touched[is_about].sum(axis=0) > 0
        is_fallback = variable.channels[0] in components.fallback
        changed += variable.channels * bool(own.any())
        add_variable(descriptions, trajectory, variable, own, is_fallback)
        for part in variable.parts:
            support = (_fallback_support if is_fallback else _support)(part, boundaries)
            ceilings = np.maximum(ceilings, own * support)
    by_channel = {variable.channels[0]: variable for variable in variables}
    for component, own in zip(components.parts, is_touched, strict=True):
        if any(component is pair for pair in components.pairs):
            add_pair(descriptions, trajectory, [by_channel[x] for x in component.channels], own)
    bases = [variable.main.base for variable in variables]
    spikes = [base.signal.rows[base.is_spike] for base in bases]
    outliers = np.unique(np.concatenate([np.empty(0, np.int64), *spikes]))
    words = describe(trajectory, variables, components, others), descriptions.sentences()
    return segflow.Explanation(*words, outliers, ceilings, headings(trajectory, first=changed))


def _support(part: Selection, boundaries: IntArray) -> FloatArray:
    """Per change, the posterior share of the candidates with a cut near it.

    It is 1 where the selected model has no cut, since the change is then another channel's.
    """
    rows, changes = np.append(part.base.signal.rows, boundaries[-1]), boundaries[1:-1]
    reach = np.maximum(NEAR_SHARE * np.diff(boundaries), NEAR_ROWS)

    def has_cut(edges: IntArray) -> np.ndarray:
        cuts = rows[edges[1:-1]]
        lows, highs = changes - reach[:-1], changes + reach[1:]
        return np.searchsorted(cuts, lows) < np.searchsorted(cuts, highs, "right")

    log_posteriors = np.array([tried.log_posterior for tried in part.visited])
    weights = np.exp(log_posteriors - log_posteriors.max())
    support = weights @ np.array([has_cut(tried.edges) for tried in part.visited]) / weights.sum()
    return np.where(has_cut(part.model.edges), np.minimum(support, 1.0), 1.0)


def _fallback_support(part: Selection, boundaries: IntArray) -> FloatArray:
    """Each turning point's probability under the selected model, which allows for wandering."""
    rows = part.base.signal.rows
    component = ScoreComponent(rows, part.model.evidence, part.model.edges, ())
    edges = np.searchsorted(rows, boundaries)
    before, cuts, after = edges[:-2], edges[1:-1], edges[2:]
    gains = cut_gains(component.fresh, before, cuts, after)
    return expit(gains + np.log(NEAR_SHARE * np.maximum(after - before, 1) / len(rows)))
