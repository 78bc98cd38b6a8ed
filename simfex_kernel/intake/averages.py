"""Sums over subjects of smooth functions of their predictors, such as the chance of each category."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arrays import Array, weighted
from simfex_kernel.design import Basis
from simfex_kernel.intake.chebyshev import Chebyshev
from simfex_kernel.replaceable import replaceable
from simfex_kernel.sums import gram

_MIN_REACH = 1e-3  # without covariates a predictor is constant, but its derivative is still needed


@dataclass(frozen=True, eq=False)
class Predictors:
    """values: (L, n). A function of them is held as a Chebyshev series (..., T), so subjects are summed only once.

    Each sum is over `rows`, or else over everyone.
    """

    values: Array
    basis: Basis
    weights: Array | None
    chebyshev: Chebyshev

    @classmethod
    def spanning(
        cls, values: Array, basis: Basis, weights: Array | None, terms: Callable[[Array], list[int]]
    ) -> "Predictors":
        low, high = values.min(axis=1), values.max(axis=1)
        reach = np.maximum((high - low) / 2, _MIN_REACH)
        return cls(values, basis, weights, Chebyshev((low + high) / 2, reach, terms(reach)))

    def _polynomials(self, rows: Array | slice) -> Array:
        """(T, ·), times the weights."""
        weights = None if self.weights is None else self.weights[rows]
        return weighted(self.chebyshev.polynomials(self.values[:, rows]), weights)

    @replaceable
    def moments_over(self, rows: Array | None) -> Array:
        """(T, q), such that series @ moments is Σ w g(a) z. Its first column gives Σ w g(a)."""
        subjects = slice(None) if rows is None else rows
        return self._polynomials(subjects) @ self.basis.of(subjects).T

    @cached_property
    def moments(self) -> Array:
        return self.moments_over(None)

    @replaceable
    def grams_over(self, series: Array, rows: Array | None) -> Array:
        """Σ w g(a) z zᵀ for each of the series (c, T): (c, q, q)."""
        subjects = slice(None) if rows is None else rows
        return gram(series @ self._polynomials(subjects), self.basis.of(subjects))

    @replaceable
    def each(self, series: Array) -> Array:
        """w g(a) for each of the series (c, T) and each subject: (c, n)."""
        return series @ self._polynomials(slice(None))
