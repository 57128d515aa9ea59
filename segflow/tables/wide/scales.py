"""One scale for a row's headings, where they were written on several."""

from dataclasses import replace
from statistics import mode

import numpy as np

from segflow.tables.wide.heading import SECONDS, Heading, is_ordered


def on_one_scale(headings: dict[int, Heading]) -> dict[int, Heading]:
    return _run_on(_in_one_unit(_of_one_kind(headings)))


def _of_one_kind(headings: dict[int, Heading]) -> dict[int, Heading]:
    """Those of the commonest kind. In 1000, 1250, 1500 only the last looks like a year."""
    kind = mode(heading.kind for heading in headings.values())
    own = {n: heading for n, heading in headings.items() if heading.kind == kind}
    variables = {heading.variable for heading in own.values()}
    numeric = {
        n: replace(heading, kind=kind)
        for n, heading in headings.items()
        if {kind, heading.kind} <= {"year", "number"} and heading.variable in variables
    }
    return numeric if len(numeric) > len(own) and is_ordered(numeric) else own


def _in_one_unit(headings: dict[int, Heading]) -> dict[int, Heading]:
    """30 min, 1 h, 2 h in minutes."""
    lengths = {n: SECONDS.get(x.variable.lower(), 0) for n, x in headings.items()}
    if not all(lengths.values()) or len({x.variable for x in headings.values()}) == 1:
        return headings
    least = min(lengths, key=lengths.__getitem__)
    converted = {
        n: replace(
            headings[least], time=f"{x.rank * lengths[n] / lengths[least]}", written=x.written
        )
        for n, x in headings.items()
        if x.kind in ("year", "number")
    }
    return converted if converted and is_ordered(converted) else headings


def _run_on(headings: dict[int, Heading]) -> dict[int, Heading]:
    """Even steps that start over once, as in Nov, Dec, Jan or week 51, 52, 1."""
    first = next(iter(headings.values()))
    if first.kind not in ("month", "quarter", "number"):
        return headings
    ranks = np.array([heading.rank for heading in headings.values()])
    steps = np.diff(ranks)
    rises = set(steps[steps > 0].tolist())
    is_one_variable = len({heading.variable for heading in headings.values()}) == 1
    if not (is_one_variable and len(rises) == (steps <= 0).sum() == 1 and ranks[-1] < ranks[0]):
        return headings
    times = ranks[0] + rises.pop() * np.arange(len(ranks))
    pairs = zip(headings.items(), times, strict=True)
    return {n: replace(heading, time=f"{time:.15g}") for (n, heading), time in pairs}
