"""Cutpoints, and which categories are compared."""

from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.sums import order_statistics


def quantile_cutpoints(values: Array, categories: int, weights: Array | None = None) -> Array:
    """Quantiles by linear interpolation; with survey weights, by inverting the weighted distribution function."""
    if weights is not None:
        order = np.argsort(values)
        running = weights[order].cumsum()
        # The margin keeps a share of exactly j / J on the same side however the weights are scaled.
        targets = running[-1] * np.arange(1, categories) / categories * (1 - 1e-12)
        return values[order[np.searchsorted(running, targets)]]
    # Whole-number positions make a cutpoint that falls on a value equal it exactly.
    below, remainder = np.divmod((len(values) - 1) * np.arange(1, categories), categories)
    above = np.minimum(below + 1, len(values) - 1)
    lower, upper = order_statistics(values, np.stack([below, above]))
    return lower + (upper - lower) * remainder / categories


def categorise(values: Array, cutpoints: Array) -> Array:
    """Categories from 0; a value equal to a cutpoint goes up."""
    category = np.zeros(values.shape, np.int8)
    for cutpoint in cutpoints:
        category += values >= cutpoint
    return category


def category_medians(values: Array, category: Array, size: int, weights: Array | None) -> Array:
    """(J,), NaN for an empty category. The categories must follow the order of the values."""
    sizes, medians = np.bincount(category, minlength=size), np.full(size, np.nan)
    occupied = np.flatnonzero(sizes)
    if weights is None:
        twice_middle = (2 * sizes.cumsum() - sizes)[occupied]
        medians[occupied] = order_statistics(values, np.stack([twice_middle - 1, twice_middle]) // 2).mean(axis=0)
        return medians
    for j in occupied:
        (medians[j],) = quantile_cutpoints(values[category == j], 2, weights[category == j])
    return medians


@dataclass(frozen=True)
class Comparison:
    """J categories, numbered from 0, each compared with `reference`."""

    size: int
    reference: int = 0

    @property
    def compared(self) -> Array:
        """(J − 1,) the other categories, in order."""
        return np.delete(np.arange(self.size), self.reference)

    @property
    def leading(self) -> int:
        """Which contrast stands for the pair: the top category's, or the bottom's if the top is the reference."""
        return 0 if self.reference == self.size - 1 else self.size - 2

    def indicators(self, category: Array) -> Array:
        """(J − 1, ...) whether each entry is in each compared category."""
        return np.equal.outer(self.compared, category)

    def contrasts(self, theta: Array) -> Array:
        """(..., J) to (..., J − 1); NaN where either coefficient is not finite."""
        theta = np.where(np.isfinite(theta), theta, np.nan)
        return theta[..., self.compared] - theta[..., self.reference, None]

    def either(self, holds: Array) -> Array:
        """(..., J) to (..., J − 1): whether something holds for either category of each contrast."""
        return holds[..., self.compared] | holds[..., self.reference, None]
