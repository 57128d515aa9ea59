"""Reasons to doubt a split."""

from collections.abc import Sequence

from segflow import IntArray, Trajectory
from segflow_bayes.auto.amounts import Amounts
from segflow_bayes.auto.readings import Part, Variable
from segflow_bayes.auto.strands import is_adrift, jumps
from segflow_bayes.auto.words import listed
from segflow_bayes.misfit import WANDERS

# Noise with this correlation makes jumps and bends that pass for changes.
PERSISTENT = 0.93

BLURRED = (
    "the range of {} is so vast beside its noise that small changes are lost to rounding. Segment "
    "the stretches between the large changes on their own."
)
UNEXPLAINED = (
    "what the model leaves of {} still {}, so changes may be missed or invented. Look at the plot, "
    "and try the model 'gp' or 'recurrence', or the options of 'auto'."
)


def doubts(
    trajectory: Trajectory, variables: Sequence[Variable], turning: set[int], boundaries: IntArray
) -> list[list[str]]:
    """For each segment."""

    def named(chosen: Sequence[Variable]) -> str:
        names = [repr(trajectory.names[x.channels[0]]) for x in chosen]
        return "the series" if len(variables) == 1 else listed(names)

    reasons = []
    wandering = [
        x for x in variables if x.channels[0] in turning or _may_be_chance(x.main, boundaries)
    ]
    if wandering:
        reasons.append(WANDERS.format(named(wandering)))
    blurred = [x for x in variables if isinstance(x.main.base, Amounts) and x.main.base.is_blurred]
    if blurred:
        reasons.append(BLURRED.format(named(blurred)))
    left = [(x, x.main.leftover) for x in variables if x.channels[0] not in turning]
    left = [(x, structure) for x, structure in left if structure.is_notable]
    if left:
        reasons.append(UNEXPLAINED.format(named([x for x, _ in left]), left[0][1].words))
    return [reasons] * (len(boundaries) - 1)


def _may_be_chance(part: Part, boundaries: IntArray) -> bool:
    """Whether it has cuts of its own, though it drifts or a random walk explains it better."""
    has_cuts = len(part.reading.edges) > 2 and len(boundaries) > 2
    reading = part.reading
    is_persistent = isinstance(reading, Amounts) and reading.lines.memory.correlation > PERSISTENT
    # One faint step is much like a walk, and its confidence says so.
    is_outdone = len(reading.edges) > 3 and part.walk > reading.merit
    return has_cuts and (is_persistent or is_outdone or (is_adrift(part) and not jumps(part).all()))
