"""Replace noise of any shape and memory by the normal AR(1) noise that tells as much."""

from typing import NamedTuple

import numpy as np

from segflow import FloatArray
from segflow_bayes.auto.noise.ar_p import fit_long_memory
from segflow_bayes.auto.noise.gaussianisation import made_normal
from segflow_bayes.common.ar1 import Memory
from segflow_bayes.common.least_squares import Lines


class Evened(NamedTuple):
    """`term` is the log Jacobian of the new `residuals`, less the price of the map."""

    residuals: FloatArray
    is_normal: bool
    term: float


def even_out(lines: Lines, may_remember: bool, may_bend: bool) -> Evened | None:
    """None if the noise is already of that kind, or may not be read otherwise."""
    edges, units = lines.pieces.edges, lines.pieces.by_row(lines.scales)
    memory, innovations, term = lines.memory, lines.innovations, 0.0
    long = fit_long_memory(lines.residuals / units) if may_remember else None
    if long is not None:
        # Lags that overfit a short series can make long means seem surer than they are.
        lowest = min(memory.correlation, 0.0)
        correlation = float(np.clip(long.correlation, lowest, 1 - 1 / len(units)))
        memory, size = Memory(correlation, memory.gaps), long.innovations.std()
        innovations, units = long.innovations / size, units * size / np.sqrt(1 - correlation**2)
        carried = memory.carried()
        carried[edges[:-1]] = 0.0
        term = long.term + np.log((1 - carried**2) / (1 - correlation**2)).sum() / 2
    bent = made_normal(innovations) if may_bend else None
    if long is None and bent is None:
        return None
    innovations, price = bent or (innovations, 0.0)
    return Evened(units * memory.coloured(innovations, edges), bent is None, float(term - price))
