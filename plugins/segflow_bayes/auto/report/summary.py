"""Each segment's level and rise, in the user's units, whichever model was selected."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from segflow import Estimate, FloatArray, IntArray, Trajectory
from segflow_bayes.auto.noise.known_errors import precisions
from segflow_bayes.closed_form import parameter_key
from segflow_bayes.common.channels import LEAST_NOISE
from segflow_bayes.common.least_squares import fit_lines
from segflow_bayes.common.partition import Partition
from segflow_bayes.common.signals import Signal
from segflow_bayes.trend import NORMAL_90

NAMES = ("level", "rise")


def headings(trajectory: Trajectory, first: Sequence[int] = ()) -> dict[str, str]:
    """Column headings in display order, with the channels that changed `first`."""
    names = trajectory.names
    return {
        parameter_key(parameter, number, trajectory.channels): f"{names[number]} {parameter}"
        for number in [*first, *range(len(names))]
        for parameter in NAMES
    }


class Summary:
    """Of `signals`, by channel. The level is at the segment's middle, and the rise end to end."""

    def __init__(self, signals: Mapping[int, Signal], channels: int, boundaries: IntArray) -> None:
        self._signals, self._channels, self._boundaries = signals, channels, boundaries

    def parameters(self, segment: int) -> dict[str, Estimate]:
        found = {}
        for channel, (owners, table) in self._tables.items():
            if owners[segment] >= 0:
                for name, (mean, error) in zip(NAMES, table[owners[segment]].tolist(), strict=True):
                    reach = NORMAL_90 * error
                    key = parameter_key(name, channel, self._channels)
                    found[key] = Estimate(mean, mean - reach, mean + reach)
        return found

    @cached_property
    def _tables(self) -> dict[int, tuple[IntArray, FloatArray]]:
        """Per channel: each segment's row of the table, or -1 if it has no value, and the table."""
        tables = {}
        for channel, signal in self._signals.items():
            has_values = np.diff(np.searchsorted(signal.rows, self._boundaries)) > 0
            owners = np.where(has_values, has_values.cumsum() - 1, -1)
            tables[channel] = owners, _table(signal, signal.edges(self._boundaries))
        return tables


def _table(signal: Signal, edges: IntArray) -> FloatArray:
    """(segments, level and rise, mean and standard error)."""
    weights = None if signal.errors is None else precisions(signal.errors)
    pieces, values = Partition(signal.times, edges, weights), signal.values
    lines = fit_lines(pieces, signal.gaps, values, (), LEAST_NOISE * values.std() or 1e-150)
    noise = np.sqrt(lines.long_run_variances)
    slopes = pieces.project(pieces.centred(values), pieces.offsets)[0]
    first, last = pieces.offsets[edges[:-1]], pieces.offsets[edges[1:] - 1]
    leverage = lines.leverages[:, 0]
    middle = (first + last) / 2
    level = lines.levels + lines.slopes * middle
    level_error = noise * np.sqrt(1 / pieces.totals + (lines.slopes != 0) * leverage * middle**2)
    rise = [slopes * (last - first), noise * np.sqrt(leverage) * (last - first)]
    return np.array([[level, level_error], rise]).transpose(2, 0, 1)
