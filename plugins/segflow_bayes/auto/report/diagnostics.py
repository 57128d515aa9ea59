"""Diagnostics of the selected models, as warnings."""

from collections.abc import Sequence

import numpy as np

from segflow import IntArray, Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.multivariate.assembly import is_near_unit_root, jumps
from segflow_bayes.auto.report.words import listed
from segflow_bayes.auto.selection.channels import Selection, Variable
from segflow_bayes.common.diagnostics import WANDERS
from segflow_bayes.common.partition import Partition

# AR(1) noise with a correlation over this makes jumps and bends that pass for changes.
PERSISTENT = 0.93
# A cycle's phase is estimated in blocks of SHIFT_PERIODS periods. It shifts if those phases explain
# this share of the residual variance, and this many times what chance would.
SHIFT_PERIODS, SHIFT_SHARE, SHIFT_EXCESS = 3, 0.15, 8.0

CURVES = (
    "the values of {} follow a smooth curve that no model here fits, so chance alone could have "
    "placed the changes. The model 'gp' can follow such a curve."
)
SHIFTS = (
    "the cycle of {} shifts in its timing, which is not reported as a change. To find where, try "
    "'auto:pieces=rhythms' or the model 'gp'."
)
BLURRED = (
    "the range of {} is so vast beside its noise that small changes are lost to rounding. Segment "
    "the stretches between the large changes on their own."
)
UNEXPLAINED = (
    "what the model leaves of {} still {}, so changes may be missed or invented. Look at the plot, "
    "and try the model 'gp' or 'recurrence', or the options of 'auto'."
)


def diagnose(
    trajectory: Trajectory, variables: Sequence[Variable], fallback: set[int], boundaries: IntArray
) -> list[list[str]]:
    """The warnings of each segment."""

    def named(chosen: Sequence[Variable]) -> str:
        names = [repr(trajectory.names[x.channels[0]]) for x in chosen]
        return "the series" if len(variables) == 1 else listed(names)

    reasons = []
    wandering = [
        x for x in variables if x.channels[0] in fallback or _may_be_chance(x.main, boundaries)
    ]
    for words, wanted in ((WANDERS, False), (CURVES, True)):
        if chosen := [x for x in wandering if x.main.is_smooth == wanted]:
            reasons.append(words.format(named(chosen)))
    shifting = [x for x in variables if _cycle_shifts(x.main)]
    if shifting:
        reasons.append(SHIFTS.format(named(shifting)))
    blurred = [
        x for x in variables if isinstance(x.main.base, ContinuousModel) and x.main.base.is_blurred
    ]
    if blurred:
        reasons.append(BLURRED.format(named(blurred)))
    left = [(x, x.main.residual_structure) for x in variables if x.channels[0] not in fallback]
    left = [(x, structure) for x, structure in left if structure.is_notable]
    if left:
        reasons.append(UNEXPLAINED.format(named([x for x, _ in left]), left[0][1].words))
    return [reasons] * (len(boundaries) - 1)


def _may_be_chance(part: Selection, boundaries: IntArray) -> bool:
    """Whether it has cuts of its own, though it is near a unit root or a walk fits it better."""
    if len((model := part.model).edges) == 2 or len(boundaries) == 2:
        return False
    is_persistent = isinstance(model, ContinuousModel) and model.lines.ar1.correlation > PERSISTENT
    # A single faint step resembles a random walk, but its low confidence already shows that.
    is_outdone = len(model.edges) > 3 and part.walk > model.log_posterior
    wanders = is_near_unit_root(part) and not jumps(part).all()
    return is_persistent or is_outdone or wanders


def _cycle_shifts(part: Selection) -> bool:
    model = part.model
    if not isinstance(model, ContinuousModel) or model.is_exact:
        return False
    times, left = model.signal.times, model.lines.pieces.without_lines(model.cleaned)
    for cycle in (x for x in model.cycles if x.is_smooth):
        count = int((times[-1] - times[0]) / cycle.period / SHIFT_PERIODS)
        if count > 2:
            blocks = Partition(times, np.unique(np.linspace(0, len(times), count + 1).astype(int)))
            share = blocks.project(left, cycle.rate(times))[1].sum() / (left @ left)
            chance = count / len(times) * model.lines.ar1.spectrum(np.array(1 / cycle.period))
            if share > max(SHIFT_SHARE, SHIFT_EXCESS * chance):
                return True
    return False
