"""Reasons to doubt a segment: residuals, length or scale far outside what training saw."""

import numpy as np
from torch import Tensor

from segflow import FloatArray
from segflow_latent_ode.config import Config
from segflow_latent_ode.scoring.likelihood import CurveTarget

RETRAIN = "train a model on data like yours with `segflow train`, or use the model 'gp'."
# How far outside the training range counts as far. New data often stray a little, and fit well.
RESIDUAL_FACTOR = 2.0
LENGTH_FACTOR = 2.0
CUT_OFF_LENGTH_FACTOR = 5.0
RANGE_MARGIN = 0.25
# Up to this share of rows out of range may be outliers, and no sign of wrong units.
STRAY_SHARE = 0.02


def mean_residuals(target: CurveTarget, modes: Tensor) -> Tensor:
    """Each segment's mean absolute residual in scaled units; infinite if its curve blew up."""
    rows = target.rows
    errors = (target.curves(modes[:, None])[:, 0] - rows.values).abs() * rows.seen
    return (errors.sum((1, 2)) / rows.seen.sum((1, 2)).clamp(min=1)).nan_to_num(np.inf)


def misfits(
    config: Config, values: FloatArray, duration: float, residual: float, open_ends: int
) -> list[str]:
    """`duration` is in time scales. `open_ends` counts the series' ends that it touches."""
    seen, reasons = config.validity, []
    lengths = (
        f"the training pieces, which lasted {seen.shortest * config.scaling.time_scale:.3g} to "
        f"{seen.longest * config.scaling.time_scale:.3g}. Check the time unit; otherwise {RETRAIN}"
    )
    # A segment at one end of the series may have been cut off there, so it can be any length.
    shortest = seen.shortest / (LENGTH_FACTOR, np.inf, CUT_OFF_LENGTH_FACTOR)[open_ends]
    if duration < shortest:
        reasons.append(f"segments are much shorter than {lengths}")
    if duration > seen.longest * LENGTH_FACTOR:
        reasons.append(f"segments are much longer than {lengths}")
    margin = RANGE_MARGIN * (np.array(seen.highest) - seen.lowest)
    outside = (values < seen.lowest - margin) | (values > seen.highest + margin)
    if outside.any(axis=1).mean() > STRAY_SHARE:
        reasons.append(
            "values lie far outside the range that the model was trained on. "
            f"Check the units and the order of the channels; otherwise {RETRAIN}"
        )
    if residual > seen.residual * RESIDUAL_FACTOR:
        reasons.append(
            "the model fits much worse here than on its validation data. "
            f"Check the units of time and values; otherwise {RETRAIN}"
        )
    return reasons
