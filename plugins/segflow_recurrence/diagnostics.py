"""Diagnostics of `recurrence`, as warnings."""

from collections.abc import Sequence

import numpy as np

from segflow import FloatArray, IntArray, Trajectory
from segflow.numerics import cut_gains
from segflow_recurrence.pilot.segmentation import PENALTY, Pilot
from segflow_recurrence.pilot.weights import WeightedPilot
from segflow_recurrence.preprocessing.channels import MIN_POINTS, ResampledChannel, skipped_channels

# Above this `KnnGraph.locality`, the series drifts within its segments.
GRADUAL_LOCALITY = 0.12
# If adjacent segments' sampling intervals differ by this ratio, that alone may explain the change.
SPACING_RATIO = 1.5
# In a series with fewer cycles than this, only a gross change can show.
FEW_CYCLES = 12
# A channel with under MINOR_SHARE of the weight may be outweighed. That gets a warning if its own
# change gains CLEAR_MULTIPLE penalties, and lies over APART_SHARE of its shorter segment from any
# change that was found.
MINOR_SHARE = 0.5
CLEAR_MULTIPLE = 3.0
APART_SHARE = 0.5

OVERRULED = (
    "there is a further change in {} that was outweighed (channels count from 0). Segment fewer "
    "channels at a time to see it."
)
MAY_BE_CHAOS = (
    "there are signs of a change, which chaos could also have given. To see the best candidates, "
    "use the searcher 'pelt:changes={}'."
)
SKIPPED = (
    f"channels with values at under {MIN_POINTS} evenly spaced times have no say in the changes: "
    "{} (counting from 0). Segment those with the model 'gp' or 'trend'."
)
GRADUAL = (
    "the series also changes gradually within its segments, so its changes may be arbitrary points "
    "on a drift, and others may be missed. Look at the plot, and try the model 'trend' or 'gp'."
)
RESPACED = (
    "the rows are spaced differently than in the segment before, which can itself look like a "
    "change. Thin the series to one spacing to check."
)
UNREPEATED = (
    f"the series holds fewer than {FEW_CYCLES} of its strongest cycles, too few for recurrence to "
    "see most changes. Use the model 'gp' or 'trend'."
)


def diagnose(
    channels: Sequence[WeightedPilot], trajectory: Trajectory, boundaries: IntArray
) -> list[list[str]]:
    """The warnings of each segment between `boundaries`."""
    skipped = skipped_channels(trajectory, [x.pilot.channel for x in channels])
    everywhere = [SKIPPED.format(", ".join(map(str, skipped)))] if skipped else []
    if (
        len(boundaries) > 2
        and sum(share * pilot.gradualness for pilot, share in channels) > GRADUAL_LOCALITY
    ):
        everywhere.append(GRADUAL)
    if sum(x.share for x in channels if _cycles(x.pilot.channel) < FEW_CYCLES) > 0.5:
        everywhere.append(UNREPEATED)
    if len(boundaries) == 2:
        pilots = (x.pilot for x in channels if x.share >= MINOR_SHARE)
        leading = (pilot.kept for pilot in pilots if pilot.may_be_chaos)
        everywhere += [MAY_BE_CHAOS.format(len(kept) - 2) for kept in leading][:1]
    spacings = np.array([_spacing(part) for part in np.split(trajectory.times, boundaries[1:-1])])
    is_respaced = np.abs(np.diff(np.log(spacings), prepend=np.nan)) > np.log(SPACING_RATIO)
    reasons = [everywhere + [RESPACED] * bool(differs) for differs in is_respaced]
    for pilot, share in channels:
        if share < MINOR_SHARE:
            for segment in _overruled(pilot, boundaries):
                reasons[segment].append(OVERRULED.format(_name(pilot.channel)))
    return reasons


def _overruled(pilot: Pilot, boundaries: IntArray) -> IntArray:
    """The segments that this channel alone would clearly cut, far from their ends."""
    before, rows, after = pilot.kept[:-2], pilot.kept[1:-1], pilot.kept[2:]
    gains = cut_gains(pilot, before, rows, after)
    segments = np.searchsorted(boundaries, rows, side="right") - 1
    nearest_edge = np.minimum(rows - boundaries[segments], boundaries[segments + 1] - rows)
    is_apart = nearest_edge > APART_SHARE * np.minimum(rows - before, after - rows)
    is_clear = gains > CLEAR_MULTIPLE * (PENALTY + pilot.extra_penalty)
    return np.unique(segments[is_apart & is_clear])


def _name(channel: ResampledChannel) -> str:
    return "the channels taken together" if channel.number is None else f"channel {channel.number}"


def _cycles(channel: ResampledChannel) -> float:
    return len(channel.values) / channel.cycle


def _spacing(times: FloatArray) -> float:
    """The mean sampling interval, without the longest 5%."""
    gaps = np.diff(np.unique(times))
    return float(gaps[gaps <= np.quantile(gaps, 0.95)].mean()) if len(gaps) else np.nan
