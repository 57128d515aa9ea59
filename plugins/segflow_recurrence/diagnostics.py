"""Reasons to doubt the recurrence model's answer."""

from collections.abc import Sequence

import numpy as np

from segflow import FloatArray, IntArray, Trajectory
from segflow_recurrence.pilot.segmentation import PENALTY, Trial
from segflow_recurrence.pilot.weights import Weighed
from segflow_recurrence.preprocessing.channels import MIN_POINTS, Track, unheard_channels

# Above this locality, the segments are themselves changing.
GRADUAL_LOCALITY = 0.12
# Neighbouring segments whose rows are spaced this many times differently may differ in that alone.
SPACING_RATIO = 1.5
# In a series with fewer cycles than this, only a gross change can show.
FEW_CYCLES = 12
# A track with less than this share may be overruled. That is worth saying if its change gains this
# many times its price, and lies over this share of its shorter segment from any that was found.
MINOR_SHARE = 0.5
CLEAR_PRICES = 3.0
APART_SHARE = 0.5

OVERRULED = (
    "there is a further change in {} that was outweighed (channels count from 0). Segment fewer "
    "channels at a time to see it."
)
DOUBTFUL = (
    "there are signs of a change, which chaos could also have given. To see the best candidates, "
    "use the searcher 'pelt:changes={}'."
)
UNHEARD = (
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


def misfits(tracks: Sequence[Weighed], trajectory: Trajectory, edges: IntArray) -> list[list[str]]:
    """For each segment between `edges`."""
    unheard = unheard_channels(trajectory, [x.trial.track for x in tracks])
    everywhere = [UNHEARD.format(", ".join(map(str, unheard)))] if unheard else []
    if (
        len(edges) > 2
        and sum(share * trial.gradualness for trial, share in tracks) > GRADUAL_LOCALITY
    ):
        everywhere.append(GRADUAL)
    if sum(x.share for x in tracks if _cycles(x.trial.track) < FEW_CYCLES) > 0.5:
        everywhere.append(UNREPEATED)
    if len(edges) == 2:
        leading = (x.trial.kept for x in tracks if x.share >= MINOR_SHARE and x.trial.is_doubtful)
        everywhere += [DOUBTFUL.format(len(kept) - 2) for kept in leading][:1]
    spacings = np.array([_spacing(part) for part in np.split(trajectory.times, edges[1:-1])])
    is_respaced = np.abs(np.diff(np.log(spacings), prepend=np.nan)) > np.log(SPACING_RATIO)
    doubts = [everywhere + [RESPACED] * bool(differs) for differs in is_respaced]
    for trial, share in tracks:
        if share < MINOR_SHARE:
            for segment in _overruled(trial, edges):
                doubts[segment].append(OVERRULED.format(_name(trial.track)))
    return doubts


def _overruled(trial: Trial, edges: IntArray) -> IntArray:
    """The segments that this track alone would clearly cut, far from their ends."""
    before, rows, after = trial.kept[:-2], trial.kept[1:-1], trial.kept[2:]
    gains = trial(before, rows) + trial(rows, after) - trial(before, after)
    segments = np.searchsorted(edges, rows, side="right") - 1
    nearest_edge = np.minimum(rows - edges[segments], edges[segments + 1] - rows)
    is_apart = nearest_edge > APART_SHARE * np.minimum(rows - before, after - rows)
    return np.unique(segments[is_apart & (gains > CLEAR_PRICES * (PENALTY + trial.price))])


def _name(track: Track) -> str:
    return "the channels taken together" if track.channel is None else f"channel {track.channel}"


def _cycles(track: Track) -> float:
    return len(track.values) / track.cycle


def _spacing(times: FloatArray) -> float:
    """The mean gap, without the few long ones."""
    gaps = np.diff(np.unique(times))
    return float(gaps[gaps <= np.quantile(gaps, 0.95)].mean()) if len(gaps) else np.nan
