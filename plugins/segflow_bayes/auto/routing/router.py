"""Routing: when to try `recurrence` in place of the selected models.

The models are fitted first. If they fail their diagnostics, `overrides.recurrence_wins` decides.
"""

from collections.abc import Sequence

import numpy as np

import segflow
from segflow import Trajectory
from segflow_bayes.auto.components.periodogram import DAY
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.overrides import recurrence_wins
from segflow_bayes.auto.priors import ENOUGH_PERIODS
from segflow_bayes.auto.routing import diagnostics
from segflow_bayes.auto.routing.recurrence import RecordingScorer
from segflow_bayes.auto.scores import SelectedScorer, SelectedScores
from segflow_bayes.auto.selection.channels import MAX_STATES, Variable, select_models

# Fewer rows do not hold regimes of many cycles.
MIN_ROWS = 500
# Selecting models for a long recording takes far longer than recurrence does. So past this length,
# a few stretches of a few channels are tried first.
LONG_ROWS, PROBES, PROBE_ROWS, PROBE_CHANNELS = 5_000, 3, 1_000, 4
# Recurrence is tried only if at least one channel in this many fails its diagnostics.
MAX_CHANNELS_PER_FAILURE = 8


def choose_scorer(trajectory: Trajectory, options: Options) -> segflow.SegmentScorer:
    if options.pieces == "recurrence":
        return RecordingScorer(trajectory, options.seed)
    if len(trajectory) < MIN_ROWS or not options.is_default:
        return SelectedScorer(trajectory, options)
    is_recording = _is_plainly_a_recording(trajectory, options)
    selected = None if is_recording else SelectedScorer(trajectory, options)
    if selected is not None and not _fails_diagnostics(trajectory, selected.scores.variables):
        return selected
    recording = RecordingScorer.if_able(trajectory, options.seed)
    if recording is not None and (selected is None or _yields(selected.scores, recording)):
        return recording
    return selected or SelectedScorer(trajectory, options)


def _fails_diagnostics(trajectory: Trajectory, variables: Sequence[Variable]) -> bool:
    continuous = [x for x in variables if len(x.signal.value_counts[0]) > MAX_STATES]
    failures = sum(map(diagnostics.may_be_a_recording, continuous))
    is_common = MAX_CHANNELS_PER_FAILURE * failures >= len(variables) > 0
    return is_common and not diagnostics.is_everyday(trajectory, variables)


def _yields(scores: SelectedScores, recording: RecordingScorer) -> bool:
    own = None if scores.is_fallback else scores.changes()
    diagnoses = [diagnostics.diagnosis_of(x) for x in scores.variables]
    return recurrence_wins(diagnoses, own, recording.changes(), len(scores.trajectory))


def _is_plainly_a_recording(trajectory: Trajectory, options: Options) -> bool:
    # A probe may be too short to show a daily cycle, which would rule out recurrence.
    has_days = trajectory.is_dated and np.ptp(trajectory.times) > ENOUGH_PERIODS * DAY
    if len(trajectory) <= LONG_ROWS or has_days:
        return False
    channels = np.unique(np.linspace(0, trajectory.channels - 1, PROBE_CHANNELS).astype(np.int64))
    variables, passes = [], 0
    for start in np.linspace(0, len(trajectory) - PROBE_ROWS, PROBES).astype(np.int64):
        rows = slice(start, start + PROBE_ROWS)
        stretch = Trajectory(trajectory.times[rows], trajectory.values[rows, channels])
        variables += (probe := select_models(stretch, options))
        failures = sum(
            x.main.residual_structure.is_notable or diagnostics.repeats(x) for x in probe
        )
        passes += len(channels) - failures
        if 2 * passes >= PROBES * len(channels):
            return False
    return not diagnostics.is_everyday(trajectory, variables)
