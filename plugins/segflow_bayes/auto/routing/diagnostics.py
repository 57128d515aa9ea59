"""Signs that a reading is straining to follow a recording, and signs that it is not."""

from collections.abc import Sequence

import numpy as np

from segflow import Trajectory
from segflow_bayes.auto.candidates.continuous import Amounts
from segflow_bayes.auto.candidates.piecewise_ar import Rhythm
from segflow_bayes.auto.multivariate.assembly import is_adrift
from segflow_bayes.auto.report.contrasts import CLEAR
from segflow_bayes.auto.report.words import calendar_name
from segflow_bayes.auto.selection.channels import Part, Variable
from segflow_bayes.common.least_squares import Pieces
from segflow_bayes.common.residual_tests import find_structure, predictable_share

# The share of the variance from which structure in the residuals is a reason to look further.
DOUBTFUL = 0.01
# From this many cuts on, they may be tracing something that repeats.
MANY_CUTS = 6
# A cycle holds in some regimes only if this share of it is missing from one of so many blocks.
ABSENT_SHARE, BLOCKS = 0.6, 4
# Prices gain less than this many nats a row on a random walk, from their tails and their bursts.
WALK_MARGIN = 0.25


def is_unexplained(variable: Variable) -> bool:
    return max(variable.main.leftover) > DOUBTFUL or repeats(variable)


def repeats(variable: Variable) -> bool:
    """Whether its many cuts trace moves that come again and again. Those of steps do not."""
    reading = variable.main.reading
    if not isinstance(reading, Amounts) or len(reading.edges) - 2 < MANY_CUTS:
        return False
    usual, rows = np.median(np.diff(reading.edges)), len(reading.column)
    cuts_cycles = any(usual < cycle.period < rows / MANY_CUTS for cycle in reading.cycles)
    values = variable.column.values if variable.is_held else reading.cleaned
    return cuts_cycles or find_structure(np.diff(values)).echo > DOUBTFUL


def has_pattern_left(variable: Variable) -> bool:
    """Whether what it fails to explain is itself something that repeats."""
    return variable.main.leftover.echo > DOUBTFUL or repeats(variable) or is_patchwork(variable)


def has_rhythms(variable: Variable) -> bool:
    return isinstance(variable.main.reading, Rhythm) and isinstance(variable.main.base, Amounts)


def oscillates(variable: Variable) -> bool:
    return has_rhythms(variable) or bool(variable.main.base.cycles)


def is_patchwork(variable: Variable) -> bool:
    """Whether it has several cycles, and one of them is all but absent from part of the series."""
    base = variable.main.base
    if not isinstance(base, Amounts) or len(base.cycles) < 2:
        return False
    # Differences are blind to the levels.
    left = np.diff(base.cleaned)
    blocks = Pieces(base.column.times[1:], np.linspace(0, len(left), BLOCKS + 1).astype(np.int64))
    for cycle in base.cycles:
        shares, squares = blocks.project(left, np.diff(cycle(base.column.times)))
        if ((shares < -ABSENT_SHARE) & (squares > CLEAR**2 * left.var())).any():
            return True
    return False


def is_everyday(trajectory: Trajectory, variables: Sequence[Variable]) -> bool:
    """Sales, prices and returns never fit exactly, but have no pattern for recurrence to find."""
    parts = [variable.main for variable in variables]
    periods = [(x.base.column, cycle.period) for x in parts for cycle in x.base.cycles]
    return any(calendar_name(trajectory, *x) for x in periods) or all(
        _is_walk(x) or _is_white(x) for x in parts
    )


def _is_walk(part: Part) -> bool:
    is_near = part.walk > part.reading.merit - WALK_MARGIN * len(part.base.column)
    return is_near and is_adrift(part)


def _is_white(part: Part) -> bool:
    base = part.base
    return isinstance(base, Amounts) and not base.cycles and not predictable_share(base.cleaned)
