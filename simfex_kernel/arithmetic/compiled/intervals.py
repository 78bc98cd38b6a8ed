"""Sums over the intervals, or the groups, that subjects fall in."""

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from simfex_kernel.arithmetic.compiled.compiler import compiled
from simfex_kernel.arrays import Array

# A tuple with one entry per column. Its length is part of its type, so loops over the columns are unrolled.
Width = tuple[float, ...]


@compiled()
def interval_changes(entry: Array, exit_: Array, weights: Array, points: int) -> Array:
    """Each weight is added at its exit and taken away at its entry: (points + 1,)."""
    added, removed = np.zeros(points + 1), np.zeros(points + 1)
    for i in range(len(weights)):
        added[exit_[i]] += weights[i]
        removed[entry[i]] += weights[i]
    return added - removed


@compiled()
def interval_column_changes(
    entry: Array, exit_: Array, weights: Array, columns: Array, points: int, width: Width
) -> Array:
    """The same for weight × each of `columns` (c, n): (points + 1, c)."""
    changes, size, terms = np.zeros((points + 1) * len(width)), np.uint64(len(width)), width
    for i in range(len(weights)):
        entered, left = np.uint64(entry[i]) * size, np.uint64(exit_[i]) * size
        for j in range(len(width)):
            terms = tuple_setitem(terms, j, np.float64(weights[i] * columns[j, i]))  # type: ignore[call-arg]
        for j in range(len(width)):
            changes[entered + np.uint64(j)] -= terms[j]
        for j in range(len(width)):
            changes[left + np.uint64(j)] += terms[j]
    return changes.reshape(points + 1, len(width))


@compiled()
def interval_gains(entry: Array, exit_: Array, running: Array, weights: Array, out: Array) -> None:
    """out[i] = weights[i] × what `running` (points + 1,) gains between i's entry and exit."""
    for i in range(len(weights)):
        out[i] = weights[i] * (running[exit_[i]] - running[entry[i]])


@compiled()
def interval_column_gains(
    entry: Array, exit_: Array, running: Array, weights: Array, columns: Array, factors: Array, width: Width
) -> None:
    """columns[j, i] becomes itself × factors[i] + the same for column j of `running` (points + 1, c)."""
    flat, size = running.ravel(), np.uint64(len(width))
    for i in range(len(weights)):
        entered, left, weight, factor = np.uint64(entry[i]) * size, np.uint64(exit_[i]) * size, weights[i], factors[i]
        for j in range(len(width)):
            gain = columns.dtype.type(flat[left + np.uint64(j)] - flat[entered + np.uint64(j)])
            columns[j, i] = columns[j, i] * factor + weight * gain


@compiled()
def count_up_to(points: Array, values: Array) -> Array:
    """Bisection of all values in step, without a branch that could be mispredicted. NaN is above every point."""
    counts = np.zeros(len(values), np.int64)
    for start in range(0, len(values), 1024):
        sought, below, width = values[start : start + 1024], counts[start : start + 1024], len(points)
        while width > 1:
            half = width // 2
            for i in range(len(sought)):
                below[i] += half * (not points[np.uint64(below[i] + half)] > sought[i])
            width -= half
        for i in range(len(sought)):
            below[i] += not points[np.uint64(below[i])] > sought[i]
    return counts


@compiled()
def group_sums(group: Array, values: Array, size: int) -> Array:
    """np.bincount, less its checks: every group must be from 0 to below `size`."""
    sums = np.zeros(size)
    for i in range(len(values)):
        sums[np.uint64(group[i])] += values[i]
    return sums
