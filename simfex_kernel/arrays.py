"""Array types, and sums over subjects taken in blocks that fit the processor's cache.

Subjects always run along the last axis. Shapes in this package use n for subjects, F for fits made together,
B for resamples, J for categories, q for covariate columns with the intercept, k for exposure columns, p for
q + k, and m for nuisance parameters.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

BLOCK_ROWS = 4096
# From this many subjects on, sums that only steer a search or enter a variance are formed in single precision
# within each block. That halves their cost and moves a standard error by about 1e-7 of itself.
SINGLE_PRECISION_ROWS = 100_000


def rough_type(rows: int) -> type:
    return np.float32 if rows >= SINGLE_PRECISION_ROWS else np.float64


def row_blocks(rows: int) -> Iterator[slice]:
    for start in range(0, rows, BLOCK_ROWS):
        yield slice(start, min(start + BLOCK_ROWS, rows))


def weighted_gram(weights: Array, columns: Array, first: int = 0) -> Array:
    """Σ_i weights[f, i] x_i x_iᵀ for each f: (F, p, p). The top-left `first` × `first` corner is left at zero.

    `columns` is (p, rows), or (F, p, rows) when each fit has its own.
    """
    size = columns.shape[-2]
    gram = np.zeros((len(weights), size, size), columns.dtype)
    if columns.ndim == 3 or len(weights) < 4:
        gram[:, first:] = (columns[..., first:, :] * weights[:, None]) @ columns.mT
        gram[:, :first, first:] = gram[:, first:, :first].mT
        return gram
    # Forming each product of two columns once turns all fits into a single matrix product.
    products = np.empty(((size * (size + 1) - first * (first + 1)) // 2, columns.shape[-1]), columns.dtype)
    left: list[int] = []
    right: list[int] = []
    for i in range(first, size):
        np.multiply(columns[: i + 1], columns[i], out=products[len(left) : len(left) + i + 1])
        left += [i] * (i + 1)
        right += range(i + 1)
    gram[:, left, right] = gram[:, right, left] = weights @ products.T
    return gram


def blocked_gram(weights: Array | None, columns: Array) -> Array:
    """`weighted_gram` of all rows in double precision; no weights gives one unweighted matrix."""
    if weights is None:
        return (columns @ columns.T)[None]
    gram = np.zeros((len(weights), len(columns), len(columns)))
    for rows in row_blocks(columns.shape[-1]):
        gram += weighted_gram(weights[:, rows].astype(float), columns[:, rows])
    return gram


def weighted_mean(values: Array, weights: Array | None) -> Array:
    if weights is None:
        return values.mean(axis=-1)
    return np.vecdot(values, weights) / weights.sum(axis=-1)


def central_differences(function: Callable[[Array], Array], point: Array, steps: Array) -> Array:
    """The Jacobian, with the parameters last, of a function that maps (S, m) points to (S, ...) values."""
    nudges = np.diag(steps)
    up, down = np.split(function(point + np.vstack([nudges, -nudges])), 2)
    return np.moveaxis(up - down, 0, -1) / (2 * steps)
