"""Sums over subjects of smooth functions of their predictors, such as the chance of each category."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simfex_kernel.arithmetic.blocks import BLOCK_ROWS, Workspace, compiled_loops, row_blocks
from simfex_kernel.arithmetic.chebyshev import Chebyshev
from simfex_kernel.arithmetic.design import Basis
from simfex_kernel.arithmetic.products import WeightedGram, combine_block
from simfex_kernel.arrays import Array, weighted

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

    def _polynomials(self, rows: Array | None) -> Iterator[tuple[slice | Array, Array]]:
        """Some subjects at a time, with their weighted polynomials (T, ·)."""
        loops = compiled_loops(self.values.shape[1])
        for block in row_blocks(self.values.shape[1] if rows is None else len(rows), 2 * BLOCK_ROWS):
            subjects = block if rows is None else rows[block]
            values = self.values[:, block] if rows is None else self.values.take(rows[block], axis=1)
            polynomials = self.chebyshev.polynomials(values, loops)
            yield subjects, weighted(polynomials, None if self.weights is None else self.weights[subjects])

    def moments_over(self, rows: Array | None) -> Array:
        """(T, q), such that series @ moments is Σ w g(a) z. Its first column gives Σ w g(a)."""
        return np.sum([own @ self.basis.of(subjects).T for subjects, own in self._polynomials(rows)], axis=0)

    @cached_property
    def moments(self) -> Array:
        return self.moments_over(None)

    def grams_over(self, series: Array, rows: Array | None) -> Array:
        """Σ w g(a) z zᵀ for each of the series (c, T): (c, q, q)."""
        space = Workspace(self.values.shape[1], self.basis.working.dtype)
        series, sums = series.astype(space.dtype), WeightedGram(len(series), len(self.basis.columns), space)
        for subjects, polynomials in self._polynomials(rows):
            covariates = self.basis.working[:, subjects] if rows is None else self.basis.of(subjects)
            weights = space.array("weights", len(series), polynomials.shape[1])
            combine_block(series, space.copy("polynomials", polynomials), weights, space)
            sums.add(weights, space.copy("covariates", covariates))
        return sums.total

    def each(self, series: Array) -> Array:
        """w g(a) for each of the series (c, T) and each subject, in the working precision: (c, n)."""
        values = np.empty((len(series), self.values.shape[1]), self.basis.working.dtype)
        for subjects, polynomials in self._polynomials(None):
            values[:, subjects] = series @ polynomials
        return values
