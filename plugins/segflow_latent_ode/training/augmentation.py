"""Data augmentation: training batches are cropped, thinned, and have channels dropped."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from segflow import Trajectory
from segflow.variational import Windows
from segflow_latent_ode.config import HORIZON, Scaling
from segflow_latent_ode.inputs.forcing import SPARE_STEPS, Forcing
from segflow_latent_ode.inputs.rows import ScaledRows, ScaledSeries

# Rows drawn per piece: capped, as a batch is padded to its longest, but enough to show a shape.
MAX_ROWS = 160
MIN_ROWS = 4
# This share of pieces keeps its end. The rest are cut short, since searches score every prefix.
WHOLE_SHARE = 0.6
PREFIX_SHARES = (0.05, 1.0)
# Thinning keeps a share of the rows in this range, so that no one sampling rate is learned.
KEPT_SHARES = (0.35, 1.0)
# This share of pieces loses its start, but never so much that little is left to learn from.
TRUNCATED_SHARE = 0.4
MAX_TRUNCATION = 0.7
# Pieces start anywhere if their first values spread at least this share as widely as all values.
VARIED_STARTS = 0.65
# This share of pieces loses a channel, so that the encoder copes with an unmeasured one.
DROPPED_SHARE = 0.3
# Caps how much more often a high-variance piece is drawn, so that a few cannot fill the batches.
MAX_EMPHASIS = 20.0


@dataclass(frozen=True)
class Augmentation:
    subsample: bool = True
    truncate_starts: bool = False
    drop_channels: bool = True


class PieceBank:
    """Scaled pieces laid end to end, so that a batch is one gather."""

    def __init__(self, pieces: Sequence[Trajectory], scaling: Scaling, steps: int) -> None:
        parts = [ScaledSeries.of(piece, scaling, steps) for piece in pieces]
        self.durations = np.array([part.positions[-1] for part in parts])
        spans = self.durations + SPARE_STEPS + 2
        origins = np.cumsum(spans) - spans
        self.series = ScaledSeries(
            np.concatenate([part.positions + at for part, at in zip(parts, origins, strict=True)]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.slopes for part in parts]),
            parts[0].limit,
            Forcing.joined([part.forcing for part in parts], self.durations, origins),
        )
        self.ends = np.cumsum([len(piece) for piece in pieces])
        self.starts = np.append(0, self.ends[:-1])
        self.steps = steps
        self._cumulative = np.cumsum(_emphasis(pieces))

    def __len__(self) -> int:
        return len(self.starts)

    def choose(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Piece numbers at random, with the unusually large ones favoured."""
        return np.searchsorted(self._cumulative, rng.random(count) * self._cumulative[-1])

    def starts_anywhere(self) -> bool:
        """Whether pieces begin at varied values, as when a switch can come at any moment."""
        values = np.ma.masked_invalid(self.series.values)
        ratios = values[self.starts].std(axis=0) / np.maximum(values.std(axis=0), 1e-9)
        return bool(np.ma.filled(ratios, 1.0).mean() > VARIED_STARTS)

    def draw(
        self,
        rng: np.random.Generator,
        pieces: np.ndarray,
        augmentation: Augmentation,
        device: torch.device,
        window: float = HORIZON,
    ) -> ScaledRows:
        """One stretch of each of `pieces`, at most `window` time scales long."""
        count, positions = len(pieces), self.series.positions
        starts, ends = self.starts[pieces], self.ends[pieces]
        if augmentation.truncate_starts:
            skipped = rng.random(count) * MAX_TRUNCATION * np.maximum(ends - starts - MIN_ROWS, 0)
            starts = starts + (skipped * (rng.random(count) < TRUNCATED_SHARE)).astype(int)
        spans = np.minimum(positions[ends - 1] - positions[starts], window * self.steps)
        is_whole = rng.random(count) < WHOLE_SHARE
        spans = spans * np.where(is_whole, 1.0, rng.uniform(*PREFIX_SHARES, count))
        reached = np.searchsorted(positions, positions[starts] + spans + 1e-6, side="right")
        ends = np.minimum(ends, np.maximum(reached, starts + 2))

        windows = Windows.forwards(starts, ends)
        shares = rng.uniform(*KEPT_SHARES, count) if augmentation.subsample else np.ones(count)
        wanted = np.clip(np.ceil(shares * windows.lengths), MIN_ROWS, MAX_ROWS)
        lengths = np.minimum(wanted, windows.lengths).astype(np.int64)
        lots = np.where(windows.real, rng.random(windows.rows.shape), 2.0)
        lots[:, 0] = -1.0
        drawn = np.take_along_axis(windows.rows, lots.argsort(axis=1)[:, : lengths.max()], axis=1)
        is_real = np.arange(drawn.shape[1]) < lengths[:, None]
        last = np.where(is_real, drawn, 0).max(axis=1, keepdims=True)
        kept = np.sort(np.where(is_real, drawn, last), axis=1)
        rows = self.series.cut(Windows(starts, kept, lengths), device)
        return _drop_channels(rows, rng) if augmentation.drop_channels else rows

    def draw_in_turn(
        self, rng: np.random.Generator, count: int, augmentation: Augmentation, device: torch.device
    ) -> ScaledRows:
        """For validation: the pieces in order, augmented but with all their channels."""
        pieces = np.arange(count) % len(self)
        return self.draw(rng, pieces, replace(augmentation, drop_channels=False), device)


def _emphasis(pieces: Sequence[Trajectory]) -> np.ndarray:
    """Rare wide swings are the hardest to learn, and make up most of the squared error."""
    variances = np.array([_variance(piece.values) for piece in pieces])
    relative = variances / np.maximum(variances.mean(axis=0), 1e-300)
    return np.clip(relative.mean(axis=1), 1.0, MAX_EMPHASIS)


def _variance(values: np.ndarray) -> np.ndarray:
    counts = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    return np.nansum(np.square(values - np.nansum(values, axis=0) / counts), axis=0) / counts


def _drop_channels(rows: ScaledRows, rng: np.random.Generator) -> ScaledRows:
    count, _, channels = rows.values.shape
    if channels == 1:
        return rows
    dropped = np.arange(channels) == rng.integers(channels, size=(count, 1))
    dropped &= rng.random((count, 1)) < DROPPED_SHARE
    kept = torch.from_numpy(~dropped)[:, None].to(rows.seen)
    return replace(rows, values=rows.values * kept, seen=rows.seen * kept)
