"""Sine waves that jump in amplitude, frequency and phase."""

from collections.abc import Iterator

import numpy as np

import segflow
from segflow_datasets.hybrid import CleanPiece, HybridDataset, draw_times

# Neighbouring pieces' signed amplitudes differ by at least this, so that a change is not faint.
MIN_AMPLITUDE_CHANGE = 2.5


class Sine(HybridDataset):
    """Sine waves whose amplitude, frequency and phase jump.

    Args:
        changes: The number of changes in every example. The default is 0, 1 and 2 in turn.
        rows: The rows in every segment. The default is 50 to 150.
    """

    noise = 0.025

    def __init__(self, changes: int | None = None, rows: int | None = None) -> None:
        super().__init__(changes)
        if rows is not None and rows < 2:
            raise segflow.SegflowError(f"rows is {rows}. A segment needs at least 2.")
        self.rows = (50, 150) if rows is None else (rows, rows)

    def clean_pieces(self, split: str, rng: np.random.Generator) -> Iterator[CleanPiece]:
        previous = np.inf
        while True:
            amplitude = rng.uniform(-8, 8)
            if abs(amplitude - previous) < MIN_AMPLITUDE_CHANGE:
                continue
            previous = amplitude
            frequency, phase, duration = rng.uniform([2, 0, 3], [4, 2 * np.pi, 5])
            times = draw_times(rng, duration, self.rows)
            values = amplitude * np.sin(frequency * times + phase)
            # The sign is not identifiable: negating the amplitude equals shifting the phase by π.
            parameters = {"amplitude": abs(amplitude), "frequency": float(frequency)}
            yield CleanPiece(times, values[:, None], duration, parameters)
