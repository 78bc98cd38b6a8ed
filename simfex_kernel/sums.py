"""Sums, products and ranks over subjects."""

import math

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.replaceable import replaceable


@replaceable
def gram(weights: Array, columns: Array, first: int = 0) -> Array:
    """Rows `first` on of Σ_i weights[f, i] x_i x_iᵀ, for `columns` (p, n): (F, p − first, p)."""
    return (columns[first:] * weights[:, None]) @ columns.T


@replaceable
def cross_products(left: Array, right: Array) -> Array:
    """Σ_i left[..., i] right[:, i]ᵀ: (..., len(right))."""
    return left @ right.T


def combine(coefficients: Array, columns: Array) -> Array:
    """coefficients (..., p) @ columns (p, ...), of the columns' type."""
    flat = coefficients.reshape(-1, len(columns)).astype(columns.dtype, copy=False)
    product = flat @ columns.reshape(len(columns), math.prod(columns.shape[1:]))
    return product.reshape(*coefficients.shape[:-1], *columns.shape[1:])


@replaceable
def group_sums(group: Array, values: Array | None, size: int) -> Array:
    """(size,) sums of the subjects' `values`, or else counts. Their groups are numbered from 0 to below `size`."""
    return np.bincount(group, values, size)


@replaceable
def order_statistics(values: Array, ranks: Array) -> Array:
    """Of finite values."""
    return np.sort(values)[ranks]


@replaceable
def count_up_to(points: Array, values: Array) -> Array:
    """How many of the increasing `points` are at most each value."""
    return np.searchsorted(points, values, side="right")
