"""Array types, and sums over subjects taken in blocks that fit the processor's cache.

Subjects always run along the last axis. Shapes in this package use n for subjects, F for fits made together,
B for resamples, J for categories, q for covariate columns with the intercept, k for exposure columns, p for
q + k, and m for nuisance parameters.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Precision = type[np.float32] | type[np.float64]

BLOCK_ROWS = 2032  # small enough for the cache, and for the BLAS kernels that need no packing
# From this many subjects on, sums that only steer a search or enter a variance are formed in single precision
# within each block. That halves their cost and moves a standard error by about 1e-7 of itself.
SINGLE_PRECISION_ROWS = 100_000


def rough_type(rows: int) -> Precision:
    return np.float32 if rows >= SINGLE_PRECISION_ROWS else np.float64


def row_blocks(rows: int, width: int = 20) -> Iterator[slice]:
    """`width` is how many fits share a block; fewer fits get longer blocks."""
    size = BLOCK_ROWS * (1 if width > 10 else 2)
    for start in range(0, rows, size):
        yield slice(start, min(start + size, rows))


def row_products(left: Array, right: Array) -> Array:
    """left @ right.T, with the taller operand first, which BLAS does nearly twice as fast."""
    return left @ right.T if len(left) >= len(right) else (right @ left.T).T


def own_products(values: Array) -> Array:
    """values @ values.mT for (F, d, rows). Dot products are quicker here, and keep more digits in single precision."""
    products = np.empty((*values.shape[:2], values.shape[1]), values.dtype)
    for i in range(values.shape[1]):
        products[:, i, i:] = products[:, i:, i] = np.vecdot(values[:, i, None], values[:, i:])
    return products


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
    left, right = _lower_triangle(size, first)
    products, done = np.empty((len(left), columns.shape[-1]), columns.dtype), 0
    for i in range(first, size):
        np.multiply(columns[: i + 1], columns[i], out=products[done : done + i + 1])
        done += i + 1
    gram[:, left, right] = gram[:, right, left] = row_products(weights, products)
    return gram


@cache
def _lower_triangle(size: int, first: int) -> tuple[Array, Array]:
    left, right = np.tril_indices(size)
    return left[left >= first], right[left >= first]


def blocked_gram(weights: Array | None, columns: Array) -> Array:
    """`weighted_gram` of all rows in double precision; no weights gives one unweighted matrix."""
    if weights is None:
        return (columns @ columns.T)[None]
    gram = np.zeros((len(weights), len(columns), len(columns)))
    for rows in row_blocks(columns.shape[-1]):
        gram += weighted_gram(weights[:, rows].astype(float, copy=False), columns[:, rows])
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
