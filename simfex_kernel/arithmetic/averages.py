"""Sums of Chebyshev series over subjects, a block at a time."""

from collections.abc import Iterator

import numpy as np

from simfex_kernel.arithmetic.blocks import BLOCK_ROWS, Workspace, compiled_loops, row_blocks
from simfex_kernel.arithmetic.design import BlockedBasis
from simfex_kernel.arithmetic.products import WeightedGram
from simfex_kernel.arrays import Array, weighted
from simfex_kernel.intake.averages import Predictors
from simfex_kernel.intake.chebyshev import recurrence


def _polynomials(predictors: Predictors, rows: Array | None) -> Iterator[tuple[slice | Array, Array]]:
    """Some subjects at a time, with their weighted polynomials (T, ·)."""
    n, weights = predictors.values.shape[1], predictors.weights
    loops = compiled_loops(n)
    for block in row_blocks(n if rows is None else len(rows), 2 * BLOCK_ROWS):
        subjects = block if rows is None else rows[block]
        values = predictors.values[:, block] if rows is None else predictors.values.take(rows[block], axis=1)
        polynomials = predictors.chebyshev.polynomials(values, loops.chebyshev_polynomials if loops else recurrence)
        yield subjects, weighted(polynomials, None if weights is None else weights[subjects])


def moments_over(predictors: Predictors, rows: Array | None) -> Array | None:
    if not isinstance(basis := predictors.basis, BlockedBasis):
        return None
    return np.sum([terms @ basis.of(subjects).T for subjects, terms in _polynomials(predictors, rows)], axis=0)


def grams_over(predictors: Predictors, series: Array, rows: Array | None) -> Array | None:
    if not isinstance(basis := predictors.basis, BlockedBasis):
        return None
    space = Workspace(predictors.values.shape[1], basis.dtype)
    series, sums = series.astype(space.dtype), WeightedGram(len(series), len(basis.columns), space)
    for subjects, polynomials in _polynomials(predictors, rows):
        covariates = basis.working[:, subjects] if rows is None else basis.of(subjects)
        weights = space.array("weights", len(series), polynomials.shape[1])
        np.matmul(series, space.copy("polynomials", polynomials), out=weights)
        sums.add(weights, space.copy("covariates", covariates))
    return sums.total


def each(predictors: Predictors, series: Array) -> Array | None:
    if not isinstance(predictors.basis, BlockedBasis):
        return None
    values = np.empty((len(series), predictors.values.shape[1]), predictors.basis.dtype)
    for subjects, polynomials in _polynomials(predictors, None):
        values[:, subjects] = series @ polynomials
    return values
