"""The compiled product of a few rows with many subjects, in single precision.

BLAS first copies its operands into its own layout, which for these shapes can cost more than the arithmetic. Here a
tile of the result stays in registers. A tile at the edge repeats its last row.
"""

import numpy as np
from numba import types

from simfex_kernel.arithmetic.compiled.compiler import compiled, inlined
from simfex_kernel.arrays import Array

_GIVEN = types.Array(types.float32, 2, "A", readonly=True)
_RUN = 1024  # subjects that are added in single precision, and whose rows fit the fastest cache


@inlined
def _run(matrix: Array, row: int, start: int) -> Array:
    """No copy is made of adjacent numbers. Knowing that they are lets the compiler take several at once."""
    return np.ascontiguousarray(matrix[min(row, len(matrix) - 1), start : start + _RUN])


@compiled(types.void(_GIVEN, _GIVEN, types.float64[:, :]))
def add_row_products(left: Array, right: Array, total: Array) -> None:
    """total += left @ right.T, in tiles of 3 × 4."""
    if left.shape[1] != right.shape[1] or total.shape != (len(left), len(right)):
        raise ValueError("The shapes do not match.")
    for start in range(0, left.shape[1], _RUN):
        for b in range(0, len(right), 4):
            r0, r1 = _run(right, b, start), _run(right, b + 1, start)
            r2, r3 = _run(right, b + 2, start), _run(right, b + 3, start)
            for a in range(0, len(left), 3):
                l0, l1, l2 = _run(left, a, start), _run(left, a + 1, start), _run(left, a + 2, start)
                x0 = x1 = x2 = x3 = y0 = y1 = y2 = y3 = z0 = z1 = z2 = z3 = np.float32(0)
                for i in range(len(l0)):
                    x, y, z = l0[i], l1[i], l2[i]
                    x0, y0, z0 = x0 + x * r0[i], y0 + y * r0[i], z0 + z * r0[i]
                    x1, y1, z1 = x1 + x * r1[i], y1 + y * r1[i], z1 + z * r1[i]
                    x2, y2, z2 = x2 + x * r2[i], y2 + y * r2[i], z2 + z * r2[i]
                    x3, y3, z3 = x3 + x * r3[i], y3 + y * r3[i], z3 + z * r3[i]
                tile = x0, x1, x2, x3, y0, y1, y2, y3, z0, z1, z2, z3
                for row in range(min(3, len(left) - a)):
                    for column in range(min(4, len(right) - b)):
                        total[a + row, b + column] += tile[4 * row + column]
