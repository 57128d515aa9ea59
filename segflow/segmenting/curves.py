"""The segments' fits joined into one reconstruction, with its deviation and band."""

import copy
import reprlib
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.errors import SegflowError
from segflow.data.known_inputs import overridden
from segflow.data.trajectory import Trajectory
from segflow.interfaces.segment_fit import SegmentFit


class Curves:
    """Times are on the trajectory's clock. `name` is the scorer's, for errors."""

    def __init__(
        self, trajectory: Trajectory, boundaries: IntArray, fits: Sequence[SegmentFit], name: str
    ) -> None:
        inner, self._schedule = boundaries[1:-1], trajectory.schedule
        self._opens, self._closes = trajectory.times[inner], trajectory.times[inner - 1]
        self._channels, self._fits, self._name = trajectory.channels, fits, name

    def predict(self, times: FloatArray) -> FloatArray:
        left, right, share = self._on_both_sides(times, lambda fit, at: fit.predict(at))
        return left + share * (right - left)

    def states(self, times: FloatArray) -> FloatArray:
        # Each fit is asked at its own start, since one may diverge far from its rows.
        starts = zip(self._fits, [times[:1], *self._opens[:, None]], strict=True)
        found = (fit.states(start) for fit, start in starts if callable(fit.states))
        sizes = {np.shape(x)[1] if np.ndim(x) > 1 else 1 for x in found if x is not None}
        if len(sizes) > 1:
            raise SegflowError(
                f"The segments' forms have {sorted(sizes)} state variables, which make no one "
                "table. Give every form the same ones."
            )
        if not sizes:
            raise SegflowError(
                f"{self._name} has no hidden state to give. Known equations have one, as does a "
                "Pyro function with a pyro.deterministic site that has a value for every row."
            )
        left, right, share = self._on_both_sides(times, lambda fit, at: fit.states(at), sizes.pop())
        return left + share * (right - left)

    def under(self, inputs: Any, times: FloatArray) -> "Curves":
        """These curves, with other known `inputs` from the first of `times` on."""
        if inputs is None:
            return self
        if self._schedule is None:
            raise SegflowError("The series was segmented without inputs. Leave them out here too.")
        schedule = overridden(self._schedule, inputs, times)
        fits = [fit.with_inputs(schedule) for fit in self._fits]
        if None in fits:
            raise SegflowError(
                f"{self._name} cannot predict under other inputs. Leave them out, or give its "
                "SegmentFit the method with_inputs."
            )
        curves = copy.copy(self)
        curves._fits = [fit for fit in fits if fit is not None]
        return curves

    def moments(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the standard deviation of a new observation."""
        left, right, share = self._on_both_sides(times, lambda fit, at: fit.deviation(at))
        before, after, _ = self._on_both_sides(times, lambda fit, at: fit.predict(at))
        between = share * (1 - share) * (after - before) ** 2
        variance = (1 - share) * left**2 + share * right**2 + between
        return before + share * (after - before), np.sqrt(variance)

    def band(self, times: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
        def read(fit: SegmentFit, at: FloatArray) -> FloatArray | None:
            own = ask_for_band(fit, at, level, self._channels, self._name)
            return None if own is None else np.hstack(own)

        left, right, share = self._on_both_sides(times, read, 2 * self._channels)
        # In a gap with a change, span the band of each segment whose probability exceeds `tail`.
        tail = (1 - level) / 2
        left, right = np.where(share < 1 - tail, left, right), np.where(share > tail, right, left)
        low = np.minimum(left, right)[:, : self._channels]
        high = np.maximum(left, right)[:, self._channels :]
        unknown = np.isnan(low) | np.isnan(high)
        if unknown.any():
            mean, deviation = self.moments(times)
            reach = -NormalDist().inv_cdf(tail) * deviation
            low, high = np.where(unknown, mean - reach, low), np.where(unknown, mean + reach, high)
        return low, high

    def _on_both_sides(
        self,
        at: FloatArray,
        read: Callable[[SegmentFit, FloatArray], FloatArray | None],
        columns: int | None = None,
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """`read` for the segments before and after each time, and the share of the later one."""
        opens, closes = self._opens, self._closes
        earlier = np.searchsorted(opens, at, side="right")
        later = np.maximum(np.searchsorted(closes, at, side="left"), earlier)
        in_gap = np.flatnonzero(later > earlier)
        gaps = earlier[in_gap]
        share = np.zeros((len(at), 1))
        share[in_gap, 0] = (at[in_gap] - closes[gaps]) / (opens[gaps] - closes[gaps])

        owners, wanted = np.append(earlier, gaps + 1), np.append(at, at[in_gap])
        answers = np.full((len(wanted), columns or self._channels), np.nan)
        for owner, rows in pd.Series(owners).groupby(owners).indices.items():
            answer = read(self._fits[owner], wanted[rows])
            if answer is not None:
                answers[rows] = np.reshape(answer, (len(rows), -1))
        left, right = answers[: len(at)], answers[: len(at)].copy()
        right[in_gap] = answers[len(at) :]
        return left, right, share


def ask_for_band(
    fit: SegmentFit, times: FloatArray, level: float, channels: int, name: str
) -> tuple[FloatArray, FloatArray] | None:
    """The fit's own band, each side (times, channels). None if the scorer `name` offers none."""
    # A subclass may use the name `band` for data of its own, such as a range of frequencies.
    method = getattr(fit, "band", None)
    answer = method(times.copy(), level) if callable(method) else None
    if answer is None:
        return None
    shape = (len(times), channels)
    try:
        low, high = (np.asarray(side, dtype=np.float64) for side in answer)
        if channels == 1:
            low, high = low.reshape(shape), high.reshape(shape)
        if low.shape == high.shape == shape and not (low > high).any():
            return low, high
    except (TypeError, ValueError):
        pass
    raise SegflowError(
        f"Scorer {name}: band() returned {reprlib.repr(answer)}. It must return (low, high), "
        f"each of shape {shape} and with low <= high, or None."
    )
