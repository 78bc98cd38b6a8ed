"""What a subject's uncertain intake adds to their log risk: log E[exp η | data] − E[η | data].

With η linear in the exposure's columns, that is the cumulant series Var(η) / 2 + κ₃(η) / 6 + .... Its terms are
polynomials in the coefficients, so each subject's cumulants of the columns serve every outcome. The third cumulants
are kept for the spline, whose law is skewed for a food; an adjuster's is nearly normal.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial import hermite_e

from simfex_kernel.arrays import Array
from simfex_kernel.intake import spline
from simfex_kernel.sums import combine

_NODES, _WEIGHTS = hermite_e.hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_TABLE_STEP = 0.1
_MOST_EXCESS = 5

Term = tuple[int, ...]  # the columns whose joint cumulant it is


def cumulant_terms(columns: int, spline_size: int) -> list[Term]:
    pairs = combinations_with_replacement(range(columns), 2)
    return [*pairs, *combinations_with_replacement(range(spline_size), 3)]


@dataclass(frozen=True)
class Cumulants:
    """values: (c, n) one row for each of the `terms`, given each subject's data."""

    terms: list[Term]
    values: Array

    @cached_property
    def means(self) -> Array:
        return self.values.mean(axis=1, dtype=float)

    def multipliers(self, effects: Array) -> Array:
        """(..., c) of the rows, for the columns' coefficients (..., k)."""
        return np.stack([effects[..., term].prod(axis=-1) / _repeats(term) for term in map(list, self.terms)], axis=-1)

    def multiplier_slopes(self, effects: Array) -> Array:
        """(..., c, k)"""
        slopes = np.zeros((*effects.shape[:-1], len(self.terms), effects.shape[-1]))
        for row, term in enumerate(map(list, self.terms)):
            for place, column in enumerate(term):
                others = term[:place] + term[place + 1 :]
                slopes[..., row, column] += effects[..., others].prod(axis=-1) / _repeats(term)
        return slopes

    def excess_log_risk(self, effects: Array) -> Array:
        """(F, k) to (F, n). The shortened series can leave its range for wild coefficients, so it is kept within."""
        excess = combine(self.multipliers(effects), self.values)
        return np.clip(excess, 0, _MOST_EXCESS, out=excess)


def normal_cumulants(mean: Array, counts: Array, covariances: Array, spline_size: int, dtype: np.dtype) -> Cumulants:
    """For usual intakes that are normal given the data, from a table over the subjects' means.

    mean: (n,) of the exposure, standardised. covariances: (K, K, ·) on that scale, for each number of recalls from 1.
    """
    size = spline_size + len(covariances) - 1
    terms, place = cumulant_terms(size, spline_size), (mean - mean.min()) / _TABLE_STEP
    grid, below = mean.min() + _TABLE_STEP * np.arange(int(place.max()) + 2), place.astype(np.intp)

    sd = np.sqrt(np.maximum(covariances[0, 0], 1e-30))
    curve = spline.basis(grid[:, None] + sd[:, None, None] * _NODES, spline_size)  # (size, counts, grid, nodes)
    loadings = covariances[1:, 0] / sd
    columns = [*(curve - (curve @ _WEIGHTS)[..., None]), *(loading[:, None, None] * _NODES for loading in loadings)]
    table = np.empty((len(terms), len(sd), len(grid)), dtype)
    for row, term in enumerate(terms):
        if term[0] < spline_size:
            table[row] = math.prod(columns[column] for column in term) @ _WEIGHTS
        else:  # two adjusters
            table[row] = covariances[term[0] - spline_size + 1, term[1] - spline_size + 1, :, None]

    cell, beyond = (counts - 1) * len(grid) + below, (place - below).astype(dtype)
    table = table.reshape(len(terms), -1)
    values = np.diff(table, append=table[:, -1:]).take(cell, axis=1)
    values *= beyond
    values += table.take(cell, axis=1)
    return Cumulants(terms, values)


def _repeats(term: list[int]) -> int:
    """The order's factorial, over the number of ways to arrange the term."""
    return math.prod(math.factorial(term.count(column)) for column in set(term))
