"""From each channel's selected model to the independent score components that are summed."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from segflow import Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.likelihoods.random_walk import slow_share
from segflow_bayes.auto.multivariate.factors import correlation_components, factor_components
from segflow_bayes.auto.multivariate.sparse_changes import ScoreComponent
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.overrides import wants_turns
from segflow_bayes.auto.search import find_edges
from segflow_bayes.auto.selection.channels import Selection, Variable
from segflow_bayes.common.ar1 import AR1
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.signals import Signal
from segflow_bayes.trend import Trend

# A channel is near a unit root if its length is at most this many correlation times, and its lag-
# one correlation is at least this.
SPANS, UNIT_ROOT_CORRELATION = 25.0, 0.85
# The estimated correlation is biased low in a short series. There 1 - SHORT_SPANS / rows is enough,
# if it is also CLEAR_ERRORS standard errors above zero.
SHORT_SPANS, CLEAR_ERRORS = 8.0, 3.5
# An autoregression must also have this share of its variance at the lowest frequencies.
SLOW_SHARE = 0.5
# A cut is a jump if its first difference is this many standard deviations from those around it.
JUMP_INNOVATIONS = 6.0


class ScoreComponents(NamedTuple):
    """`fallback` are the channels that `trend` scores. `pairs` are the `parts` for correlations."""

    parts: list[ScoreComponent]
    pairs: list[ScoreComponent]
    has_factors: bool
    fallback: set[int]


def assemble_components(
    trajectory: Trajectory, variables: Sequence[Variable], options: Options
) -> ScoreComponents:
    fallback = _fallback(variables, options)
    steady = [x for x in variables if x.channels[0] not in fallback]
    coupled = {
        x.channels[0]: x.main.model
        for x in steady
        if isinstance(x.main.model, ContinuousModel)
        and not (options.independent or x.main.model.signal.is_noiseless)
    }
    # Factors have one variance in every row, and no regressors.
    plain = {k: x for k, x in coupled.items() if x.signal.errors is None and not x.has_own_effects}
    factors, replaced = factor_components(plain, Signal.of(trajectory, trajectory.times), options)
    pairs = correlation_components(coupled, len(trajectory))
    own = [
        ScoreComponent(part.model.signal.rows, part.model.evidence, part.model.edges, x.channels)
        for x in steady
        for part in x.parts
        if not (part is x.main and x.channels[0] in replaced)
    ]
    turns = [_piecewise_linear(x) for x in variables if x.channels[0] in fallback]
    return ScoreComponents([*own, *factors, *pairs, *turns], pairs, bool(factors), fallback)


def is_near_unit_root(part: Selection) -> bool:
    if not isinstance(part.base, ContinuousModel) or part.walk == -np.inf:
        return False
    base, rows = part.base, len(part.base.signal)
    ar1 = base.lines.ar1
    least = min(UNIT_ROOT_CORRELATION, 1 - SHORT_SPANS / rows)
    if ar1.correlation < max(least, 0.0):
        return False
    if np.corrcoef(base.cleaned[1:], base.cleaned[:-1])[0, 1] < CLEAR_ERRORS / rows**0.5:
        return False
    # Cuts bias the correlation downwards, so it is measured without them.
    times = base.signal.times
    whole = Partition(times, np.array([0, rows]))
    residuals = whole.without_lines(base.cleaned + base.bend(times))
    if rows * (1 - AR1.of(residuals, base.signal.gaps, whole.edges, 2).correlation) > SPANS:
        return False
    # A low-frequency oscillation also has a lag-one correlation near 1.
    return isinstance(part.model, ContinuousModel) or slow_share(residuals) > SLOW_SHARE


def _fallback(variables: Sequence[Variable], options: Options) -> set[int]:
    continuous = [x for x in variables if isinstance(x.main.base, ContinuousModel)]
    if options.pieces == "turns":
        return {x.channels[0] for x in continuous}
    wanders = [is_near_unit_root(x.main) for x in continuous]
    are_firm = [_has_firm_change(part) for x in variables for part in x.parts]
    chosen = compress(continuous, wanders) if wants_turns(wanders, are_firm) else ()
    return {x.channels[0] for x in chosen}


def _has_firm_change(part: Selection) -> bool:
    if isinstance(part.base, ContinuousModel) and is_near_unit_root(part):
        return part.base.has_own_effects or bool(jumps(part).any())
    return len(part.model.edges) > 2


def jumps(part: Selection) -> np.ndarray:
    """For each of its own cuts, whether the value is discontinuous there."""
    assert isinstance(part.base, ContinuousModel)
    values, cuts = part.base.cleaned, part.model.edges[1:-1]
    steps = np.diff(values)
    nearby = [np.delete(steps[max(cut - 9, 0) : cut + 8], min(cut - 1, 8)) for cut in cuts]
    pairs = zip(steps[cuts - 1], nearby, strict=True)
    usual = np.delete(steps, cuts - 1).std()
    are_far = [abs(step - x.mean()) > JUMP_INNOVATIONS * max(x.std(), usual) for step, x in pairs]
    return np.array(are_far, bool)


def _piecewise_linear(variable: Variable) -> ScoreComponent:
    """`trend`'s score, on the original scale, since people judge turning points on that scale."""
    base = variable.main.base
    assert isinstance(base, ContinuousModel)
    rows = len(base.signal)
    score = Trend().scorer().prepare(Trajectory(base.signal.times, base.adjusted()))
    edges = find_edges(score, rows, float(np.log(rows)))
    return ScoreComponent(base.signal.rows, score, edges, variable.channels)
