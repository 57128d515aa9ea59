"""Bursts and small shifts that occur throughout a series, moved from its changes to its noise.

The evidence finds them as segments, since they are real. They are then taken out of the values that
are scored, as prewhitening takes out the noise's memory. So are the ramps of smoothed steps.
"""

from dataclasses import replace

import numpy as np

from segflow import FloatArray, IntArray
from segflow_bayes.auto import overrides
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.continuous_fitter import ContinuousFitter
from segflow_bayes.auto.priors import OWN_NOISE_DOF


def without_nuisance(fitter: ContinuousFitter, model: ContinuousModel) -> ContinuousModel:
    lines, count = model.lines, len(model.edges) - 1
    if count == 1 or model.is_exact:
        return model
    segments = _Segments(model)
    every, no_bursts = np.arange(count), np.zeros(count, dtype=bool)
    least = overrides.least_shift(segments.sizes(every, no_bursts), lines.pieces.sizes)
    firsts = segments.merged(every, no_bursts, least)
    is_brief = segments.bursts(firsts, fitter.options.outliers)
    is_burst = np.repeat(is_brief, np.diff(firsts, append=count))
    if is_burst.any():
        # A change beside a burst is put at the burst's start.
        firsts = firsts[np.append(True, ~is_brief[:-1] & (firsts[1:] <= every[~is_burst][-1]))]
        firsts = segments.merged(firsts, is_burst, max(least, overrides.SMALL_SHIFT))
    absorbed = count - len(firsts)
    is_passage = segments.passages(firsts, is_burst, overrides.longest_passage(lines.ar1))
    is_passing = np.repeat(is_passage, np.diff(firsts, append=count))
    firsts = firsts[np.append(True, ~is_passage[:-1])]
    if len(firsts) == count:
        return model
    by_row = lines.pieces.by_row
    model = _with_segments(fitter, model, firsts, by_row(is_burst | is_passing))
    return replace(model, is_spike=model.is_spike | by_row(is_burst), absorbed=absorbed)


class _Segments:
    """A fit's segments, in groups that are given by their `firsts`."""

    def __init__(self, model: ContinuousModel) -> None:
        lines, pieces = model.lines, model.lines.pieces
        spans = pieces.offsets[pieces.edges[1:] - 1] - pieces.offsets[pieces.edges[:-1]]
        swings = [x * y.std() for x, y in zip(lines.amplitudes.T, model.columns, strict=True)]
        # Under its prior, so that a few rows that happen to agree have no great change of spread.
        variances = pieces.sizes * lines.scales**2 + OWN_NOISE_DOF * lines.scale**2
        levels, variances = pieces.means(model.whitened), variances / (pieces.sizes + OWN_NOISE_DOF)
        features = [levels, lines.slopes * spans / 2, *swings, np.log(variances) / 2]
        self._rows, self._features = pieces.sizes, np.array(features)
        self._noise = lines.scale

    def sizes(self, firsts: IntArray, is_burst: np.ndarray) -> FloatArray:
        """Of each change between groups, in deviations of the noise beside it."""
        rows = self._rows * ~is_burst
        means = np.add.reduceat(self._features * rows, firsts, axis=1)
        means = means / np.add.reduceat(rows, firsts)
        *moves, log_scale = np.diff(means)
        scales = np.maximum(np.exp(means[-1]), self._noise)
        return np.sqrt(np.square(moves).sum(axis=0) / (scales[:-1] * scales[1:]) + log_scale**2)

    def bursts(self, firsts: IntArray, given: bool | int) -> np.ndarray:
        """Which groups are in a brief excursion from the lasting levels. `given` is the option."""
        rows, places = np.add.reduceat(self._rows, firsts), np.arange(len(firsts))
        levels = np.add.reduceat(self._features[0] * self._rows, firsts) / rows
        lasting = np.flatnonzero(rows > (overrides.MAX_BURST if given is True else given))
        if not len(lasting):
            return rows < 0
        around = lasting.take(lasting.searchsorted(places) - np.c_[[0, 1]], mode="clip")
        is_away = np.abs(levels - levels[around]).min(axis=0) > overrides.SMALL_SHIFT * self._noise
        # Brief groups in a row are one excursion, until one of them is back at a lasting level.
        excursions = np.cumsum(np.diff(is_away, prepend=False) & is_away) * is_away
        spans = np.bincount(excursions, rows)
        longest = overrides.longest_burst(spans[1:], rows[lasting]) if given is True else given
        return is_away & (spans[excursions] <= longest)

    def passages(self, firsts: IntArray, is_burst: np.ndarray, longest: float) -> np.ndarray:
        """Which groups are on the way from the level before them to the level after."""
        weights, rows = self._rows * ~is_burst, np.add.reduceat(self._rows, firsts)
        levels = np.add.reduceat(self._features[0] * weights, firsts) / np.add.reduceat(
            weights, firsts
        )
        moves = np.diff(levels)
        return (rows <= longest) & np.r_[False, moves[:-1] * moves[1:] > 0, False][: len(rows)]

    def merged(self, firsts: IntArray, is_burst: np.ndarray, least: float) -> IntArray:
        """Backward elimination of the changes under `least`, each local minimum at once."""
        while len(firsts) > 1:
            sizes = np.pad(self.sizes(firsts, is_burst), 1, constant_values=np.inf)
            is_least = (sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] <= sizes[2:])
            if not (is_dropped := is_least & (sizes[1:-1] < least)).any():
                break
            firsts = firsts[np.append(True, ~is_dropped)]
        return firsts


def _with_segments(
    fitter: ContinuousFitter, model: ContinuousModel, firsts: IntArray, is_burst: np.ndarray
) -> ContinuousModel:
    """`is_burst` is per row. The log posterior stays, since the model is the same."""
    fine, times = model.lines, model.signal.times
    pieces = model.recut(np.append(model.edges[firsts], len(times)))
    units, weights = fine.pieces.by_row(fine.scales), 1.0 * ~is_burst

    def usual(values: FloatArray) -> FloatArray:
        return pieces.by_row(pieces.sums(values * weights) / pieces.sums(weights))

    noise = fine.residuals / units * np.exp(usual(np.log(units)))
    fitted = model.whitened - fine.residuals
    fitted = np.where(is_burst, usual(fitted), fitted)
    cleaned = np.where(is_burst, fitted + noise, model.cleaned)
    whitened = fitted - fitter.lines(pieces, fitted + noise, model.cycles).residuals + 2 * noise
    lines = fitter.lines(pieces, whitened, model.cycles)
    return replace(
        model,
        cleaned=cleaned,
        whitened=whitened,
        lines=lines,
        evidence=fitter.evidence(lines, whitened, model.cycles, None),
    )
