"""Sums by group."""

import numpy as np

from simfex_kernel.arithmetic.blocks import compiled_loops
from simfex_kernel.arrays import Array


def group_sums(group: Array, values: Array | None, size: int, subjects: int | None = None) -> Array:
    """(size,) sums of `values` (n,), or else counts. The groups (n,) are numbered from 0 to below `size`.

    Give the number of `subjects` unless there is one value for each.
    """
    if values is not None and (loops := compiled_loops(subjects or len(values))):
        return loops.group_sums(group.astype(np.intp, copy=False), np.asarray(values, float), size)
    return np.bincount(group, values, size)
