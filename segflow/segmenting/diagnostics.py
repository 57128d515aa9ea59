"""The fits' reasons for doubt, as a result's warnings."""

from collections.abc import Sequence

from segflow.interfaces.segment_fit import SegmentFit

# The most ranges of rows listed in one warning, to keep it a few lines long.
MAX_RANGES = 12


def collect_warnings(fits: Sequence[SegmentFit], rows: Sequence[tuple[int, int]]) -> list[str]:
    """One warning per distinct reason, with neighbouring segments joined into one range.

    `rows` has each segment's first and last input row.
    """
    spans: dict[str, list[list[int]]] = {}
    for number, fit in enumerate(fits):
        for reason in fit.misfits:
            runs = spans.setdefault(reason, [])
            if runs and runs[-1][1] == number - 1:
                runs[-1][1] = number
            else:
                runs.append([number, number])
    described = []
    for reason, runs in spans.items():
        ranges = [f"{rows[a][0]}-{rows[b][1]}" for a, b in runs[:MAX_RANGES]]
        more = f" and {len(runs) - MAX_RANGES} more stretches" if len(runs) > MAX_RANGES else ""
        described.append(f"Rows {', '.join(ranges)}{more}: {reason}")
    return described
