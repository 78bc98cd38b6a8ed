"""Sums over intervals by compiled loops."""

from collections.abc import Iterator
from types import ModuleType

import numpy as np

from simfex_kernel.arithmetic.blocks import compiled_loops
from simfex_kernel.arrays import Array
from simfex_kernel.outcomes.intervals import Intervals

_WIDEST = 5


def _groups(columns: int) -> Iterator[tuple[slice, tuple[float, ...]]]:
    """A few columns at a time, each with its `compiled.Width`."""
    for start in range(0, columns, _WIDEST):
        yield slice(start, start + _WIDEST), (0.0,) * min(_WIDEST, columns - start)


def changes(intervals: Intervals, weights: Array, columns: Array | None = None) -> Array | None:
    if (columns is not None and not len(columns)) or not (loops := compiled_loops(len(weights))):
        return None
    entry, exit_, points = intervals.entry, intervals.exit, intervals.points
    if columns is None:
        return loops.interval_changes(entry, exit_, weights, points)
    parts = [
        loops.interval_column_changes(entry, exit_, weights, columns[group], points, width)
        for group, width in _groups(len(columns))
    ]
    return np.hstack(parts).T


def over_points(intervals: Intervals, amounts: Array, weights: Array) -> Array | None:
    if amounts.ndim > 1 or not (loops := compiled_loops(len(weights))):
        return None
    totals, running = np.empty_like(weights), np.cumulative_sum(amounts, include_initial=True)
    loops.interval_gains(intervals.entry, intervals.exit, running, weights, totals)
    return totals


def scale_and_add(
    totals: Array, factors: Array, intervals: Intervals, amounts: Array, weights: Array, loops: ModuleType
) -> None:
    """Multiply `totals` (c, n) by `factors` (n,), and add `Intervals.over_points` of `amounts` (c, points)."""
    for group, width in _groups(len(totals)):
        running = np.cumulative_sum(np.ascontiguousarray(amounts[group].T), axis=0, include_initial=True)
        loops.interval_column_gains(intervals.entry, intervals.exit, running, weights, totals[group], factors, width)
