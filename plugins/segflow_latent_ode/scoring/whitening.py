"""A scalar Kalman filter that turns correlated residuals into independent innovations.

Its gains depend on times and missing values alone, so all of a segment's particles share them.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

import segflow
from segflow_latent_ode.config import ResidualModel
from segflow_latent_ode.inputs.rows import Rows


@dataclass(frozen=True)
class Filter:
    """Each is (B, R, C). `precision` is 1 over an innovation's deviation, and 0 with no value."""

    decay: Tensor
    gain: Tensor
    precision: Tensor

    @classmethod
    def of(cls, model: ResidualModel, rows: Rows) -> "Filter":
        white, sensor, drift, memory = rows.values.new_tensor(
            [model.white, model.sensor, model.drift, model.memory]
        )
        noise = white.square() + (sensor * rows.slopes).square()
        gaps = rows.positions.diff(dim=1, prepend=rows.positions[:, :1]).abs()
        decay = torch.exp(-gaps[:, :, None] / memory)
        if not any(model.drift):
            return cls(decay, torch.zeros_like(noise), rows.seen * noise.rsqrt())
        inputs = (decay, noise, rows.seen, drift.square())
        if noise.device.type == "cpu":
            variance = torch.from_numpy(_variances(*(item.numpy() for item in inputs)))
        else:
            variance = variances_in_torch(*inputs)
        total = variance + noise
        return cls(decay, rows.seen * variance / total, rows.seen * total.rsqrt())

    def select(self, segments: Tensor) -> "Filter":
        return Filter(self.decay[segments], self.gain[segments], self.precision[segments])

    def innovations(self, curves: Tensor, values: Tensor) -> Tensor:
        """Standardised innovations (B, P, R, C) of `values` (B, R, C) about `curves`."""
        inputs = (curves, values, self.decay, self.gain, self.precision)
        if curves.device.type == "cpu":
            return torch.from_numpy(_innovations(*(item.contiguous().numpy() for item in inputs)))
        return innovations_in_torch(*inputs)


def variances_in_torch(decay: Tensor, noise: Tensor, seen: Tensor, stationary: Tensor) -> Tensor:
    """The predicted variance of the drift at each row."""
    variance, predicted = stationary.expand_as(noise[:, 0]), []
    for row in range(noise.shape[1]):
        variance = stationary + decay[:, row].square() * (variance - stationary)
        predicted.append(variance)
        variance = variance * (1 - seen[:, row] * variance / (variance + noise[:, row]))
    return torch.stack(predicted, dim=1)


def innovations_in_torch(
    curves: Tensor, values: Tensor, decay: Tensor, gain: Tensor, precision: Tensor
) -> Tensor:
    """Each residual less the drift that earlier rows predict, over its deviation."""
    residuals = values[:, None] - curves
    drift, surprises = torch.zeros_like(residuals[:, :, 0]), []
    for row in range(residuals.shape[2]):
        drift = drift * decay[:, None, row]
        surprises.append(residuals[:, :, row] - drift)
        drift = drift + gain[:, None, row] * surprises[-1]
    return torch.stack(surprises, dim=2) * precision[:, None]


@segflow.njit(error_model="numpy")
def _variances(
    decay: np.ndarray, noise: np.ndarray, seen: np.ndarray, stationary: np.ndarray
) -> np.ndarray:
    """The CPU form of `variances_in_torch`, which is its plain reference."""
    predicted = np.empty(noise.shape, np.float32)
    for b in range(noise.shape[0]):
        for c in range(noise.shape[2]):
            variance = float(stationary[c])
            for r in range(noise.shape[1]):
                variance = stationary[c] + decay[b, r, c] ** 2 * (variance - stationary[c])
                predicted[b, r, c] = variance
                variance *= 1 - seen[b, r, c] * variance / (variance + noise[b, r, c])
    return predicted


@segflow.njit(error_model="numpy")
def _innovations(
    curves: np.ndarray,
    values: np.ndarray,
    decay: np.ndarray,
    gain: np.ndarray,
    precision: np.ndarray,
) -> np.ndarray:
    """The CPU form of `innovations_in_torch`, which is its plain reference."""
    segments, particles, rows, channels = curves.shape
    out, drift = np.empty_like(curves), np.empty(particles, np.float32)
    for b in range(segments):
        for c in range(channels):
            drift[:] = 0
            for r in range(rows):
                value, fade = values[b, r, c], decay[b, r, c]
                share, weight = gain[b, r, c], precision[b, r, c]
                for p in range(particles):
                    expected = drift[p] * fade
                    surprise = value - curves[b, p, r, c] - expected
                    drift[p] = expected + share * surprise
                    out[b, p, r, c] = surprise * weight
    return out
