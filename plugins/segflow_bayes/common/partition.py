"""Rows grouped into segments, with the sums that least squares needs in each."""

import numpy as np

from segflow import FloatArray, IntArray


class Partition:
    """The segments between `edges`. `weights` are the rows' relative precisions, if they differ."""

    def __init__(
        self, times: FloatArray, edges: IntArray, weights: FloatArray | None = None
    ) -> None:
        self.edges, self.sizes, self.weights = edges, np.diff(edges), weights
        self.totals = self.sizes if weights is None else self.sums(weights)
        self.middles = self.means(times)
        self.offsets = times - self.by_row(self.middles)

    def sums(self, values: FloatArray) -> FloatArray:
        return np.add.reduceat(values, self.edges[:-1])

    def by_row(self, per_segment: FloatArray) -> FloatArray:
        return np.repeat(per_segment, self.sizes, axis=0)

    @property
    def owners(self) -> IntArray:
        """Each row's segment."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def weighted(self, values: FloatArray) -> FloatArray:
        return values if self.weights is None else values * self.weights

    def standardised(self, residuals: FloatArray) -> FloatArray:
        """Each row scaled to the variance that it would have at a weight of 1."""
        return residuals if self.weights is None else residuals * np.sqrt(self.weights)

    def means(self, values: FloatArray) -> FloatArray:
        return self.sums(self.weighted(values)) / self.totals

    def inner(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return self.sums(self.weighted(first * second))

    def centred(self, values: FloatArray) -> FloatArray:
        return values - self.by_row(self.means(values))

    def project(self, values: FloatArray, regressor: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each segment's coefficient for `regressor`, and the sum of squares that it explains."""
        products, squares = self.inner(values, regressor), self.inner(regressor, regressor)
        coefficients = np.divide(products, squares, out=np.zeros(len(squares)), where=squares > 0)
        return coefficients, coefficients * products

    def without_lines(self, values: FloatArray) -> FloatArray:
        values = self.centred(values)
        return values - self.by_row(self.project(values, self.offsets)[0]) * self.offsets

    def gram(self, columns: list[FloatArray]) -> FloatArray:
        """Each segment's inner products, shape (segments, columns, columns)."""
        gram = np.empty((len(self.sizes), len(columns), len(columns)))
        for i, first in enumerate(columns):
            for j, second in enumerate(columns[: i + 1]):
                gram[:, i, j] = gram[:, j, i] = self.inner(first, second)
        return gram
