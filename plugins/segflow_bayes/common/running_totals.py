"""Prefix sums with compensation for rounding: the sum over any run of rows in constant time."""

import numpy as np

from segflow import FloatArray, IntArray


class RunningTotals:
    """Cumulative sums with their rounding errors kept, so short sums stay exact in long series."""

    def __init__(self, terms: FloatArray) -> None:
        self._sums = np.zeros((len(terms) + 1, terms.shape[1]))
        np.cumsum(terms, axis=0, out=self._sums[1:])
        # In place, since fresh arrays of this size cost more than the arithmetic.
        self._errors = np.zeros(self._sums.shape)
        errors = np.subtract(self._sums[:-1], self._sums[1:], out=self._errors[1:])
        np.cumsum(np.add(errors, terms, out=errors), axis=0, out=errors)

    def between(self, starts: IntArray, ends: IntArray) -> FloatArray:
        totals = self._sums.take(ends, axis=0) - self._sums.take(starts, axis=0)
        totals += self._errors.take(ends, axis=0) - self._errors.take(starts, axis=0)
        return np.ascontiguousarray(totals.T)
