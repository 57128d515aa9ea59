"""Whether a series is read channel by channel, or is a recording for `recurrence`.

Recurrence has no likelihood to compare. So the readings go first, and yield where they fail
their own checks.
"""

from collections.abc import Sequence

import numpy as np

import segflow
from segflow import Trajectory
from segflow_bayes.auto.components.periodogram import DAY
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.priors import ENOUGH_PERIODS
from segflow_bayes.auto.routing.diagnostics import (
    MANY_CUTS,
    has_intermittent_cycle,
    has_pattern_left,
    is_everyday,
    is_piecewise_ar,
    is_unexplained,
    oscillates,
    repeats,
)
from segflow_bayes.auto.routing.recurrence import RecordingScorer
from segflow_bayes.auto.scores import SelectedScorer
from segflow_bayes.auto.selection.channels import MAX_STATES, Variable, select_models

# Fewer rows do not hold regimes of many cycles.
MIN_ROWS = 500
# Reading a long recording whole would take far longer than recurrence does. So past this length,
# stretches of a few channels are read first.
LONG_ROWS, PROBES, PROBE_ROWS, PROBE_CHANNELS = 5_000, 3, 1_000, 4
# One odd channel among many more than this is no reason to give up the others' readings.
MAX_CHANNELS_PER_FAILURE = 8
# Two changes are the same within this share of the series.
NEAR_SHARE = 0.03


def choose_scorer(trajectory: Trajectory, options: Options) -> segflow.SegmentScorer:
    if options.pieces == "recurrence":
        return RecordingScorer(trajectory, options.seed)
    if len(trajectory) < MIN_ROWS or not options.is_default:
        return SelectedScorer(trajectory, options)
    selected = (
        None
        if _is_plainly_a_recording(trajectory, options)
        else SelectedScorer(trajectory, options)
    )
    if selected is not None and not _fails_diagnostics(trajectory, selected.scores.variables):
        return selected
    recording = RecordingScorer.if_able(trajectory, options.seed)
    if recording is not None and (selected is None or _should_yield(selected, recording)):
        return recording
    return selected or SelectedScorer(trajectory, options)


def _fails_diagnostics(trajectory: Trajectory, variables: Sequence[Variable]) -> bool:
    failures = sum(
        is_unexplained(x) or has_intermittent_cycle(x) or is_piecewise_ar(x)
        for x in variables
        if len(x.signal.value_counts[0]) > MAX_STATES
    )
    is_common = MAX_CHANNELS_PER_FAILURE * failures >= len(variables) > 0
    return is_common and not is_everyday(trajectory, variables)


def _should_yield(selected: SelectedScorer, recording: RecordingScorer) -> bool:
    variables, theirs = selected.scores.variables, recording.changes()
    has_structure, found = [x.main.residual_structure.is_notable for x in variables], len(theirs)
    if selected.scores.is_fallback:
        return found > 0 and any(has_structure) and any(map(oscillates, variables))
    ours = selected.scores.changes()
    if found > len(ours):
        return True
    if found > 0 and (any(has_structure) or any(map(has_pattern_left, variables))):
        return True
    reach = NEAR_SHARE * len(selected.scores.trajectory)
    is_missed = any(np.abs(ours - row).min() > reach for row in theirs)
    if is_missed and any(is_unexplained(x) and oscillates(x) for x in variables):
        return True
    # In one channel with no other fault, many changes of rhythm are what recurrence is apt to miss.
    is_suspect = any(map(is_unexplained, variables)) or (found > 0 and len(variables) > 1)
    return is_suspect and len(ours) >= found + MANY_CUTS


def _is_plainly_a_recording(trajectory: Trajectory, options: Options) -> bool:
    # A stretch may be too short to show the daily cycle that would keep it from recurrence.
    has_days = trajectory.is_dated and np.ptp(trajectory.times) > ENOUGH_PERIODS * DAY
    if len(trajectory) <= LONG_ROWS or has_days:
        return False
    channels = np.unique(np.linspace(0, trajectory.channels - 1, PROBE_CHANNELS).astype(np.int64))
    variables, passes = [], 0
    for start in np.linspace(0, len(trajectory) - PROBE_ROWS, PROBES).astype(np.int64):
        rows = slice(start, start + PROBE_ROWS)
        probe = select_models(
            Trajectory(trajectory.times[rows], trajectory.values[rows, channels]), options
        )
        variables += probe
        passes += len(channels) - sum(
            x.main.residual_structure.is_notable or repeats(x) for x in probe
        )
        if 2 * passes >= PROBES * len(channels):
            return False
    return not is_everyday(trajectory, variables)
