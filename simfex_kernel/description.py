"""Descriptive statistics by category, as Table 1 has them, weighted by any survey design."""

from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array, weighted
from simfex_kernel.sums import group_sums


def _after_their_sum(by_category: Array) -> Array:
    return np.concatenate([by_category.sum(axis=0, keepdims=True), by_category])


@dataclass(frozen=True)
class GroupMoments:
    mean: Array
    sd: Array


@dataclass(frozen=True, eq=False)
class Division:
    """A sample divided into J categories. Every result has the whole sample first, then each category.

    n, weight: (1 + J,) the subjects and their total weight. An empty category's statistics are NaN.
    """

    category: Array
    weights: Array | None
    n: Array
    weight: Array

    @classmethod
    def of(cls, category: Array, size: int, weights: Array | None) -> "Division":
        category = category.astype(np.intp)
        n = _after_their_sum(np.bincount(category, minlength=size))
        weight = n if weights is None else _after_their_sum(np.bincount(category, weights, size))
        return cls(category, weights, n, weight)

    @property
    def size(self) -> int:
        return len(self.n) - 1

    @property
    def shares(self) -> Array:
        return np.minimum(self.weight / self.weight[0], 1)

    def _means(self, values: Array) -> Array:
        return _after_their_sum(group_sums(self.category, weighted(values, self.weights), self.size)) / self.weight

    def moments(self, values: Array) -> GroupMoments:
        centre = values.mean()  # so that the squares lose no digits
        deviations = values - centre
        with np.errstate(invalid="ignore", divide="ignore"):
            shift = self._means(deviations)
            variance = (self._means(deviations**2) - shift**2) * self.n / (self.n - 1)
        return GroupMoments(centre + shift, np.sqrt(np.maximum(variance, 0)))

    def _crossed(self, codes: Array, levels: int, weights: Array | None) -> Array:
        cells = np.bincount(self.category * levels + codes, weights, self.size * levels)
        return _after_their_sum(cells.reshape(self.size, levels))

    def level_counts(self, codes: Array, levels: int) -> Array:
        """(1 + J, levels), never weighted. `codes` are from 0."""
        return self._crossed(codes, levels, None)

    def level_shares(self, codes: Array, counts: Array) -> Array:
        """(1 + J, levels) of each category, given the `level_counts`."""
        totals = counts if self.weights is None else self._crossed(codes, counts.shape[1], self.weights)
        with np.errstate(invalid="ignore"):
            return totals / totals.sum(axis=1, keepdims=True)


def person_time(time: Array, entry: Array | None) -> float:
    """Those without a time add none."""
    return float(np.nansum(time if entry is None else time - entry))
