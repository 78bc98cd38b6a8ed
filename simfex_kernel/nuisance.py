"""Influence on the estimates of an intake model, which rest on more data than the subjects analysed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simfex_kernel.arrays import Array, Positions


@dataclass(frozen=True, eq=False)
class BySource:
    """What moves some estimates (...), from each of three sources. Linear operations apply to all three.

    subjects: (..., n) the influence of the subjects analysed
    borrowed: (..., r) derivatives in the estimates that a stratum borrows from the whole sample, such as λ
    external: (..., n0) the influence of an external study's subjects
    """

    subjects: Array
    borrowed: Array
    external: Array

    @staticmethod
    def combined(function: Callable[..., Array], *parts: "BySource") -> "BySource":
        """`function` of the parts' arrays, one source at a time."""
        return BySource(
            subjects=function(*(part.subjects for part in parts)),
            borrowed=function(*(part.borrowed for part in parts)),
            external=function(*(part.external for part in parts)),
        )

    def map(self, function: Callable[[Array], Array]) -> "BySource":
        return self.combined(function, self)

    def __getitem__(self, estimates: Any) -> "BySource":
        return self.map(lambda values: values[estimates])


@dataclass(frozen=True, eq=False)
class NuisanceInfluence:
    """values: on the m estimates that `positions` names
    outside: (r, ·) the influence, on the borrowed estimates, of everyone outside the stratum
    """

    positions: Positions
    values: BySource
    outside: Array

    @classmethod
    def none(cls, subjects: int) -> "NuisanceInfluence":
        nothing = np.empty((0, 0))
        return cls(Positions(), BySource(np.empty((0, subjects)), nothing, nothing), nothing)

    @property
    def size(self) -> int:
        return self.positions.size

    @property
    def of_outside(self) -> Array:
        """(m, ·) the influence of everyone outside the stratum, which passes through the borrowed estimates."""
        return self.values.borrowed @ self.outside
