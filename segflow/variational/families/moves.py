"""What changed between two segments: the parameters that moved, and by how much."""

import math
from collections.abc import Mapping

from segflow.interfaces.segment_fit import Estimate
from segflow.variational.families.series_family import SeriesFamily

# A parameter has moved if by more than this many of the two 90% half-intervals, added in
# quadrature. That is three standard deviations, so that a dozen steady ones rarely add a false one.
CLEAR_MOVE = 1.82
# The most that are named, to fit a table's line.
MAX_NAMED = 3


def describe_moves(
    before: Mapping[str, Estimate], after: Mapping[str, Estimate], family: SeriesFamily
) -> str:
    """The clearest first. A start differs in every segment, so it is no news."""
    moves = []
    for key, old in before.items():
        new, names = after[key], {key, key.partition("[")[0]}
        shift = new.mean - old.mean
        if not names.isdisjoint(family.angle_names):
            shift = math.remainder(shift, math.tau)
        # Of skewed posteriors, the sides that face each other count.
        lower, upper = (old, new) if shift > 0 else (new, old)
        slack = math.hypot(lower.high - lower.mean, upper.mean - upper.low)
        if names.isdisjoint(family.start_names) and abs(shift) > CLEAR_MOVE * slack:
            moves.append((slack / abs(shift), _words(key, old.mean, new.mean, shift)))
    if not moves:
        restarts = bool(family.start_names) and not getattr(family, "is_continuous", False)
        return "a new start; " * restarts + "no one parameter moved clearly"
    named = [words for _, words in sorted(moves)[:MAX_NAMED]]
    return "; ".join(named + [f"{len(moves) - MAX_NAMED} more"] * (len(moves) > MAX_NAMED))


def _words(key: str, old: float, new: float, shift: float) -> str:
    # Enough digits to show the shift's first two.
    digits = max(3, 2 + math.ceil(math.log10(max(abs(old), abs(new), abs(shift)) / abs(shift))))
    span = f"{_rounded(old, digits)} to {_rounded(new, digits)}"
    return f"{key} {'up' if shift > 0 else 'down'} by {_rounded(abs(shift), 2)} ({span})"


def _rounded(number: float, digits: int) -> str:
    """With no exponent for an everyday number, such as 1200."""
    return f"{float(f'{number:.{digits}g}'):.12g}"
