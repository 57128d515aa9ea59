"""Diagnostics of a segment: residuals, length or scale far outside what training saw."""

import numpy as np
from torch import Tensor

from segflow import IntArray
from segflow_latent_ode.config import HORIZON, Config
from segflow_latent_ode.inputs.rows import ScaledSeries
from segflow_latent_ode.scoring.map_fit.likelihood import CurveTarget
from segflow_latent_ode.scoring.noise.outliers import FitErrors

RETRAIN = "train a model on data like yours with `segflow train`, or use the model 'gp'."
AFTER_GAP = (
    "a segment starts after a gap in time that is too long for the model to follow, so that change "
    "may be the gap alone. Check the time unit, and compare the modes on its two sides."
)
# How far outside the training range counts as far. New data often stray a little, and fit well.
RESIDUAL_FACTOR = 2.0
LENGTH_FACTOR = 2.0
CUT_OFF_LENGTH_FACTOR = 5.0
RANGE_MARGIN = 0.25
# Up to this share of rows out of range may be outliers, and no sign of wrong units.
STRAY_SHARE = 0.02


def mean_residuals(target: CurveTarget, peaks: Tensor) -> Tensor:
    """Each segment's mean absolute residual in scaled units; infinite if its curve blew up."""
    rows = target.rows
    errors = (target.curves(peaks[:, None])[:, 0] - rows.values).abs() * rows.seen
    return (errors.sum((1, 2)) / rows.seen.sum((1, 2)).clamp(min=1)).nan_to_num(np.inf)


def length_diagnostics(
    config: Config, series: ScaledSeries, starts: IntArray, ends: IntArray
) -> list[list[str]]:
    """Per segment, warnings of its being so short, or of the gap before it."""
    size, positions = config.architecture, series.positions
    # A segment at one end of the series may have been cut off there, so it can be any length.
    open_ends = (starts == 0).astype(int) + (ends == len(positions))
    shortest = config.validity.shortest / np.array([LENGTH_FACTOR, np.inf, CUT_OFF_LENGTH_FACTOR])
    durations = (positions[ends - 1] - positions[starts]) / size.steps
    is_short = durations < shortest[open_ends]
    if config.starts_anywhere:
        # One brief segment is no surprise, unless it has so few values that any curve fits. A
        # model that cannot follow the data leaves several brief ones in succession.
        brief = np.pad(durations < shortest[0], 1)
        is_loose = (ends - starts) * size.channels <= size.latent
        is_short &= brief[:-2] | brief[2:] | is_loose | (open_ends == 2)
    after_gap = positions[starts] - positions[np.maximum(starts - 1, 0)] > HORIZON * size.steps
    reasons = np.array([f"segments are much shorter than {_training_pieces(config)}", AFTER_GAP])
    return [reasons[own].tolist() for own in np.stack([is_short, after_gap], axis=1)]


def curve_diagnostics(
    config: Config, series: ScaledSeries, start: int, end: int, errors: FitErrors
) -> list[str]:
    """Warnings about one solve, which is a whole segment or a shooting window of one."""
    seen, reasons, values = config.validity, [], series.values[start:end][~errors.outliers]
    duration = (series.positions[end - 1] - series.positions[start]) / config.architecture.steps
    if duration > seen.longest * LENGTH_FACTOR:
        reasons.append(f"segments are much longer than {_training_pieces(config)}")
    margin = RANGE_MARGIN * (np.array(seen.highest) - seen.lowest)
    outside = (values < seen.lowest - margin) | (values > seen.highest + margin)
    if outside.any(axis=1).sum() > STRAY_SHARE * len(values):
        reasons.append(
            "values lie far outside the range that the model was trained on. "
            f"Check the units and the order of the channels; otherwise {RETRAIN}"
        )
    if errors.mean > seen.residual * RESIDUAL_FACTOR:
        reasons.append(
            "the model fits much worse here than on its validation data. "
            f"Check the units of time and values; otherwise {RETRAIN}"
        )
    return reasons


def _training_pieces(config: Config) -> str:
    seen, scale = config.validity, config.scaling.time_scale
    return (
        f"the training pieces, which lasted {seen.shortest * scale:.3g} to "
        f"{seen.longest * scale:.3g}. Check the time unit; otherwise {RETRAIN}"
    )
