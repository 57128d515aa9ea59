"""The whole search, over the channels' orders too."""

from collections.abc import Callable, Sequence

import numpy as np

from segflow import IntArray, SegflowError
from segflow_hybrid.data.design import Design
from segflow_hybrid.search.alternation import from_starts, local_search, single_mode
from segflow_hybrid.search.fitting import Fit
from segflow_hybrid.search.starts import FirstSearch

# In nats per row: an order that trails by less in the first search is searched in full too.
CLOSE = 0.1


def search(
    design_for: Callable[[IntArray], Design], orders: Sequence[int | None], most_modes: float
) -> list[Fit]:
    """Local optima, with and without switches. An order of None is chosen by the evidence.

    It gives up early if the first search needs more than `most_modes`.
    """
    firsts: dict[tuple[int, ...], FirstSearch] = {}

    def first_search(own: tuple[int, ...]) -> FirstSearch:
        if own not in firsts:
            firsts[own] = FirstSearch(design_for(np.array(own)))
        return firsts[own]

    low, high = (tuple(x or order for x in orders) for order in (1, 2))
    lead = first_search(high).channel_evidence() - first_search(low).channel_evidence()
    if most_modes < np.inf and all(x.fewest_modes() > most_modes for x in firsts.values()):
        raise SegflowError("No few equations explain this series. Use another model.")
    margin = CLOSE * len(firsts[low].design.traces)
    hurdles = (np.inf, margin, -margin if len(orders) == 1 else 0.0)
    found: list[Fit] = []
    for own in sorted({tuple(np.where(lead > x, high, low).tolist()) for x in hurdles}):
        ranked = sorted(from_starts(first_search(own)), key=lambda x: -x.log_posterior)
        # One flexible mode often leads at first, and the best start with several then overtakes it.
        switched = next((x for x in ranked if len(x.coefficients) > 1), None)
        if switched is not ranked[0]:
            found.append(local_search(ranked[0]))
        if switched is not None:
            found += [best := local_search(switched), single_mode(best)]
    return found
