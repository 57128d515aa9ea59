"""The transform to the model's units: (asinh(x / knee) - centre) / spread, per channel."""

from collections.abc import Sequence

import numpy as np

import segflow
from segflow import FloatArray, Trajectory
from segflow_latent_ode.config import Scaling

# A knee nearer zero than this many noise deviations would magnify the noise.
KNEE_IN_NOISE = 20.0
# Log likelihood, in nats per value, that the asinh must gain over leaving a channel as it is.
WORTHWHILE_GAIN = 0.05
# For noise-free data, a knee is also at least these shares of the median |x| and of the deviation.
KNEE_IN_MEDIANS = 0.1
KNEE_IN_DEVIATIONS = 1e-3
# Each knee tried is twice the last. One far above the values makes the asinh linear.
KNEES_TRIED = 8
# A channel has both signs if both these quantiles are further from zero than noise would put them.
RANGE_QUANTILES = (0.01, 0.99)
SIGN_IN_NOISE = 4
# The time scale is this quantile of the pieces' durations: long, but not an outlier.
LONG_QUANTILE = 0.98
# A sample of this many pieces is enough for means and deviations.
SAMPLED_PIECES = 2000
# A spread below this share of the mean is float rounding.
FLOAT_ROUNDING = 1e-12
# Values on the asinh scale are clipped here, to keep sinh finite for a curve that has blown up.
MAX_BENT = 50
# A normal distribution's deviation over its median absolute deviation.
MAD_TO_DEVIATION = 1.4826


def to_model(scaling: Scaling, values: FloatArray) -> FloatArray:
    knees = np.array(scaling.knees)
    bent = np.where(knees > 0, np.arcsinh(values / np.where(knees > 0, knees, 1.0)), values)
    return (bent - scaling.centres) / scaling.spreads


def from_model(scaling: Scaling, scaled: FloatArray) -> FloatArray:
    knees, bent = np.array(scaling.knees), scaled * scaling.spreads + scaling.centres
    return np.where(knees > 0, knees * np.sinh(np.clip(bent, -MAX_BENT, MAX_BENT)), bent)


def relative_slope(scaling: Scaling, values: FloatArray) -> FloatArray:
    """The transform's slope at `values` over its slope at zero; 1 where there is no value."""
    knees = np.array(scaling.knees)
    return 1 / np.hypot(1.0, np.nan_to_num(values) / np.where(knees > 0, knees, np.inf))


def slope_at_zero(scaling: Scaling) -> FloatArray:
    return 1 / (np.where(np.array(scaling.knees) > 0, scaling.knees, 1.0) * scaling.spreads)


def choose_scaling(pieces: Sequence[Trajectory], transform: bool) -> Scaling:
    durations = [piece.times[-1] - piece.times[0] for piece in pieces]
    time_scale = float(np.quantile(durations, LONG_QUANTILE))
    sample = pieces[:: len(pieces) // SAMPLED_PIECES + 1]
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
    spreads = np.where(spreads > FLOAT_ROUNDING * np.abs(centres), spreads, 1.0)
    return Scaling(time_scale, knees, centres.tolist(), spreads.tolist(), *_input_moments(sample))


def _input_moments(pieces: Sequence[Trajectory]) -> tuple[list[float], list[float]]:
    known = [piece.inputs for piece in pieces if piece.inputs is not None]
    if len({x.shape[1] for x in known}) > 1:
        raise segflow.SegflowError(
            "The pieces differ in their number of inputs. Give all the same."
        )
    if not known:
        return [], []
    centres, spreads = (moment(np.concatenate(known), axis=0) for moment in (np.mean, np.std))
    return centres.tolist(), np.where(
        spreads > FLOAT_ROUNDING * abs(centres), spreads, 1.0
    ).tolist()


def estimate_noise(pieces: Sequence[Trajectory]) -> FloatArray:
    """Per channel, from how far rows lie off the line between their neighbours."""
    deviations = []
    for piece in pieces:
        times, values = piece.times[:, None], piece.values
        share = (times[1:-1] - times[:-2]) / np.maximum(times[2:] - times[:-2], 1e-300)
        line = values[:-2] + share * (values[2:] - values[:-2])
        deviations.append(np.abs(values[1:-1] - line) / np.sqrt(1 + share**2 + (1 - share) ** 2))
    columns = (column[~np.isnan(column)] for column in np.concatenate(deviations).T)
    return MAD_TO_DEVIATION * np.array([np.median(x) if len(x) else 0.0 for x in columns])


def _choose_knee(values: FloatArray, noise: float) -> float:
    """The knee that makes a one-signed channel most nearly normal, as Box and Cox choose powers."""
    values = values[~np.isnan(values)]
    low, high = np.quantile(values, RANGE_QUANTILES)
    if (low < -SIGN_IN_NOISE * noise and high > SIGN_IN_NOISE * noise) or low == high:
        return 0.0
    median = float(np.median(np.abs(values)))
    floor = max(KNEE_IN_NOISE * noise, KNEE_IN_MEDIANS * median, KNEE_IN_DEVIATIONS * values.std())
    knees = floor * 2.0 ** np.arange(KNEES_TRIED)
    log_spreads = [np.log(np.arcsinh(values / knee).std()) for knee in knees]
    fits = -np.add(log_spreads, [np.log(np.hypot(values, knee)).mean() for knee in knees])
    gain = max(fits) + np.log(values.std())
    return float(knees[np.argmax(fits)]) if gain > WORTHWHILE_GAIN else 0.0
