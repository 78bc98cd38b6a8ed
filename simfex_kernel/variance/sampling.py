"""How the subjects were sampled. Only a variance needs to know."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from simfex_kernel.arrays import Array


class Sampling(ABC):
    @property
    def df(self) -> float:
        """The degrees of freedom of intervals and tests among these subjects."""
        return np.inf

    @property
    def is_survey(self) -> bool:
        return False

    @property
    def shares_units(self) -> bool:
        """Whether estimates from different subjects can be correlated."""
        return False

    @property
    def flags(self) -> tuple[str, ...]:
        return ()

    @abstractmethod
    def subset(self, subjects: Array) -> "Sampling":
        """Those in a boolean mask, as a domain of the same design."""

    @abstractmethod
    def deviations(self, influence: Array) -> Array:
        """From subjects (..., n) to independent units (..., U), whose sums of products are the covariance."""

    @abstractmethod
    def resample(self, rng: np.random.Generator) -> Array:
        """(n,) what multiplies each subject's weight in one bootstrap resample."""


@dataclass(frozen=True)
class Independent(Sampling):
    subjects: int

    def subset(self, subjects: Array) -> "Independent":
        return Independent(int(np.count_nonzero(subjects)))

    def deviations(self, influence: Array) -> Array:
        return influence

    def resample(self, rng: np.random.Generator) -> Array:
        return np.bincount(rng.integers(self.subjects, size=self.subjects), minlength=self.subjects).astype(float)
