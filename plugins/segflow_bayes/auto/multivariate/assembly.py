"""From the channels' readings to the strands of evidence that a search weighs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segflow import Trajectory
from segflow_bayes.auto.candidates.continuous import Amounts
from segflow_bayes.auto.likelihoods.random_walk import slow_share
from segflow_bayes.auto.multivariate.factors import factor_strands, pair_strands
from segflow_bayes.auto.multivariate.sparse_changes import Strand
from segflow_bayes.auto.options import Settings
from segflow_bayes.auto.search import candidates, change_price, find_edges
from segflow_bayes.auto.selection.channels import Part, Variable
from segflow_bayes.common.ar1 import Memory
from segflow_bayes.common.least_squares import Pieces
from segflow_bayes.common.signals import Column
from segflow_bayes.trend import Trend

# A channel is adrift if its noise forgets itself no more than this many times in the series, as
# a random walk's does, and has at least this correlation.
SPANS, ADRIFT_CORRELATION = 25.0, 0.85
# A short series cannot show so high a one. Its memory must then span it, and stand clear of zero.
SHORT_SPANS, CLEAR_ERRORS = 8.0, 3.5
# This much of its variance is then in the slowest few waves.
SLOW_SHARE = 0.5
# A cut is a jump if the value moves by this many times what is usually new in a row.
JUMP_INNOVATIONS = 6.0


class Strands(NamedTuple):
    """`turning` are the channels whose turns stand for changes. `pairs` are among `every`."""

    every: list[Strand]
    pairs: list[Strand]
    has_factors: bool
    turning: set[int]


def build_strands(
    trajectory: Trajectory, variables: Sequence[Variable], settings: Settings
) -> Strands:
    turning = _turning(variables, settings)
    steady = [x for x in variables if x.channels[0] not in turning]
    coupled = {
        x.channels[0]: x.main.reading
        for x in steady
        if isinstance(x.main.reading, Amounts)
        and not (settings.independent or x.main.reading.column.is_noiseless)
    }
    factors, replaced = factor_strands(coupled, Column.of(trajectory, trajectory.times), settings)
    pairs = pair_strands(coupled, len(trajectory))
    own = [
        Strand(part.reading.column.rows, part.reading.evidence, part.reading.edges, x.channels)
        for x in steady
        for part in x.parts
        if not (part is x.main and x.channels[0] in replaced)
    ]
    turns = [_turns(x) for x in variables if x.channels[0] in turning]
    return Strands([*own, *factors, *pairs, *turns], pairs, bool(factors), turning)


def is_adrift(part: Part) -> bool:
    if not isinstance(part.base, Amounts) or part.walk == -np.inf:
        return False
    base, rows = part.base, len(part.base.column)
    memory = base.lines.memory
    least = min(ADRIFT_CORRELATION, 1 - SHORT_SPANS / rows)
    if memory.correlation < max(least, 0.0):
        return False
    if np.corrcoef(base.cleaned[1:], base.cleaned[:-1])[0, 1] < CLEAR_ERRORS / rows**0.5:
        return False
    # Cuts shorten the memory that is left, so it is measured without them.
    times = base.column.times
    whole = Pieces(times, np.array([0, rows]))
    residuals = whole.without_lines(base.cleaned + base.bend(times))
    if rows * (1 - Memory.of(residuals, base.column.gaps, whole.edges, 2).correlation) > SPANS:
        return False
    # A slow oscillation has such a correlation too.
    return isinstance(part.reading, Amounts) or slow_share(residuals) > SLOW_SHARE


def _turning(variables: Sequence[Variable], settings: Settings) -> set[int]:
    """Chance explains any turn, so they are given only when there is nothing firmer to give."""
    amounts = [x for x in variables if isinstance(x.main.base, Amounts)]
    if settings.pieces == "turns":
        return {x.channels[0] for x in amounts}
    for part in (part for x in variables for part in x.parts):
        if jumps(part).any() if is_adrift(part) else len(part.reading.edges) > 2:
            return set()
    return {x.channels[0] for x in amounts if is_adrift(x.main)}


def jumps(part: Part) -> np.ndarray:
    """For each of its own cuts, whether the value leaps there."""
    assert isinstance(part.base, Amounts)
    values, cuts = part.base.cleaned, part.reading.edges[1:-1]
    steps = np.diff(values)
    nearby = [np.delete(steps[max(cut - 9, 0) : cut + 8], min(cut - 1, 8)) for cut in cuts]
    pairs = zip(steps[cuts - 1], nearby, strict=True)
    usual = np.delete(steps, cuts - 1).std()
    return np.array(
        [abs(step - x.mean()) > JUMP_INNOVATIONS * max(x.std(), usual) for step, x in pairs], bool
    )


def _turns(variable: Variable) -> Strand:
    """People judge a wandering series on the plain scale, and ignore what is small beside it."""
    base = variable.main.base
    assert isinstance(base, Amounts)
    rows = len(base.column)
    score = Trend().scorer().prepare(Trajectory(base.column.times, base.adjusted()))
    price = float(change_price(rows, 0))
    edges = find_edges(score, candidates(score, rows, price), price)
    return Strand(base.column.rows, score, edges, variable.channels)
