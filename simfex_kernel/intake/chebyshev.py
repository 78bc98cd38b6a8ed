"""Chebyshev series in one or more variables.

A smooth function of each subject's predictors is evaluated at a few nodes and interpolated, so that sums over
subjects are needed only for the polynomials, and only once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.polynomial import chebyshev

from simfex_kernel.arrays import Array


def recurrence(x: Array, terms: int) -> Array:
    """T(d + j) = 2 T(d) T(j) − T(d − j), which doubles the degree in each step."""
    values = np.empty((terms, len(x)))
    values[0], values[1] = 1, x
    degree = 1
    while degree < terms - 1:
        more = min(degree, terms - 1 - degree)
        added = values[degree + 1 : degree + more + 1]
        np.multiply(values[1 : more + 1], 2 * values[degree], out=added)
        added -= values[degree - more : degree][::-1]
        degree += more
    return values


@dataclass(frozen=True)
class Chebyshev:
    """L variables, each on centre ± reach with its own number of terms. T is the product of those numbers."""

    centre: Array
    reach: Array
    terms: Sequence[int]

    @cached_property
    def nodes(self) -> Array:
        """(L, T)"""
        grid = np.meshgrid(*map(chebyshev.chebpts1, self.terms), indexing="ij")
        return self.centre[:, None] + self.reach[:, None] * np.reshape(grid, (len(self.terms), -1))

    @cached_property
    def _interpolation(self) -> Array:
        polynomials = self.polynomials(self.nodes)  # orthogonal over the nodes
        return polynomials.T / np.vecdot(polynomials, polynomials)

    def series(self, at_nodes: Array) -> Array:
        """The coefficients (..., T) that interpolate these values (..., T)."""
        return at_nodes @ self._interpolation

    def slopes(self, series: Array) -> Array:
        """The series (L, ..., T) of the derivative in each variable."""
        slopes = []
        for variable, terms in enumerate(self.terms):
            factors: list[Array] = [np.eye(size) for size in self.terms]
            factors[variable] = np.vstack([chebyshev.chebder(np.eye(terms)), np.zeros(terms)]).T
            slopes.append(series @ reduce(np.kron, factors) / self.reach[variable])
        return np.stack(slopes)

    def polynomials(self, points: Array, of_one: Callable[[Array, int], Array] = recurrence) -> Array:
        """(T, n) at `points` (L, n), from the polynomials `of_one` variable."""
        scaled = (points - self.centre[:, None]) / self.reach[:, None]
        each = [of_one(x, terms) for x, terms in zip(scaled, self.terms, strict=True)]
        return reduce(lambda left, right: (left[:, None] * right).reshape(len(left) * len(right), -1), each)
