"""What the model can take. Anything else is refused before any work."""

from collections.abc import Sequence

import numpy as np

from segflow import SegflowError, Trajectory

MIN_TIMES, MAX_VALUES = 12, 300_000
# Channels and inputs together. The library grows with their square.
MAX_VARIABLES = 10
# Cubes of larger or smaller numbers than these leave the range of floats when squared.
SIZES = (1e-40, 1e40)


def check(series: Sequence[Trajectory], least_times: int = MIN_TIMES) -> None:
    shapes = {(x.channels, 0 if x.inputs is None else x.inputs.shape[1]) for x in series}
    is_reordered = len({x.names for x in series}) > len({frozenset(x.names) for x in series})
    if len(shapes) != 1 or is_reordered:
        raise SegflowError("Give one series or more, each with the same columns in the same order.")
    variables, values = sum(*shapes), np.concatenate([x.values for x in series])
    if variables > MAX_VARIABLES or values.size > MAX_VALUES:
        raise SegflowError(
            f"The model 'hybrid' takes up to {MAX_VARIABLES} channels and inputs, and "
            f"{MAX_VALUES:,} values in all. There are {variables} and {values.size:,}. Choose "
            "fewer, or use the model 'auto'."
        )
    times = np.concatenate([x.times for x in series])
    for name, column in zip(series[0].names, values.T, strict=True):
        seen = ~np.isnan(column)
        if (count := len(np.unique(times[seen]))) < least_times:
            raise SegflowError(
                f"The model 'hybrid' needs each channel at {least_times} or more times, and "
                f"{name!r} has {count}. Leave it out, or use the model 'auto'."
            )
        sizes = (np.abs(column[seen]).max(), np.ptp(times))
        if not all(x == 0 or SIZES[0] < x < SIZES[1] for x in sizes):
            raise SegflowError(
                f"The model 'hybrid' needs {name!r} and the times to be between {SIZES[0]:g} and "
                f"{SIZES[1]:g} in size. Use another unit."
            )
