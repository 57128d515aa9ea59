"""Rows that must be boundaries, imposed through the scores so that any searcher obeys."""

import numpy as np

from segflow.common.arrays import FloatArray, IntArray
from segflow.interfaces.cuts import ScoreFunction

# What a segment pays for each known row that it spans, in penalties, or in nats if those are more.
# It outweighs any other cut's gain, but is finite, so that a greedy searcher can compare cuts.
TOLL = 1e6


def with_known_rows(rows: IntArray, known: IntArray, min_size: int) -> IntArray:
    """`rows` and the known ones, less those that would leave a short segment beside one."""
    if not len(known):
        return rows
    return np.union1d(rows[np.abs(_offsets(rows, known)) >= min_size], known)


def moved_clear(rows: IntArray, known: IntArray, min_size: int) -> IntArray:
    """Each row that is too near a known one, moved away until it can be a boundary too.

    Only dropping it could leave a stretch that is longer than the scorer allows.
    """
    if not len(known):
        return rows
    offsets = _offsets(rows, known)
    return rows + np.sign(offsets) * np.maximum(min_size - np.abs(offsets), 0)


def tolled_scores(
    score: ScoreFunction,
    starts: IntArray,
    ends: IntArray,
    known: IntArray,
    penalty: float,
    min_size: int,
) -> FloatArray:
    """A segment that spans known rows scores the sum of its parts, less a toll for each row.

    So a cut at a known row gains the toll, and any other gains what it would beside them.
    """

    def parts(lows: IntArray, highs: IntArray) -> FloatArray:
        """Many segments share a part, which is scored once."""
        width = int(highs.max(initial=0)) + 1
        pairs, places = np.unique(lows * width + highs, return_inverse=True)
        lows, highs = np.divmod(pairs, width)
        found, is_long = np.full(len(pairs), -np.inf), highs - lows >= min_size
        if is_long.any():
            found[is_long] = score(lows[is_long], highs[is_long])
        return found[places]

    firsts, lasts = np.searchsorted(known, starts, "right"), np.searchsorted(known, ends) - 1
    spans = firsts <= lasts
    if not spans.any():
        return score(starts, ends)
    scores = np.empty(len(starts))
    if not spans.all():
        scores[~spans] = score(starts[~spans], ends[~spans])
    firsts, lasts = firsts[spans], lasts[spans]
    outer = parts(starts[spans], known[firsts]) + parts(known[lasts], ends[spans])

    # Of the stretches between known rows, only those spanned are scored: others may be too long.
    opened, closed = (np.bincount(x, minlength=len(known)) for x in (firsts, lasts))
    spanned = np.flatnonzero(np.cumsum(opened - closed))
    between = np.zeros(len(known))
    between[spanned + 1] = parts(known[spanned], known[spanned + 1])
    impossible = np.cumsum(np.isneginf(between))
    totals = np.cumsum(np.nan_to_num(between, neginf=0.0))
    inner = np.where(
        impossible[lasts] > impossible[firsts], -np.inf, totals[lasts] - totals[firsts]
    )

    scores[spans] = outer + inner - (lasts - firsts + 1) * TOLL * max(abs(penalty), 1.0)
    return scores


def _offsets(rows: IntArray, known: IntArray) -> IntArray:
    """From the nearest known row."""
    return rows - known[np.searchsorted((known[:-1] + known[1:]) / 2, rows)]
