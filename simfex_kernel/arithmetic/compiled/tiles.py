"""Compiled products of a few rows with many subjects, in single precision.

BLAS first copies its operands into its own layout, which for these shapes costs more than the arithmetic. Here a tile
of the result stays in registers. A tile at the edge repeats its last row.
"""

from typing import Any

import numpy as np
from numba import types

from simfex_kernel.arithmetic.compiled.compiler import compiled, inlined
from simfex_kernel.arithmetic.compiled.lanes import LANES, added_up, load, plus_product, prefetch, repeat, store
from simfex_kernel.arrays import Array

_GIVEN = types.Array(types.float32, 2, "A", readonly=True)
_RUN = 1024  # subjects that are added in single precision, and whose rows fit the fastest cache
_SHORT_RUN = 32  # subjects whose columns stay in that cache while every row is made


Three = tuple[Any, Any, Any]  # of lanes


@inlined
def _plus_three(totals: Three, left: Three, right: Any) -> Three:
    return (
        plus_product(totals[0], left[0], right),
        plus_product(totals[1], left[1], right),
        plus_product(totals[2], left[2], right),
    )


@inlined
def _add_three(total: Array, a: int, b: int, sums: Three) -> None:
    if b < total.shape[1]:
        total[a, b] += added_up(sums[0])
        if a + 1 < len(total):
            total[a + 1, b] += added_up(sums[1])
        if a + 2 < len(total):
            total[a + 2, b] += added_up(sums[2])


@compiled(types.void(_GIVEN, _GIVEN, types.float64[:, :]))
def add_row_products(left: Array, right: Array, total: Array) -> None:
    """total += left @ right.T, in tiles of 3 × 4."""
    if left.shape[1] != right.shape[1] or total.shape != (len(left), len(right)):
        raise ValueError("The shapes do not match.")
    zero, subjects, ahead = repeat(0), left.shape[1], min(left.shape[1], _RUN)
    whole, last_a, last_b = subjects - subjects % LANES, len(left) - 1, len(right) - 1
    for start in range(0, whole, _RUN):
        for b in range(0, len(right), 4):
            b1, b2, b3 = min(b + 1, last_b), min(b + 2, last_b), min(b + 3, last_b)
            for a in range(0, len(left), 3):
                a1, a2 = min(a + 1, last_a), min(a + 2, last_a)
                first = second = third = fourth = (zero, zero, zero)
                # The tiles take turns to fetch each row's next subjects from memory.
                next_a, next_b = a + b // 4 % 3, b + a // 3 % 4
                for i in range(start, min(start + _RUN, whole), LANES):
                    prefetch(left, next_a, i + ahead)
                    prefetch(right, next_b, i + ahead)
                    rows = load(left, a, i), load(left, a1, i), load(left, a2, i)
                    first = _plus_three(first, rows, load(right, b, i))
                    second = _plus_three(second, rows, load(right, b1, i))
                    third = _plus_three(third, rows, load(right, b2, i))
                    fourth = _plus_three(fourth, rows, load(right, b3, i))
                _add_three(total, a, b, first)
                _add_three(total, a, b + 1, second)
                _add_three(total, a, b + 2, third)
                _add_three(total, a, b + 3, fourth)
    for i in range(whole, subjects):
        for a in range(len(left)):
            for b in range(len(right)):
                total[a, b] += left[a, i] * right[b, i]


Two = tuple[Any, Any]


@inlined
def _plus_two(totals: Two, left: Two, number: np.float32) -> Two:
    return plus_product(totals[0], left[0], repeat(number)), plus_product(totals[1], left[1], repeat(number))


@inlined
def _store_two(out: Array, row: int, i: int, values: Two) -> None:
    store(out, row, i, values[0])
    store(out, row, i + LANES, values[1])


@compiled(types.void(_GIVEN, _GIVEN, types.float32[:, :]))
def combine(coefficients: Array, columns: Array, out: Array) -> None:
    """out = coefficients @ columns, in tiles of 5 rows and two registers of subjects."""
    if coefficients.shape != (len(out), len(columns)) or out.shape[1] != columns.shape[1]:
        raise ValueError("The shapes do not match.")
    zero, subjects, last = repeat(0), columns.shape[1], len(out) - 1
    whole = subjects - subjects % (2 * LANES)
    for start in range(0, whole, _SHORT_RUN):
        for a in range(0, len(out), 5):
            a1, a2, a3, a4 = min(a + 1, last), min(a + 2, last), min(a + 3, last), min(a + 4, last)
            for i in range(start, min(start + _SHORT_RUN, whole), 2 * LANES):
                first = second = third = fourth = fifth = (zero, zero)
                for j in range(len(columns)):
                    values = load(columns, j, i), load(columns, j, i + LANES)
                    prefetch(columns, j, i + _SHORT_RUN)
                    first = _plus_two(first, values, coefficients[a, j])
                    second = _plus_two(second, values, coefficients[a1, j])
                    third = _plus_two(third, values, coefficients[a2, j])
                    fourth = _plus_two(fourth, values, coefficients[a3, j])
                    fifth = _plus_two(fifth, values, coefficients[a4, j])
                _store_two(out, a, i, first)
                _store_two(out, a1, i, second)
                _store_two(out, a2, i, third)
                _store_two(out, a3, i, fourth)
                _store_two(out, a4, i, fifth)
    for i in range(whole, subjects):
        for a in range(len(out)):
            out[a, i] = 0
            for j in range(len(columns)):
                out[a, i] += coefficients[a, j] * columns[j, i]
