"""The choice between the selected models and others.

A registered candidate is compared by its evidence. `recurrence` has none: forecasts from analogues
help decide whether it is asked, and a rule whether it takes over.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

import segflow
from segflow import Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.piecewise_ar import PiecewiseARModel
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.overrides import recurrence_wins
from segflow_bayes.auto.priors import CANDIDATE_PENALTY
from segflow_bayes.auto.routing.delegate import DelegateScorer, DelegateScores
from segflow_bayes.auto.routing.recordings import (
    LONG_ROWS,
    has_dynamics,
    leaves_a_pattern,
    recurs_beyond_cycles,
    spread_over,
)
from segflow_bayes.auto.routing.recurrence import recording_scorer
from segflow_bayes.auto.scores import SelectedScorer, SelectedScores
from segflow_bayes.auto.selection.channels import Selection, channel_groups, select_models

# With more, each is fitted in a hurry.
WIDE_CHANNELS = 16


def choose_scorer(trajectory: Trajectory, options: Options) -> segflow.SegmentScorer:
    known = [x for x in ("inputs", "errors", "trials") if getattr(trajectory, x) is not None]
    if known and options.pieces not in (None, "lines"):
        raise segflow.SegflowError(
            f"pieces={options.pieces} cannot use {known[0]}. Leave out one of the two."
        )
    if options.pieces == "recurrence":
        return recording_scorer(trajectory, options.seed)
    groups = list(channel_groups(trajectory))
    is_open = options.is_default and not known
    options = replace(options, is_hurried=len(groups) > WIDE_CHANNELS)
    if not is_open:
        variables = select_models(trajectory, options, groups)
        return SelectedScorer(SelectedScores(trajectory, variables, options))

    candidates = {x: segflow.create("candidate", x) for x in segflow.registered_names("candidate")}
    candidates = {name: x for name, x in candidates.items() if _suits(x, trajectory)}
    recording = None
    if len(trajectory) > LONG_ROWS and recurs_beyond_cycles(trajectory, options):
        recording = _recording(trajectory, options.seed)
    if recording and recording.pilot.changepoints and not (candidates and recording.pilot.warnings):
        return recording
    # Of a wide table, a few channels show whether it is a recording.
    probed = spread_over(groups) if options.is_hurried and not candidates else groups
    variables = select_models(trajectory, options, probed)
    scores = SelectedScores(trajectory, variables, options, list(candidates))
    rival = _best_candidate(scores, candidates, options.seed)
    if rival := rival or _winning_recording(scores, recording, options.seed):
        return rival
    if rest := [x for x in groups if x not in probed]:
        variables = sorted(
            variables + select_models(trajectory, options, rest), key=lambda x: x.channels
        )
        scores = SelectedScores(trajectory, variables, options)
    return SelectedScorer(scores)


def _winning_recording(
    scores: SelectedScores, recording: DelegateScorer | None, seed: int
) -> DelegateScorer | None:
    rows = len(scores.trajectory)
    if recording is None and leaves_a_pattern(scores):
        recording = _recording(scores.trajectory, seed)
    if recording is None or not (recording.pilot.changepoints or has_dynamics(scores)):
        return None
    fails = rows > LONG_ROWS and any(x.main.residual_structure.is_notable for x in scores.variables)
    wins = recurrence_wins(scores.changes().tolist(), recording.pilot.changepoints, rows, fails)
    return recording if wins else None


def _suits(model: segflow.BaseModel, trajectory: Trajectory) -> bool:
    return model.channels in (None, trajectory.channels) and model.suits(trajectory)


def _recording(trajectory: Trajectory, seed: int) -> DelegateScorer | None:
    """None if recurrence refuses it, as it does rows at too few distinct times."""
    with suppress(segflow.SegflowError):
        return recording_scorer(trajectory, seed)
    return None


def _best_candidate(
    scores: SelectedScores, candidates: Mapping[str, segflow.BaseModel], seed: int
) -> DelegateScorer | None:
    trajectory, parts = scores.trajectory, [variable.main for variable in scores.variables]
    # Evidence compares only if it is for the same values.
    has_all = sum(len(x.base.signal) for x in parts) == np.isfinite(trajectory.values).sum()
    best, record = None, sum(x.model.log_posterior for x in parts) + CANDIDATE_PENALTY
    for name, model in candidates.items() if has_all and not all(map(_is_plain, parts)) else ():
        with suppress(segflow.SegflowError):  # its refusal
            own = model.scorer().with_runtime(seed, "cpu").for_trajectory(trajectory)
            rival = DelegateScorer(own, DelegateScores(name, trajectory, own.prepare(trajectory)))
            if own.is_evidence and rival.log_posterior > record:
                best, record = rival, rival.log_posterior
    return best


def _is_plain(part: Selection) -> bool:
    """Whether it has white noise about levels, a kink or one cycle, which nothing could better."""
    model = part.model
    if not isinstance(model, ContinuousModel):
        return not isinstance(model, PiecewiseARModel)
    ar1, cuts = model.lines.ar1, len(model.edges) - 2
    is_bent = (cuts > 1 and model.lines.slopes.any()) or (cuts > 0 and model.curve is not None)
    is_white = ar1.gain <= ar1.penalty and not part.residual_structure.is_notable
    return is_white and not (is_bent or model.absorbed or len(model.cycles) > 1)
