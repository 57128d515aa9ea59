"""The forms' screening scores, averaged on the finest of their grids."""

from collections.abc import Sequence

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.interfaces.scorer import Scores, Screening


def joint_screening(forms: Sequence[Scores], rows: int) -> Screening | None:
    """A form that does not screen gives its full scores."""
    screenings = [form.screen() for form in forms]
    if not (offered := [x for x in screenings if x is not None]):
        return None

    def score(starts: IntArray, ends: IntArray) -> FloatArray:
        table = [
            form(starts, ends) if own is None else _on_own_grid(form, own, rows, starts, ends)
            for form, own in zip(forms, screenings, strict=True)
        ]
        return np.logaddexp.reduce(table) - np.log(len(forms))

    finest = max((x.boundaries for x in offered), key=len)
    return Screening(finest, score, max(x.margin for x in offered))


def _on_own_grid(
    form: Scores, own: Screening, rows: int, starts: IntArray, ends: IntArray
) -> FloatArray:
    """The nearest segment's score, scaled to as many rows; -inf past the form's horizon."""
    grid = np.union1d(own.boundaries, [0, rows])
    firsts, lasts = np.searchsorted((grid[:-1] + grid[1:]) / 2, [starts, ends])
    firsts = firsts.clip(max=len(grid) - 2)
    lows, highs = grid[firsts], grid[np.maximum(lasts, firsts + 1)]
    horizons = form.last_ends(lows)
    asked = highs <= (rows if horizons is None else horizons)
    scores = np.full(len(starts), -np.inf)
    if asked.any():
        scores[asked] = own.score(lows[asked], highs[asked])
    return scores * (ends - starts) / (highs - lows)
