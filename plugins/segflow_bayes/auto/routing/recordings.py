"""Signs of a recording, whose regimes are patterns that the selected models cannot predict."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from segflow import FloatArray, Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.continuous_fitter import ContinuousFitter
from segflow_bayes.auto.candidates.discrete import DiscreteModel
from segflow_bayes.auto.components.transforms import candidate_transforms
from segflow_bayes.auto.options import Options
from segflow_bayes.auto.overrides import THROUGHOUT, is_multiple
from segflow_bayes.auto.priors import ENOUGH_PERIODS
from segflow_bayes.auto.report.fits import plain_signals
from segflow_bayes.auto.report.words import calendar_name
from segflow_bayes.auto.routing.analogues import MAX_ROWS, recurs
from segflow_bayes.auto.scores import SelectedScores
from segflow_bayes.auto.selection.channels import MAX_STATES, Selection
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.residual_tests import find_structure

# Fewer rows do not hold regimes of many cycles. Past LONG_ROWS they are likely to, and selection
# takes far longer than recurrence does.
MIN_ROWS, LONG_ROWS = 500, 1_200
# Noise with this lag-one correlation may be an oscillation that was not resolved.
STRONG_CORRELATION = 0.5
# Of many channels, so many are tried.
PROBED_CHANNELS = 8


_Item = TypeVar("_Item")


def spread_over(channels: list[_Item]) -> list[_Item]:
    return channels[:: math.ceil(len(channels) / PROBED_CHANNELS) or 1]


def recurs_beyond_cycles(trajectory: Trajectory, options: Options) -> bool:
    """Before selection: whether analogues predict what the cycles of a fit with no change leave."""
    signals = [x for x in plain_signals(trajectory).values() if len(x.value_counts[0]) > MAX_STATES]
    for signal in spread_over(signals):
        if recurs(signal.values):
            first = max(len(signal) - MAX_ROWS, 0) // 2
            middle = signal.select(np.arange(first, len(signal))[:MAX_ROWS])
            transform = candidate_transforms(middle.values, False, None)[0]
            plain = replace(options, normal=True, curve=False, outliers=False)
            fitter = ContinuousFitter(middle, transform, plain)
            model = fitter.fit(fitter.whole, ())
            if _has_calendar_cycle(trajectory, model):
                return False
            # With no change fitted, a change of spread would show as volatility.
            left = find_structure(model.innovations)._replace(volatility=0.0)
            if not model.cycles or left.is_notable or recurs(_without_cycles(model)):
                return True
    return False


def leaves_a_pattern(scores: SelectedScores) -> bool:
    """After selection: whether analogues predict the residuals, or the models only approximate."""
    trajectory, mains = scores.trajectory, [variable.main for variable in scores.variables]
    parts = [x for x in mains if isinstance(x.base, ContinuousModel)]
    if len(trajectory) < MIN_ROWS or scores.is_fallback:
        return False
    if any(_has_calendar_cycle(trajectory, x.base) for x in parts):
        return False
    if has_dynamics(scores) or any(x.residual_structure.is_notable for x in parts):
        return True
    return any(recurs(_residuals(x)) for x in spread_over(parts))


def has_dynamics(scores: SelectedScores) -> bool:
    """Unrelated cycles may each belong to one regime. So may memory, in a long series."""
    parts = [x.main for x in scores.variables if isinstance(x.main.base, ContinuousModel)]
    return any(_has_dynamics(x, len(scores.trajectory) > LONG_ROWS) for x in parts)


def _has_calendar_cycle(trajectory: Trajectory, model: ContinuousModel | DiscreteModel) -> bool:
    return any(calendar_name(trajectory, model.signal, x.period) for x in model.cycles)


def _has_dynamics(part: Selection, is_long: bool) -> bool:
    model = part.model
    if not isinstance(model, ContinuousModel):
        return is_long
    periods = sorted(x.period for x in model.cycles)
    are_unrelated = not all(is_multiple(periods[-1], [x]) for x in periods)
    return are_unrelated or (is_long and model.lines.ar1.correlation > STRONG_CORRELATION)


def _without_cycles(model: ContinuousModel) -> FloatArray:
    """Their amplitude is refitted in blocks, since the selected models can follow its changes."""
    times = model.signal.times
    count = max(int(np.ptp(times) / max(x.period for x in model.cycles) / ENOUGH_PERIODS), 1)
    blocks = Partition(times, np.unique(np.linspace(0, len(times), count + 1).astype(np.int64)))
    cycle = blocks.centred(model.background(times))
    return model.cleaned - blocks.by_row(blocks.project(model.cleaned, cycle)[0]) * cycle


def _residuals(part: Selection) -> FloatArray:
    """With the outliers, and with many cuts beside a cycle: pulses may have passed for either."""
    model = part.model
    if not isinstance(model, ContinuousModel):
        return model.innovations
    if model.cycles and len(model.edges) - 2 >= THROUGHOUT:
        return model.unexplained()
    return model.unexplained() - model.whitened + model.lines.residuals
