"""A scalar Kalman filter that turns correlated residuals into independent innovations.

Its gains depend on times and missing values alone, so all of a segment's particles share them.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from torch import Tensor

from segflow.numerics import njit
from segflow_latent_ode.config import ResidualModel
from segflow_latent_ode.inputs.rows import ScaledRows
from segflow_latent_ode.net.network import log_standard_density


@dataclass(frozen=True)
class Filter:
    """The first three are (B, R, C).

    Attributes:
        precision: 1 over an innovation's deviation, and 0 with no value.
        log_normaliser: (B, R) Each row's log density if its innovations are zero.
    """

    decay: Tensor
    gain: Tensor
    precision: Tensor
    log_normaliser: Tensor

    @classmethod
    def of(cls, model: ResidualModel, rows: ScaledRows) -> "Filter":
        if not rows.values.is_cpu:
            return filter_in_torch(model, rows)
        parts = np.array([model.white, model.sensor, model.drift, model.memory])
        arrays = (x.contiguous().numpy() for x in (rows.positions, rows.seen, rows.slopes))
        return cls(*map(torch.from_numpy, _filter(*arrays, parts, _at_zero(model.freedom))))

    def select(self, segments: Tensor) -> "Filter":
        return Filter(*(tensor[segments] for tensor in vars(self).values()))

    def innovations(self, curves: Tensor, values: Tensor, limit: float = math.inf) -> Tensor:
        """Standardised innovations (B, P, R, C) of `values` (B, R, C) about `curves`.

        One beyond `limit` is an outlier, which hardly moves the drift that later rows expect.
        """
        inputs = (curves, values, self.decay, self.gain, self.precision)
        if curves.device.type == "cpu":
            arrays = (item.contiguous().numpy() for item in inputs)
            return torch.from_numpy(whiten(*arrays, limit))
        return innovations_in_torch(*inputs, limit)


@cache
def _at_zero(freedom: float | None) -> float:
    return float(log_standard_density(torch.zeros((), dtype=torch.float64, device="cpu"), freedom))


def filter_in_torch(model: ResidualModel, rows: ScaledRows) -> Filter:
    parts = [model.white, model.sensor, model.drift, model.memory]
    white, sensor, drift, correlation_time = rows.values.new_tensor(parts)
    noise, stationary = white.square() + (sensor * rows.slopes).square(), drift.square()
    gaps = rows.positions.diff(dim=1, prepend=rows.positions[:, :1]).abs()
    decay = torch.exp(-gaps[:, :, None] / correlation_time)
    variance, predicted = stationary.expand_as(noise[:, 0]), []
    for row in range(noise.shape[1]):
        variance = stationary + decay[:, row].square() * (variance - stationary)
        predicted.append(variance)
        variance = variance * (1 - rows.seen[:, row] * variance / (variance + noise[:, row]))
    variances = torch.stack(predicted, dim=1)
    total = variances + noise
    log_normaliser = (rows.seen * (_at_zero(model.freedom) - total.log() / 2)).sum(-1)
    return Filter(decay, rows.seen * variances / total, rows.seen * total.rsqrt(), log_normaliser)


def innovations_in_torch(
    curves: Tensor, values: Tensor, decay: Tensor, gain: Tensor, precision: Tensor, limit: float
) -> Tensor:
    """Each residual less the drift that earlier rows predict, over its deviation."""
    residuals = values[:, None] - curves
    drift, errors = torch.zeros_like(residuals[:, :, 0]), []
    for row in range(residuals.shape[2]):
        drift = drift * decay[:, None, row]
        errors.append(residuals[:, :, row] - drift)
        excess = (errors[-1] * precision[:, None, row] / limit).square().clamp(min=1)
        drift = drift + gain[:, None, row] * errors[-1] / excess
    return torch.stack(errors, dim=2) * precision[:, None]


@njit(error_model="numpy")
def _filter(
    positions: np.ndarray, seen: np.ndarray, slopes: np.ndarray, parts: np.ndarray, at_zero: float
) -> tuple[np.ndarray, ...]:
    """The CPU form of `filter_in_torch`, which is its plain reference."""
    decay, gain, precision = np.empty_like(slopes), np.empty_like(slopes), np.empty_like(slopes)
    log_normaliser = np.zeros(positions.shape, np.float32)
    for b in range(seen.shape[0]):
        for c in range(seen.shape[2]):
            white, sensor, drift, correlation_time = parts[:, c]
            variance = drift**2
            for r in range(seen.shape[1]):
                gap = abs(positions[b, r] - positions[b, max(r - 1, 0)])
                fade = np.exp(-gap / correlation_time)
                variance = drift**2 + fade**2 * (variance - drift**2)
                total = variance + white**2 + (sensor * slopes[b, r, c]) ** 2
                share = seen[b, r, c] * variance / total
                decay[b, r, c], gain[b, r, c] = fade, share
                precision[b, r, c] = seen[b, r, c] / np.sqrt(total)
                log_normaliser[b, r] += seen[b, r, c] * (at_zero - np.log(total) / 2)
                variance *= 1 - share
    return decay, gain, precision, log_normaliser


@njit(error_model="numpy")
def whiten(
    curves: np.ndarray,
    values: np.ndarray,
    decay: np.ndarray,
    gain: np.ndarray,
    precision: np.ndarray,
    limit: float,
) -> np.ndarray:
    """The CPU form of `innovations_in_torch`, which is its plain reference."""
    segments, particles, rows, channels = curves.shape
    out, drift = np.empty_like(curves), np.empty(particles, np.float32)
    largest = np.float32(limit * limit)
    for b in range(segments):
        for c in range(channels):
            drift[:] = 0
            for r in range(rows):
                value, fade = values[b, r, c], decay[b, r, c]
                share, weight = gain[b, r, c], precision[b, r, c]
                for p in range(particles):
                    expected = drift[p] * fade
                    error = value - curves[b, p, r, c] - expected
                    out[b, p, r, c] = innovation = error * weight
                    if innovation * innovation > largest:
                        error *= largest / (innovation * innovation)
                    drift[p] = expected + share * error
    return out
