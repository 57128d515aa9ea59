"""Between the user's units and the model's."""

from collections.abc import Sequence

import numpy as np

import segflow
from segflow import FloatArray, Trajectory
from segflow_latent_ode.config import Scaling

# A knee nearer zero than this many noise deviations would magnify the noise.
KNEE_IN_NOISE = 20.0
# Nats per value that the asinh must gain over leaving a channel as it is.
WORTHWHILE_GAIN = 0.05


def to_model(scaling: Scaling, values: FloatArray) -> FloatArray:
    knees = np.array(scaling.knees)
    bent = np.where(knees > 0, np.arcsinh(values / np.where(knees > 0, knees, 1.0)), values)
    return (bent - scaling.centres) / scaling.spreads


def from_model(scaling: Scaling, scaled: FloatArray) -> FloatArray:
    knees, bent = np.array(scaling.knees), scaled * scaling.spreads + scaling.centres
    return np.where(knees > 0, knees * np.sinh(np.clip(bent, -50, 50)), bent)


def relative_slope(scaling: Scaling, values: FloatArray) -> FloatArray:
    """The transform's slope at `values` over its slope at zero; 1 where there is no value."""
    knees = np.array(scaling.knees)
    return 1 / np.hypot(1.0, np.nan_to_num(values) / np.where(knees > 0, knees, np.inf))


def slope_at_zero(scaling: Scaling) -> FloatArray:
    return 1 / (np.where(np.array(scaling.knees) > 0, scaling.knees, 1.0) * scaling.spreads)


def choose_scaling(pieces: Sequence[Trajectory], transform: bool) -> Scaling:
    time_scale = float(np.quantile([piece.times[-1] - piece.times[0] for piece in pieces], 0.98))
    sample = pieces[:: len(pieces) // 2000 + 1]
    values = np.concatenate([piece.values for piece in sample])
    empty = np.flatnonzero(np.isnan(values).all(axis=0))
    if len(empty):
        raise segflow.SegflowError(
            f"Channel {empty[0]} has no values in the training data. Leave that column out."
        )
    channels = values.shape[1]
    knees = [0.0] * channels
    if transform:
        knees = list(map(_choose_knee, values.T, estimate_noise(sample)))
    bent = to_model(Scaling(time_scale, knees, [0.0] * channels, [1.0] * channels), values)
    centres, spreads = np.nanmean(bent, axis=0), np.nanstd(bent, axis=0)
    spreads = np.where(spreads > 1e-12 * np.abs(centres), spreads, 1.0)
    return Scaling(time_scale, knees, centres.tolist(), spreads.tolist())


def estimate_noise(pieces: Sequence[Trajectory]) -> FloatArray:
    """Per channel, from how far rows lie off the line between their neighbours."""
    deviations = []
    for piece in pieces:
        times, values = piece.times[:, None], piece.values
        share = (times[1:-1] - times[:-2]) / np.maximum(times[2:] - times[:-2], 1e-300)
        line = values[:-2] + share * (values[2:] - values[:-2])
        deviations.append(np.abs(values[1:-1] - line) / np.sqrt(1 + share**2 + (1 - share) ** 2))
    columns = (column[~np.isnan(column)] for column in np.concatenate(deviations).T)
    return np.array([1.4826 * np.median(column) if len(column) else 0.0 for column in columns])


def _choose_knee(values: FloatArray, noise: float) -> float:
    """The knee that makes a one-signed channel most nearly normal, as Box and Cox choose powers."""
    values = values[~np.isnan(values)]
    low, high = np.quantile(values, [0.01, 0.99])
    if (low < -4 * noise and high > 4 * noise) or low == high:
        return 0.0
    floor = max(KNEE_IN_NOISE * noise, 0.1 * float(np.median(np.abs(values))), 1e-3 * values.std())
    knees = floor * 2.0 ** np.arange(8)
    fits = [
        -np.log(np.arcsinh(values / knee).std()) - np.log(np.hypot(values, knee)).mean()
        for knee in knees
    ]
    gain = max(fits) + np.log(values.std())
    return float(knees[np.argmax(fits)]) if gain > WORTHWHILE_GAIN else 0.0
