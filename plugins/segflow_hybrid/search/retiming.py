"""A split with its switches where its guards put them.

A weak switch is placed far better by the threshold that all of its kind share than by its own rows.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.data.traces import Traces
from segflow_hybrid.search.guards import Visits
from segflow_hybrid.search.splits import Guards, Split


def shifted(visits: Visits, split: Split, guards: Guards) -> IntArray:
    """The edges, with each guarded switch moved by up to a third of a segment. Jumps stay."""
    edges, lengths = split.edges.copy(), np.diff(split.edges)
    for kind, guard in guards:
        if guard is not None:
            later, is_free = kind.fired + 1, ~split.jumps[kind.fired + 1].any(axis=1)
            rows = np.searchsorted(visits.times, visits.ends[kind.fired] + guard.late)
            low, high = (
                split.edges[later] - lengths[kind.fired] // 3,
                split.edges[later] + lengths[later] // 3,
            )
            edges[later[is_free]] = rows.clip(low, high)[is_free]
    return edges


def retraced(traces: Traces, visits: Visits, split: Split, guards: Guards) -> Split | None:
    """The switches that the guards alone make along the path, at moments between rows.

    None unless every kind of change that recurs is a switch with no jump, guarded by the variables.
    """
    exits = []
    for kind, guard in (x for x in guards if len(x[0].fired) > 1):
        if (
            guard is None
            or guard.weights[-1]
            or split.jumps[kind.fired + 1].any(axis=1).mean() > 0.5
        ):
            return None
        exits.append(
            (kind.source, kind.target, visits.path[:, :-1] @ guard.weights[:-1] - guard.threshold)
        )
    found = []
    for start, end in pairwise(traces.edges):
        mode = int(split.modes[np.searchsorted(split.edges, start)])
        found.append((start, mode, 0.5))
        for row, share, source, target in sorted(_crossings(exits, start, end)):
            if source == found[-1][1] and row > found[-1][0]:
                found.append((row, target, share))
    rows, modes, shares = map(np.array, zip(*found, strict=True))
    jumps = np.zeros((len(modes), split.jumps.shape[1]), int)
    is_whole = exits and len(set(modes)) == len(set(split.modes))
    return Split(np.append(rows, len(traces)), modes, jumps, shares) if is_whole else None


def _crossings(
    exits: list[tuple[int, int, FloatArray]], start: int, end: int
) -> Iterator[tuple[int, float, int, int]]:
    for source, target, levels in exits:
        for row in (
            start
            + 1
            + np.flatnonzero((levels[start : end - 1] < 0) & (levels[start + 1 : end] >= 0))
        ):
            yield int(row), levels[row - 1] / (levels[row - 1] - levels[row]), source, target
