"""A split's explanation: what was assumed, what changed, and how sure its rivals leave it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

import segflow
from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.multivariate.assembly import Strands
from segflow_bayes.auto.multivariate.sparse_changes import Strand
from segflow_bayes.auto.report.changes import Findings, add_pair, add_variable, touched
from segflow_bayes.auto.report.description import describe
from segflow_bayes.auto.report.summary import headings
from segflow_bayes.auto.selection.channels import Part, Variable

# Another cut is near if it is within this share of the way to a neighbouring boundary.
NEAR_SHARE, NEAR_ROWS = 0.2, 2


def explain(
    trajectory: Trajectory,
    variables: Sequence[Variable],
    strands: Strands,
    boundaries: IntArray,
    odds: FloatArray,
) -> segflow.Explanation:
    """`odds` is (strands, changes), the log Bayes factor for each strand's having changed."""
    is_touched = touched(strands.every, odds)
    findings, ceilings = Findings(trajectory, boundaries), np.zeros(len(boundaries) - 2)
    changed: list[int] = []
    for variable in variables:
        speaks = [variable.channels[0] in strand.channels for strand in strands.every]
        own, is_turning = (
            is_touched[speaks].sum(axis=0) > 0,
            variable.channels[0] in strands.turning,
        )
        changed += variable.channels * bool(own.any())
        add_variable(findings, trajectory, variable, own, is_turning)
        for part in variable.parts:
            support = _turn_support(part, boundaries) if is_turning else _support(part, boundaries)
            ceilings = np.maximum(ceilings, own * support)
    by_channel = {variable.channels[0]: variable for variable in variables}
    for strand, own in zip(strands.every, is_touched, strict=True):
        if any(strand is pair for pair in strands.pairs):
            add_pair(findings, trajectory, [by_channel[x] for x in strand.channels], own)
    bases = [variable.main.base for variable in variables]
    spikes = [base.column.rows[base.is_spike] for base in bases]
    return segflow.Explanation(
        describe(trajectory, variables, strands),
        findings.sentences(),
        np.unique(np.concatenate([np.empty(0, np.int64), *spikes])),
        ceilings,
        headings(trajectory, first=changed),
    )


def _support(part: Part, boundaries: IntArray) -> FloatArray:
    """Per change, the weight of the readings with a cut near it; 1 where the best has none."""
    rows, changes = np.append(part.base.column.rows, boundaries[-1]), boundaries[1:-1]
    reach = np.maximum(NEAR_SHARE * np.diff(boundaries), NEAR_ROWS)

    def has_cut(edges: IntArray) -> np.ndarray:
        cuts = rows[edges[1:-1]]
        return np.searchsorted(cuts, changes - reach[:-1]) < np.searchsorted(
            cuts, changes + reach[1:], "right"
        )

    merits = np.array([rival.merit for rival in part.rivals])
    weights = np.exp(merits - merits.max())
    support = weights @ np.array([has_cut(rival.edges) for rival in part.rivals]) / weights.sum()
    return np.where(has_cut(part.reading.edges), np.minimum(support, 1.0), 1.0)


def _turn_support(part: Part, boundaries: IntArray) -> FloatArray:
    """The chance that each turn is more than wandering, by the reading that allows for that."""
    rows = part.base.column.rows
    strand, edges = (
        Strand(rows, part.reading.evidence, part.reading.edges, ()),
        np.searchsorted(rows, boundaries),
    )
    before, cuts, after = edges[:-2], edges[1:-1], edges[2:]
    gains = strand.fresh(before, cuts) + strand.fresh(cuts, after) - strand.fresh(before, after)
    return expit(gains + np.log(NEAR_SHARE * np.maximum(after - before, 1) / len(rows)))
