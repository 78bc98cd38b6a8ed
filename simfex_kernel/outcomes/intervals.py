"""Sums over the subjects whose interval holds a point, and over the points that a subject's interval holds."""

from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array
from simfex_kernel.replaceable import replaceable


@dataclass(frozen=True)
class Intervals:
    """Subject i holds the points t with entry[i] < t ≤ exit[i], among 1 to `points`."""

    entry: Array
    exit: Array
    points: int

    @classmethod
    def build(cls, entry: Array, exit_: Array, points: int) -> "Intervals":
        kind = np.uint16 if points <= np.iinfo(np.uint16).max else np.uint32  # every outcome keeps two per subject
        return cls(entry.astype(kind), exit_.astype(kind), points)

    @replaceable
    def changes(self, weights: Array, columns: Array | None = None) -> Array:
        """At each point from 0, the total of those who leave there less that of those who enter."""

        def net(values: Array) -> Array:
            return np.bincount(self.exit, values, self.points + 1) - np.bincount(self.entry, values, self.points + 1)

        if columns is None:
            return net(weights)
        return np.reshape([net(weights * column) for column in columns], (len(columns), self.points + 1))

    def over_subjects(self, weights: Array, columns: Array | None = None) -> Array:
        """Σ weights (n,), times `columns` (c, n) if given, at each point: (points,) or (c, points)."""
        return np.cumsum(self.changes(weights, columns)[..., :0:-1], axis=-1)[..., ::-1]

    @replaceable
    def over_points(self, amounts: Array, weights: Array) -> Array:
        """Σ amounts (..., points) for each subject, times their weight: (..., n)."""
        running = np.cumulative_sum(amounts, axis=-1, include_initial=True)
        return (running.take(self.exit, axis=-1) - running.take(self.entry, axis=-1)) * weights
