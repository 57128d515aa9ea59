"""Residual diagnostics that suggest a recording, whose regimes are patterns that repeat."""

from collections.abc import Sequence

import numpy as np

from segflow import Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.piecewise_ar import PiecewiseARModel
from segflow_bayes.auto.overrides import MANY_CUTS, Diagnosis
from segflow_bayes.auto.report.contrasts import CLEAR
from segflow_bayes.auto.report.words import calendar_name
from segflow_bayes.auto.selection.channels import Selection, Variable
from segflow_bayes.common.least_squares import Partition
from segflow_bayes.common.residual_tests import find_structure, predictable_share

# Residual structure that explains over this share of the variance makes a model suspect.
SUSPECT_SHARE = 0.01
# A cycle is intermittent if it loses this share of its amplitude in one of BLOCKS blocks.
ABSENT_SHARE, BLOCKS = 0.6, 4


def diagnosis_of(variable: Variable) -> Diagnosis:
    structure = variable.main.residual_structure
    is_periodic = structure.periodicity > SUSPECT_SHARE or repeats(variable)
    is_periodic = is_periodic or has_intermittent_cycle(variable)
    oscillates = is_piecewise_ar(variable) or bool(variable.main.base.cycles)
    return Diagnosis(structure.is_notable, is_unexplained(variable), is_periodic, oscillates)


def may_be_a_recording(variable: Variable) -> bool:
    return is_unexplained(variable) or has_intermittent_cycle(variable) or is_piecewise_ar(variable)


def is_unexplained(variable: Variable) -> bool:
    return max(variable.main.residual_structure) > SUSPECT_SHARE or repeats(variable)


def repeats(variable: Variable) -> bool:
    """Whether it has many cuts, and its first differences are periodic. Those of steps are not."""
    model = variable.main.model
    if not isinstance(model, ContinuousModel) or len(model.edges) - 2 < MANY_CUTS:
        return False
    values = variable.signal.values if variable.is_held else model.cleaned
    return find_structure(np.diff(values)).periodicity > SUSPECT_SHARE


def is_piecewise_ar(variable: Variable) -> bool:
    model = variable.main.model
    return isinstance(model, PiecewiseARModel) and isinstance(model.base, ContinuousModel)


def has_intermittent_cycle(variable: Variable) -> bool:
    """Whether it has several cycles, and one of them is all but absent from part of the series."""
    base = variable.main.base
    if not isinstance(base, ContinuousModel) or len(base.cycles) < 2:
        return False
    # Differencing removes the segments' levels.
    left = np.diff(base.cleaned)
    blocks = Partition(base.signal.times[1:], np.linspace(0, len(left), BLOCKS + 1).astype(int))
    for cycle in base.cycles:
        shares, squares = blocks.project(left, np.diff(cycle(base.signal.times)))
        if ((shares < -ABSENT_SHARE) & (squares > CLEAR**2 * left.var())).any():
            return True
    return False


def is_everyday(trajectory: Trajectory, variables: Sequence[Variable]) -> bool:
    """A calendar cycle or white noise, as in sales or returns, rules out a recording."""
    parts = [variable.main for variable in variables]
    periods = [(x.base.signal, cycle.period) for x in parts for cycle in x.base.cycles]
    return any(calendar_name(trajectory, *x) for x in periods) or all(map(_is_white, parts))


def _is_white(part: Selection) -> bool:
    base = part.base
    if not isinstance(base, ContinuousModel):
        return False
    return not (base.cycles or predictable_share(base.cleaned))
