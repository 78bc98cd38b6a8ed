"""Ranks and groups in large samples."""

import numpy as np

from simfex_kernel.arithmetic.blocks import compiled_loops, is_large
from simfex_kernel.arrays import Array

_BUCKETS = 1 << 14


def order_statistics(values: Array, ranks: Array) -> Array | None:
    """The values are dealt into buckets, and only those that matter are sorted."""
    if not is_large(len(values)):
        return None
    low, high = values.min(), values.max()
    if not 0 < high - low < np.inf:
        return None
    bucket = ((values - low) / (high - low) * (_BUCKETS - 1)).astype(np.intp)
    sizes = np.bincount(bucket, minlength=_BUCKETS)
    holding = np.searchsorted(sizes.cumsum(), ranks, side="right")
    needed = np.zeros(_BUCKETS, bool)
    needed[holding] = True
    skipped = (sizes * ~needed).cumsum()
    return np.sort(values[needed.take(bucket)])[ranks - skipped[holding]]


def count_up_to(points: Array, values: Array) -> Array | None:
    if len(points) < 2 or not (loops := compiled_loops(len(values))):
        return None
    return loops.count_up_to(points.astype(float), values.astype(float, copy=False))


def group_sums(group: Array, values: Array | None, size: int) -> Array | None:
    if values is None or not (loops := compiled_loops(len(values))):
        return None
    return loops.group_sums(group.astype(np.intp, copy=False), np.asarray(values, float), size)
