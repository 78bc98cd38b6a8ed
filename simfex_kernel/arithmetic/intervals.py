"""Sums over the subjects whose interval holds a point, and over the points that a subject's interval holds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simfex_kernel.arithmetic.blocks import compiled_loops
from simfex_kernel.arrays import Array

_WIDEST = 5


@dataclass(frozen=True)
class Intervals:
    """Subject i holds the points t with entry[i] < t ≤ exit[i], among 1 to `points`."""

    entry: Array
    exit: Array
    points: int

    @classmethod
    def build(cls, entry: Array, exit_: Array, points: int) -> "Intervals":
        kind = np.uint16 if points <= np.iinfo(np.uint16).max else np.uint32  # less to read from memory in every pass
        return cls(entry.astype(kind), exit_.astype(kind), points)

    def _changes(self, weights: Array) -> Array:
        if loops := compiled_loops(len(weights)):
            return loops.interval_changes(self.entry, self.exit, weights, self.points)
        return np.bincount(self.exit, weights, self.points + 1) - np.bincount(self.entry, weights, self.points + 1)

    def _column_changes(self, weights: Array, columns: Array) -> Array:
        if not (loops := compiled_loops(len(weights))):
            return np.stack([self._changes(weights * own) for own in columns])
        parts = [
            loops.interval_column_changes(self.entry, self.exit, weights, columns[group], self.points, width)
            for group, width in _groups(len(columns))
        ]
        return np.hstack(parts).T

    def over_subjects(self, weights: Array, columns: Array | None = None) -> Array:
        """Σ weights (n,), times `columns` (c, n) if given, at each point: (points,) or (c, points)."""
        if columns is not None and not len(columns):
            return np.empty((0, self.points))
        changes = self._changes(weights) if columns is None else self._column_changes(weights, columns)
        return np.cumsum(changes[..., :0:-1], axis=-1)[..., ::-1]

    def over_points(self, amounts: Array, weights: Array, out: Array) -> None:
        """Σ amounts (points,) for each subject, times their weight, into `out` (n,)."""
        running = np.cumulative_sum(amounts, include_initial=True)
        if loops := compiled_loops(len(weights)):
            loops.interval_gains(self.entry, self.exit, running, weights, out)
        else:
            np.multiply(running.take(self.exit) - running.take(self.entry), weights, out=out)

    def over_points_plus(self, amounts: Array, weights: Array, columns: Array, factors: Array) -> None:
        """Each of `columns` (c, n) becomes itself × `factors` (n,), plus the same for its `amounts` (c, points)."""
        if loops := compiled_loops(len(weights)):
            for group, width in _groups(len(columns)):
                running = np.cumulative_sum(np.ascontiguousarray(amounts[group].T), axis=0, include_initial=True)
                loops.interval_column_gains(self.entry, self.exit, running, weights, columns[group], factors, width)
            return
        gains = np.empty_like(columns, shape=len(weights))
        for own_amounts, column in zip(amounts, columns, strict=True):
            self.over_points(own_amounts, weights, gains)
            column *= factors
            column += gains


def _groups(columns: int) -> Iterator[tuple[slice, tuple[float, ...]]]:
    """A few columns at a time, each with its `compiled.Width`."""
    for start in range(0, columns, _WIDEST):
        yield slice(start, start + _WIDEST), (0.0,) * min(_WIDEST, columns - start)


def count_up_to(points: Array, values: Array) -> Array:
    """How many of the increasing `points` are at most each value."""
    if (loops := compiled_loops(len(values))) and len(points) > 1:
        return loops.count_up_to(points.astype(float), values.astype(float, copy=False))
    return np.searchsorted(points, values, side="right")
