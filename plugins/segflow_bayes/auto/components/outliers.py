"""Outliers by a Hampel filter: spikes of one or two rows, far from their running median."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from segflow import FloatArray
from segflow_bayes.auto.priors import OUTLIER_LOG_RANGE
from segflow_bayes.common.channels import EVENT_SHARE, MIN_ROWS_FOR_SPIKES, SPIKE_WINDOW
from segflow_bayes.common.least_squares import LineFit

# A spike is REACH times as far out as the BULK quantile of the innovations: over 5 deviations of
# normal noise, and further in heavy tails.
REACH, BULK = 3.2, 0.9
# For counts, a spike is this many Poisson deviations above the mean rate over so many rows.
COUNT_REACH, COUNT_WINDOW = 6.0, 25


def without_spikes(
    values: FloatArray, fit: Callable[[FloatArray], LineFit]
) -> tuple[FloatArray, LineFit]:
    """The values with each spike replaced by what its neighbours suggest, and their `fit`."""
    cleaned, lines = values, fit(values)
    if len(values) < MIN_ROWS_FOR_SPIKES:
        return cleaned, lines
    rows, raw = np.arange(len(values)), np.abs(_departures(values))
    # A spike distorts its own segment's line and variance, so the first pass uses neither.
    for is_first in (True, False):
        units = lines.scale if is_first else _units(lines)
        fitted = cleaned - lines.residuals
        # The values' median does not depend on the cuts, and the residuals' follows a steep line.
        sizes = np.minimum(raw, np.abs(_departures(values - fitted)))
        errors = lines.ar1.innovations(lines.residuals / units, lines.pieces.edges)
        bulk = _quantile(np.abs(errors - _quantile(errors, 0.5)), BULK)
        # Under correlation, an innovation is this share of the noise's deviation.
        innovation_share = np.sqrt(1 - max(lines.ar1.correlation, 0.0) ** 2)
        is_kept = sizes <= REACH * bulk * innovation_share * units + lines.noise_floor
        if is_kept.all() and cleaned is values:
            continue
        guide = np.zeros(len(values)) if is_first else fitted
        between = guide + np.interp(rows, rows[is_kept], (values - guide)[is_kept])
        cleaned = np.where(is_kept, values, between)
        lines = fit(cleaned)
    return cleaned, lines


def count_spikes(counts: FloatArray) -> FloatArray:
    """How far each count is above its neighbours, if far beyond a Poisson's tail; else 0."""
    excess = _departures(counts)
    around = uniform_filter1d(counts - excess, COUNT_WINDOW, mode="mirror")
    is_spike = excess > COUNT_REACH * np.sqrt(np.maximum(counts - excess, around) + 1)
    # Frequent spikes are overdispersion, and no outliers.
    is_usable = len(counts) >= MIN_ROWS_FOR_SPIKES and is_spike.mean() <= EVENT_SHARE
    return excess * (is_spike & is_usable & ((counts - excess * is_spike).max() > 0))


def spike_term(spikes: FloatArray, lines: LineFit) -> float:
    """Their log likelihood as outliers, less that of the ordinary rows that replaced them."""
    if not spikes.any():
        return 0.0
    innovation_share = np.sqrt(1 - lines.ar1.correlation**2)
    sizes = np.abs(spikes / _units(lines))[spikes != 0] / innovation_share
    each = np.log(len(sizes) / len(spikes) * np.sqrt(2 * np.pi) / (2 * OUTLIER_LOG_RANGE * sizes))
    return float((each - 1).sum())


def _units(lines: LineFit) -> FloatArray:
    return lines.pieces.by_row(lines.scales)


def _departures(values: FloatArray) -> FloatArray:
    """From the running median. Its mirrored ends keep a step in the last two rows."""
    return values - median_filter(values, SPIKE_WINDOW, mode="mirror")


def _quantile(values: FloatArray, share: float) -> float:
    """The value at that rank. NumPy's takes ten times as long on a short series."""
    rank = int(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])
