"""Whether a series is read channel by channel, or is a recording for `recurrence`.

Recurrence has no likelihood to compare. So the readings go first, and yield where they fail
their own checks.
"""

from collections.abc import Sequence

import numpy as np

import segflow
from segflow import Trajectory
from segflow_bayes.auto.components.periodogram import DAY
from segflow_bayes.auto.components.seasonality import JUMP_CYCLES
from segflow_bayes.auto.options import Settings
from segflow_bayes.auto.routing.diagnostics import (
    MANY_CUTS,
    has_pattern_left,
    has_rhythms,
    is_everyday,
    is_patchwork,
    is_unexplained,
    oscillates,
    repeats,
)
from segflow_bayes.auto.routing.recurrence import RecordingScorer
from segflow_bayes.auto.scores import ReadScorer
from segflow_bayes.auto.selection.channels import MAX_STATES, Variable, read_variables

# Fewer rows do not hold regimes of many cycles.
MIN_ROWS = 500
# Reading a long recording whole would take far longer than recurrence does. So past this length,
# stretches of a few channels are read first.
LONG_ROWS, PROBES, PROBE_ROWS, PROBE_CHANNELS = 5_000, 3, 1_000, 4
# One odd channel among many more than this is no reason to give up the others' readings.
MAX_CHANNELS_PER_DOUBT = 8
# Two changes are the same within this share of the series.
NEAR_SHARE = 0.03


def choose_scorer(trajectory: Trajectory, settings: Settings) -> segflow.SegmentScorer:
    if settings.pieces == "recurrence":
        return RecordingScorer(trajectory, settings.seed)
    if len(trajectory) < MIN_ROWS or not settings.is_default:
        return ReadScorer(trajectory, settings)
    read = (
        None if _is_plainly_a_recording(trajectory, settings) else ReadScorer(trajectory, settings)
    )
    if read is not None and not _is_in_doubt(trajectory, read.scores.variables):
        return read
    recording = RecordingScorer.if_able(trajectory, settings.seed)
    if recording is not None and (read is None or _should_yield(read, recording)):
        return recording
    return read or ReadScorer(trajectory, settings)


def _is_in_doubt(trajectory: Trajectory, variables: Sequence[Variable]) -> bool:
    doubts = sum(
        is_unexplained(x) or is_patchwork(x) or has_rhythms(x)
        for x in variables
        if len(x.column.tally[0]) > MAX_STATES
    )
    is_common = MAX_CHANNELS_PER_DOUBT * doubts >= len(variables) > 0
    return is_common and not is_everyday(trajectory, variables)


def _should_yield(read: ReadScorer, recording: RecordingScorer) -> bool:
    variables, theirs = read.scores.variables, recording.changes()
    is_misfit, found = [x.main.leftover.is_notable for x in variables], len(theirs)
    if read.scores.is_turning:
        return found > 0 and any(is_misfit) and any(map(oscillates, variables))
    ours = read.scores.changes()
    if found > len(ours) or all(is_misfit):
        return True
    if found > 0 and (any(is_misfit) or any(map(has_pattern_left, variables))):
        return True
    reach = NEAR_SHARE * len(read.scores.trajectory)
    is_missed = any(np.abs(ours - row).min() > reach for row in theirs)
    if is_missed and any(is_unexplained(x) and oscillates(x) for x in variables):
        return True
    # In one channel with no other fault, many changes of rhythm are what recurrence is apt to miss.
    is_suspect = any(map(is_unexplained, variables)) or (found > 0 and len(variables) > 1)
    return is_suspect and len(ours) >= found + MANY_CUTS


def _is_plainly_a_recording(trajectory: Trajectory, settings: Settings) -> bool:
    # A stretch may be too short to show the daily cycle that would keep it from recurrence.
    has_days = trajectory.is_dated and np.ptp(trajectory.times) > JUMP_CYCLES * DAY
    if len(trajectory) <= LONG_ROWS or has_days:
        return False
    channels = np.unique(np.linspace(0, trajectory.channels - 1, PROBE_CHANNELS).astype(np.int64))
    variables, passes = [], 0
    for start in np.linspace(0, len(trajectory) - PROBE_ROWS, PROBES).astype(np.int64):
        rows = slice(start, start + PROBE_ROWS)
        probe = read_variables(
            Trajectory(trajectory.times[rows], trajectory.values[rows, channels]), settings
        )
        variables += probe
        passes += len(channels) - sum(x.main.leftover.is_notable or repeats(x) for x in probe)
        if 2 * passes >= PROBES * len(channels):
            return False
    return not is_everyday(trajectory, variables)
