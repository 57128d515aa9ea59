"""Signs that a reading is straining to follow a recording, and signs that it is not."""

from collections.abc import Sequence

import numpy as np

from segflow import Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.piecewise_ar import PiecewiseARModel
from segflow_bayes.auto.report.contrasts import CLEAR
from segflow_bayes.auto.report.words import calendar_name
from segflow_bayes.auto.selection.channels import Selection, Variable
from segflow_bayes.common.least_squares import Partition
from segflow_bayes.common.residual_tests import find_structure, predictable_share

# The share of the variance from which structure in the residuals is a reason to look further.
SUSPECT_SHARE = 0.01
# From this many cuts on, they may be tracing something that repeats.
MANY_CUTS = 6
# A cycle holds in some regimes only if this share of it is missing from one of so many blocks.
ABSENT_SHARE, BLOCKS = 0.6, 4


def is_unexplained(variable: Variable) -> bool:
    return max(variable.main.residual_structure) > SUSPECT_SHARE or repeats(variable)


def repeats(variable: Variable) -> bool:
    """Whether its many cuts trace moves that come again and again. Those of steps do not."""
    model = variable.main.model
    if not isinstance(model, ContinuousModel) or len(model.edges) - 2 < MANY_CUTS:
        return False
    values = variable.signal.values if variable.is_held else model.cleaned
    return find_structure(np.diff(values)).periodicity > SUSPECT_SHARE


def has_pattern_left(variable: Variable) -> bool:
    """Whether what it fails to explain is itself something that repeats."""
    return (
        variable.main.residual_structure.periodicity > SUSPECT_SHARE
        or repeats(variable)
        or has_intermittent_cycle(variable)
    )


def is_piecewise_ar(variable: Variable) -> bool:
    return isinstance(variable.main.model, PiecewiseARModel) and isinstance(
        variable.main.base, ContinuousModel
    )


def oscillates(variable: Variable) -> bool:
    return is_piecewise_ar(variable) or bool(variable.main.base.cycles)


def has_intermittent_cycle(variable: Variable) -> bool:
    """Whether it has several cycles, and one of them is all but absent from part of the series."""
    base = variable.main.base
    if not isinstance(base, ContinuousModel) or len(base.cycles) < 2:
        return False
    # Differences are blind to the levels.
    left = np.diff(base.cleaned)
    blocks = Partition(
        base.signal.times[1:], np.linspace(0, len(left), BLOCKS + 1).astype(np.int64)
    )
    for cycle in base.cycles:
        shares, squares = blocks.project(left, np.diff(cycle(base.signal.times)))
        if ((shares < -ABSENT_SHARE) & (squares > CLEAR**2 * left.var())).any():
            return True
    return False


def is_everyday(trajectory: Trajectory, variables: Sequence[Variable]) -> bool:
    """Sales, prices and returns never fit exactly, but have no pattern for recurrence to find."""
    parts = [variable.main for variable in variables]
    periods = [(x.base.signal, cycle.period) for x in parts for cycle in x.base.cycles]
    return any(calendar_name(trajectory, *x) for x in periods) or all(map(_is_white, parts))


def _is_white(part: Selection) -> bool:
    base = part.base
    return (
        isinstance(base, ContinuousModel)
        and not base.cycles
        and not predictable_share(base.cleaned)
    )
