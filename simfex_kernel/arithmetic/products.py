"""Matrix products over subjects, by compiled loops for large samples and by BLAS for small ones."""

import math
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np

from simfex_kernel.arithmetic.blocks import LONG_ROWS, Workspace, is_blocked, row_blocks
from simfex_kernel.arrays import Array

_PRODUCTS_AT_ONCE = 60

Count = TypeVar("Count", int, Array)


def _are_tiled(left: Array, right: Array) -> bool:
    """Whether the compiled products can take these: single precision, with each row's numbers adjacent."""
    return left.itemsize == right.itemsize == left.strides[1] == right.strides[1] == 4


def add_row_products(left: Array, right: Array, total: Array, space: Workspace) -> None:
    """Add left @ right.T, in the precision of `left`, to `total`, which is in double."""
    if space.loops and _are_tiled(left, right):
        if len(left) <= len(right):  # the second is read only once
            space.loops.add_row_products(left, right, total)
        else:
            space.loops.add_row_products(right, left, total.T)
        return
    for rows in row_blocks(left.shape[1]):
        total += left[:, rows] @ right[:, rows].astype(left.dtype, copy=False).T


def cross_products(left: Array, right: Array) -> Array | None:
    if not is_blocked(left.shape[-1]):
        return None
    flat = left.reshape(math.prod(left.shape[:-1]), left.shape[-1])
    total = np.zeros((len(flat), len(right)))
    add_row_products(flat, right, total, Workspace(flat.shape[1], flat.dtype))
    return total.reshape(*left.shape[:-1], len(right))


def times_each(values: Array, factors: Array, space: Workspace, out: Array | None = None) -> Array:
    """values (F or 1, d, rows) × factors (F, rows) for one block, in place unless there is an `out`."""
    if not space.loops:
        return np.multiply(values, factors[:, None], out=values if out is None else out)
    if out is None:
        space.loops.scale_each(values, factors)
        return values
    space.loops.times_each(values, factors, out)
    return out


def add_squares(values: Array, total: Array, space: Workspace) -> None:
    """Add values @ values.mT, for `values` (F, d, ·), to `total` (F, d, d)."""
    if space.loops and values.flags.c_contiguous and values.shape[-1] <= LONG_ROWS:
        space.loops.add_squares(values, total)
        return
    for rows in row_blocks(values.shape[-1], LONG_ROWS):
        block = values[..., rows]
        for i in range(values.shape[1]):  # dot products are quicker here, and keep more digits in single precision
            total[:, i, i:] += np.vecdot(block[:, i, None], block[:, i:])
            total[:, i:, i] = total[:, i, i:]


class WeightedGram:
    """Rows `first` on of Σ_i weights[f, i] x_i x_iᵀ for each of some fits, added up a block at a time."""

    def __init__(self, fits: int, size: int, space: Workspace, first: int = 0) -> None:
        self._fits, self._size, self._first, self._space = fits, size, first, space
        # Forming each product of two columns once turns all fits into one matrix product, which pays if they are many.
        self._pairs_columns = fits >= max(4, size // 5) and first < size
        pairs = _triangle(size) - _triangle(first)
        self._sums = np.zeros((fits, pairs) if self._pairs_columns else (fits * (size - first), size))

    def add(self, weights: Array, columns: Array) -> None:
        """`weights` (F, rows) and `columns` (p, rows) are in the workspace's precision."""
        size, first, rows = self._size, self._first, columns.shape[1]
        if not self._pairs_columns:
            scaled = self._space.array("scaled columns", len(weights), size - first, rows)
            np.multiply(columns[first:], weights[:, None], out=scaled)
            add_row_products(scaled.reshape(-1, rows), columns, self._sums, self._space)
            return
        products = self._space.array("products of columns", max(size, _PRODUCTS_AT_ONCE), rows)
        for start, stop in _runs(size, first):
            if self._space.loops and columns.flags.c_contiguous:
                self._space.loops.pair_columns(columns, start, stop, products)
            else:
                for i in range(start, stop):
                    place = _triangle(i) - _triangle(start)
                    np.multiply(columns[: i + 1], columns[i], out=products[place : place + i + 1])
            sums = self._sums[:, _triangle(start) - _triangle(first) : _triangle(stop) - _triangle(first)]
            add_row_products(weights, products[: sums.shape[1]], sums, self._space)

    @property
    def total(self) -> Array:
        """(F, p − first, p)"""
        size, first = self._size, self._first
        if not self._pairs_columns:
            return self._sums.reshape(self._fits, size - first, size)
        row, column = np.ogrid[first:size, :size]
        return self._sums[:, _triangle(np.maximum(row, column)) + np.minimum(row, column) - _triangle(first)]


def _triangle(rows: Count) -> Count:
    """The entries in the first rows of a lower triangle."""
    return rows * (rows + 1) // 2


@cache
def _runs(size: int, first: int) -> list[tuple[int, int]]:
    """Those rows in runs whose products stay in the cache."""
    starts = [first]
    for i in range(first + 1, size):
        if _triangle(i + 1) - _triangle(starts[-1]) > max(size, _PRODUCTS_AT_ONCE):
            starts.append(i)
    return list(pairwise([*starts, size]))


def gram(weights: Array, columns: Array, first: int = 0) -> Array:
    """This pays in small samples too, where the fits can be hundreds of resamples."""
    sums = WeightedGram(len(weights), len(columns), Workspace(columns.shape[-1], float), first)
    for rows in row_blocks(columns.shape[-1]):
        sums.add(weights[:, rows].astype(float, copy=False), columns[:, rows])
    return sums.total
