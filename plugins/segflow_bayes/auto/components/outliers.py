"""Outliers by a Hampel filter: spikes of one or two rows, far from their running median."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from segflow import FloatArray
from segflow_bayes.auto.priors import OUTLIER_LOG_RANGE
from segflow_bayes.common.channels import EVENT_SHARE, MIN_ROWS_FOR_SPIKES, SPIKE_WINDOW
from segflow_bayes.common.least_squares import LineFit

# A spike departs by REACH times the BULK quantile of the absolute innovations: over 5 standard
# deviations of normal noise, and more under heavy tails.
REACH, BULK = 3.2, 0.9
# A count spike's least height in Poisson standard deviations, and the rows that give the rate.
COUNT_REACH, COUNT_WINDOW = 6.0, 25


def without_spikes(
    values: FloatArray, fit: Callable[[FloatArray], LineFit], longest: int
) -> tuple[FloatArray, LineFit]:
    """The values with each spike of up to `longest` rows interpolated, and their `fit`."""
    cleaned, lines = values, fit(values)
    if len(values) < MIN_ROWS_FOR_SPIKES:
        return cleaned, lines
    rows, raw = np.arange(len(values)), np.abs(_departures(values, longest))
    weights = lines.pieces.weights
    roots = 1.0 if weights is None else np.sqrt(weights)
    # A spike distorts its own segment's line and variance, so the first pass uses neither.
    for is_first in (True, False):
        units = lines.scale / roots if is_first else lines.units
        fitted = cleaned - lines.residuals
        # Use the smaller departure: wrong cuts inflate the residuals', steep slopes the values'.
        sizes = np.minimum(raw, np.abs(_departures((values - fitted) * roots, longest)) / roots)
        errors = lines.ar1.innovations(lines.residuals / units, lines.pieces.edges)
        bulk = _quantile(np.abs(errors - _quantile(errors, 0.5)), BULK)
        # Under AR(1), the innovations' standard deviation is this share of the noise's.
        innovation_share = np.sqrt(1 - max(lines.ar1.correlation, 0.0) ** 2)
        is_kept = sizes <= REACH * bulk * innovation_share * units + lines.noise_floor
        if is_kept.all() and cleaned is values:
            continue
        guide = np.zeros(len(values)) if is_first and weights is None else fitted
        left = (values - guide) * roots
        between = guide + np.interp(rows, rows[is_kept], left[is_kept]) / roots
        cleaned = np.where(is_kept, values, between)
        lines = fit(cleaned)
    return cleaned, lines


def count_spikes(counts: FloatArray) -> FloatArray:
    """How far each count is above its neighbours, if far beyond a Poisson's tail; else 0."""
    excess = _departures(counts, SPIKE_WINDOW // 2)
    around = uniform_filter1d(counts - excess, COUNT_WINDOW, mode="mirror")
    is_spike = excess > COUNT_REACH * np.sqrt(np.maximum(counts - excess, around) + 1)
    # Frequent spikes are overdispersion, not outliers.
    is_usable = len(counts) >= MIN_ROWS_FOR_SPIKES and is_spike.mean() <= EVENT_SHARE
    return excess * (is_spike & is_usable & ((counts - excess * is_spike).max() > 0))


def spike_term(spikes: FloatArray, lines: LineFit) -> float:
    """The spikes' log likelihood as outliers, less that of the rows that replaced them."""
    if not spikes.any():
        return 0.0
    innovation_share = np.sqrt(1 - lines.ar1.correlation**2)
    sizes = np.abs(spikes / lines.units)[spikes != 0] / innovation_share
    each = np.log(len(sizes) / len(spikes) * np.sqrt(2 * np.pi) / (2 * OUTLIER_LOG_RANGE * sizes))
    return float((each - 1).sum())


def _departures(values: FloatArray, longest: int) -> FloatArray:
    """Values less their running median. Mirroring spares a step in the last two rows."""
    departures = values - median_filter(values, 2 * longest + 1, mode="mirror")
    # It would also let the second row vouch for itself, though the first is nothing like it.
    for outer, row, inner in ((0, 1, 2), (-1, -2, -3)) if len(values) > 2 * longest > 2 else ():
        if (values[row] - values[outer]) * (values[row] - values[inner]) < 0:
            departures[row] = min(values[row] - values[[outer, inner]], key=abs)
    return departures


def _quantile(values: FloatArray, share: float) -> float:
    """The quantile as an order statistic. `np.quantile` takes ten times as long on few rows."""
    rank = int(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])
